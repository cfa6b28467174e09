//! Keeps tagged values out of errors, which reach logs, traces, the audit log and dead letters.

use gts_gateway_event::Violation;
use gts_gateway_event::json::without_key;
use gts_gateway_id::{AttrPath, IdBuf};
use gts_gateway_schema::{CastError, Tags, Type};

use crate::plan::TypePlan;
use crate::{Reason, Rejection, Snapshot};

/// Stands for an error about a type whose tags are not known.
const UNSAID: &str = "it does not fit its schema";

impl TypePlan {
    /// The type's tags, if it has any. They are found at the first error.
    fn tags(&self, snapshot: &Snapshot) -> Option<&Result<Tags, String>> {
        let find = || {
            let tags = snapshot.catalog().tags(self.schema.as_ref()?);
            (!tags.as_ref().is_ok_and(Tags::is_empty)).then(|| Box::new(tags))
        };
        self.tags.get_or_init(find).as_deref()
    }

    /// Whether the value at `path` may be tagged.
    pub(crate) fn is_tagged(&self, snapshot: &Snapshot, path: &AttrPath) -> bool {
        let tags = self.tags(snapshot).map(Result::as_ref);
        tags.is_some_and(|tags| tags.ok().is_none_or(|tags| tags.covers(path)))
    }

    /// Takes tagged values out of the violations of an event of this type.
    #[cold]
    pub(crate) fn conceal(&self, snapshot: &Snapshot, violations: &mut [Violation]) {
        for violation in violations {
            match self.tags(snapshot) {
                None => {}
                Some(Ok(tags)) => tags.conceal(violation),
                Some(Err(_)) => *violation = Violation::whole(UNSAID),
            }
        }
    }

    fn conceal_detail(&self, snapshot: &Snapshot, detail: &mut String) {
        match self.tags(snapshot) {
            None => {}
            Some(Ok(tags)) => *detail = tags.conceal_detail(detail),
            Some(Err(_)) => UNSAID.clone_into(detail),
        }
    }
}

impl Snapshot {
    /// Takes tagged values out of the rejection of an event that cannot be read.
    #[cold]
    pub(crate) fn conceal(&self, rejection: &mut Rejection) {
        if rejection.reason != Reason::Malformed {
            return;
        }
        // Text that is not JSON may not name its type, so a key that it repeats may be any type's.
        if let Some(detail) = without_key(&rejection.detail).filter(|_| self.may_have_tags()) {
            rejection.detail = detail;
        } else if let Some(type_id) = &rejection.type_id {
            (self.type_plan(type_id.as_id())).conceal_detail(self, &mut rejection.detail);
        }
    }

    /// The detail of a failed cast, without the values that either type tags.
    #[cold]
    pub(crate) fn conceal_cast(&self, error: CastError, from: &Type, to: &Type) -> String {
        let plans = [from, to].map(|it| self.type_plan(it.id().as_id()));
        let CastError {
            mut detail,
            violation,
        } = error;
        let Some(violation) = violation else {
            plans
                .iter()
                .for_each(|plan| plan.conceal_detail(self, &mut detail));
            return detail;
        };
        detail.truncate(detail.len().saturating_sub(violation.to_string().len()));
        let mut violation = [violation];
        plans
            .iter()
            .for_each(|plan| plan.conceal(self, &mut violation));
        let [violation] = violation;
        format!("{detail}{violation}")
    }

    /// Whether a log may show the key of an event of this type, or of one that names none. A key
    /// often repeats a value, and a rejected event may not say which.
    pub fn may_log_key(&self, type_id: Option<&IdBuf>) -> bool {
        let plan = type_id.map(|id| self.type_plan(id.as_id()));
        match plan.filter(|plan| plan.schema.is_some()) {
            Some(plan) => plan.tags(self).is_none(),
            None => !self.may_have_tags(),
        }
    }

    fn may_have_tags(&self) -> bool {
        let find = || self.catalog().types().any(|it| it.may_have_tags());
        self.has_remote || *self.plans.has_tags.get_or_init(find)
    }
}
