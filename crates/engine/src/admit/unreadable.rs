//! Lets shadow mode pass an event that cannot be read, or that has no single type.

use gts_gateway_event::EventRef;
use gts_gateway_policy::{Action, Mode};

use super::{Admitted, Producer, Validity};
use crate::identify::{Body, Identified, UNKNOWN_TYPE, hops};
use crate::{Reason, Rejection};

impl Producer<'_> {
    /// Sets `rejection` aside, if shadow mode may.
    #[cold]
    pub(super) fn admit_unreadable<'a>(
        &self,
        event: EventRef<'a>,
        mut rejection: Box<Rejection>,
    ) -> Result<Admitted<'a>, Box<Rejection>> {
        self.snapshot.conceal(&mut rejection);
        // A schema id that names no type is `denied` or `unknown_type`.
        let is_unreadable = !matches!(rejection.reason, Reason::TooLarge | Reason::Loop);
        // Breaking an event must not get it past a rule that is enforced.
        let has_enforced_rule = || {
            let mut rules = self.snapshot.policies().rules_of(self.principal);
            rules.any(|rule| {
                rule.mode == Some(Mode::Enforce) && rule.actions.contains(&Action::Emit)
            })
        };
        if self.context.mode == Mode::Enforce
            || !is_unreadable
            || event.transport_error.is_some()
            || has_enforced_rule()
        {
            return Err(rejection);
        }
        let type_id = rejection
            .type_id
            .as_ref()
            .map_or(UNKNOWN_TYPE, |id| id.as_str());
        let (Ok(plan), Ok(hops)) = (
            self.snapshot.producer_plan(self.principal, type_id),
            hops(event),
        ) else {
            return Err(rejection);
        };
        Ok(Admitted {
            event: Identified {
                body: Body::scan(event.body),
                instances: Vec::new(),
                hops,
            },
            plan,
            rule: None,
            shadow: Some(rejection),
            validity: Validity::Unreadable,
        })
    }
}
