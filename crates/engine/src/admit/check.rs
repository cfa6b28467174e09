//! Runs the checks of a valid event's type.

use gts_gateway_event::Violation;
use gts_gateway_policy::Mode;

use super::{Admitted, Validity};
use crate::{Reason, Rejection};

impl Admitted<'_> {
    /// The first check that fails rejects the event, unless that check or `mode` is in shadow mode.
    /// A tombstone has no values to check.
    #[inline(never)]
    pub(super) fn check(&mut self, mode: Mode) -> Result<(), Box<Rejection>> {
        let (event, type_plan) = (&self.event, &self.plan.type_plan);
        if self.validity != Validity::Valid || event.body.is_tombstone() {
            return Ok(());
        }
        let attributes = event.body.attributes();
        for plan in &type_plan.checks {
            let Some(detail) = plan.failure(attributes) else {
                continue;
            };
            let (reason, rule) = (Reason::SchemaViolation, self.rule.as_ref());
            let mut rejection = event.rejection(type_plan, reason, detail.as_str(), rule);
            rejection.errors = vec![Violation::whole(detail)];
            if mode == Mode::Enforce && plan.check.mode == Mode::Enforce {
                return Err(rejection);
            }
            self.shadow.get_or_insert(rejection);
        }
        Ok(())
    }
}
