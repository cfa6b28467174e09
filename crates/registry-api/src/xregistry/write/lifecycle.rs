//! Writes the attributes of a GTS version that change its admission or its use.

use gts_gateway_id::IdBuf;
use gts_gateway_policy::Action;
use gts_gateway_registry::{DEPRECATED, Transaction, WITHDRAWN};
use serde_json::Value;

use super::super::model::{ADMITTED, Kind};
use super::super::problem::Problem;
use super::super::record::Record;
use super::Writer;
use super::change::Attributes;
use super::plan::Plan;
use crate::access::authorize;
use crate::redaction::Redactor;

impl Writer<'_> {
    /// Lets an admin restore the minors that an export marks as admitted.
    pub(super) fn mark_restored(&self, tx: &mut Transaction, plans: &[Plan]) {
        for planned in plans.iter().flat_map(|plan| &plan.versions) {
            if let Some(id) = &planned.gts_id
                && planned.change.attributes.get(ADMITTED) == Some(&Value::Bool(true))
                && self.caller.may(Action::Admin, id.as_id())
            {
                tx.restore(id);
            }
        }
    }

    /// Verifies `withdrawn` and `deprecated` in `record`. A withdrawal loosens admission, so only
    /// an admin changes it, and a request that does not name it keeps it.
    pub(super) fn write_lifecycle(
        &self,
        id: &IdBuf,
        given: &Attributes,
        record: &mut Record,
    ) -> Result<(), Problem> {
        let was_withdrawn = self.before.state.is_withdrawn(id.as_id());
        let is_withdrawn = given.get(WITHDRAWN).map_or(was_withdrawn, |it| *it == true);
        if is_withdrawn != was_withdrawn {
            authorize(self.caller, Action::Admin, Some(id.as_id()))?;
        }
        if is_withdrawn {
            record.attributes.insert(WITHDRAWN.to_owned(), true.into());
        }
        if let Some(value) = record
            .attributes
            .get_mut(DEPRECATED)
            .filter(|it| it.is_object())
        {
            *value = Kind::Meta.accept(DEPRECATED, value)?;
        }
        Ok(())
    }

    /// Makes the written attributes take effect.
    pub(super) fn apply_lifecycles(&self, tx: &mut Transaction) -> Result<(), Problem> {
        let redactor = Redactor::new(self.caller, tx.current(), []);
        Ok(tx
            .apply_lifecycles()
            .map_err(|error| redactor.redact_error(error))?)
    }
}
