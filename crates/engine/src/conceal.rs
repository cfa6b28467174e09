//! Keeps tagged values out of errors, which reach logs, traces, the audit log and dead letters.

use std::sync::OnceLock;

use gts_gateway_event::Violation;
use gts_gateway_event::json::without_key;
use gts_gateway_id::{AttrPath, IdBuf};
use gts_gateway_schema::{CastError, Tags};

use crate::plan::{Cast, TypePlan};
use crate::{Reason, Rejection, Snapshot};

/// Stands for an error about a type whose tags are not known.
const UNSAID: &str = "it does not fit its schema";

/// The tags of a type, found when an error or a log first needs them.
#[derive(Default)]
pub(crate) struct LazyTags(OnceLock<Tagged>);

/// What is tagged in the events of a type.
pub(crate) enum Tagged {
    Nothing,
    Fields(Box<Tags>),
    /// Its schemas are too large to tell.
    Unknown,
}

impl Tagged {
    fn of(tags: Result<Tags, String>) -> Self {
        match tags {
            Ok(tags) if tags.is_empty() => Self::Nothing,
            Ok(tags) => Self::Fields(Box::new(tags)),
            Err(_) => Self::Unknown,
        }
    }

    fn is_nothing(&self) -> bool {
        matches!(self, Self::Nothing)
    }

    /// Whether the value at `path` may be tagged.
    pub(crate) fn covers(&self, path: &AttrPath) -> bool {
        match self {
            Self::Nothing => false,
            Self::Fields(tags) => tags.covers(path),
            Self::Unknown => true,
        }
    }

    /// Takes tagged values out of a violation.
    pub(crate) fn conceal(&self, violation: &mut Violation) {
        match self {
            Self::Nothing => {}
            Self::Fields(tags) => tags.conceal(violation),
            Self::Unknown => *violation = Violation::whole(UNSAID),
        }
    }

    fn conceal_detail(&self, detail: &mut String) {
        match self {
            Self::Nothing => {}
            Self::Fields(tags) => *detail = tags.conceal_detail(detail),
            Self::Unknown => UNSAID.clone_into(detail),
        }
    }
}

impl TypePlan {
    pub(crate) fn tagged(&self, snapshot: &Snapshot) -> &Tagged {
        self.tags.0.get_or_init(|| match &self.schema {
            Some(schema) => Tagged::of(snapshot.catalog().tags(schema)),
            None => Tagged::Nothing,
        })
    }
}

impl Cast {
    /// What is tagged in the result. A migration may have put a tagged value in any field.
    pub(crate) fn tagged(&self, snapshot: &Snapshot, from: &TypePlan) -> &Tagged {
        self.tags.0.get_or_init(|| {
            let has_tags =
                |id: &IdBuf| !snapshot.type_plan(id.as_id()).tagged(snapshot).is_nothing();
            let mut before = self.plan.stages();
            before.pop();
            let moves_tags = self.plan.is_migration()
                && (has_tags(&from.type_id) || before.iter().any(|it| has_tags(it.to.id())));
            let tags = snapshot.catalog().tags(&self.target);
            Tagged::of(tags.map(|tags| if moves_tags { tags.everywhere() } else { tags }))
        })
    }

    /// The detail of a failed cast, without tagged values.
    #[cold]
    pub(crate) fn conceal(&self, snapshot: &Snapshot, from: &TypePlan, error: CastError) -> String {
        let (tagged, mut detail) = (self.tagged(snapshot, from), error.detail);
        match error.violation {
            Some(mut violation) => {
                detail.truncate(detail.len().saturating_sub(violation.to_string().len()));
                tagged.conceal(&mut violation);
                detail.push_str(&violation.to_string());
            }
            None => tagged.conceal_detail(&mut detail),
        }
        detail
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
            let plan = self.type_plan(type_id.as_id());
            plan.tagged(self).conceal_detail(&mut rejection.detail);
        }
    }

    /// Whether a log may show the key of an event of this type, or of one that names none. A key
    /// often repeats a value, and a rejected event may not say which.
    pub fn may_log_key(&self, type_id: Option<&IdBuf>) -> bool {
        let plan = type_id.map(|id| self.type_plan(id.as_id()));
        match plan.filter(|plan| plan.schema.is_some()) {
            Some(plan) => plan.tagged(self).is_nothing(),
            None => !self.may_have_tags(),
        }
    }

    fn may_have_tags(&self) -> bool {
        let find = || self.catalog().types().any(|it| it.may_have_tags());
        self.has_remote || *self.plans.has_tags.get_or_init(find)
    }
}
