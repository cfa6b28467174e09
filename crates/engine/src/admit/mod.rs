//! [`admit`], the producer half: decides whether a producer may write an event. An event that
//! passes becomes an [`Admitted`].

mod authorize;
mod validate;

use std::sync::Arc;

use gts_gateway_event::EventRef;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Action, Principal, Rule};

pub(crate) use self::authorize::{Authorization, Producer};
pub(crate) use self::validate::violations;
use crate::identify::{Identified, identify};
use crate::plan::ProducerPlan;
use crate::{Context, NotAdmitted, Reason, Snapshot};

/// Proof that an event is authorized and valid, or that shadow mode lets it through.
pub struct Admitted<'a> {
    pub(crate) event: Identified<'a>,
    pub(crate) plan: Arc<ProducerPlan>,
    pub(crate) rule: Option<Arc<Rule>>,
    pub(crate) shadow: Option<Reason>,
}

impl Admitted<'_> {
    /// The event's resolved type.
    pub fn type_id(&self) -> &IdBuf {
        &self.plan.type_plan.type_id
    }

    /// Why it would have been rejected without shadow mode.
    pub fn shadow(&self) -> Option<Reason> {
        self.shadow
    }
}

/// Identifies, authorizes and validates one event. It looks at no route and plans no cast.
pub fn admit<'a>(
    snapshot: &Snapshot,
    producer: &Principal,
    event: EventRef<'a>,
    context: &Context<'_>,
) -> Result<Admitted<'a>, NotAdmitted> {
    let renewed = snapshot.policies().renewed(producer);
    let principal = renewed.as_ref().unwrap_or(producer);
    Producer {
        snapshot,
        principal,
        context,
    }
    .admit(event)
}

impl Producer<'_> {
    /// Admits an event, and adds the producer to any rejection.
    #[inline]
    pub(crate) fn admit<'a>(&self, event: EventRef<'a>) -> Result<Admitted<'a>, NotAdmitted> {
        self.run_steps(event).map_err(|mut refused| {
            if let NotAdmitted::Rejected(rejection) = &mut refused {
                rejection.principal = Some(self.principal.clone());
            }
            refused
        })
    }

    #[inline]
    fn run_steps<'a>(&self, event: EventRef<'a>) -> Result<Admitted<'a>, NotAdmitted> {
        let find_plan = |claimed: &str| self.snapshot.producer_plan(self.principal, claimed);
        let (event, plan) = identify(self.snapshot, event, self.context, find_plan)?;
        if plan.type_plan.schema.is_none() {
            self.require_schema(&event, &plan)?;
        }
        let permit = self.authorize(&event, &plan)?;
        validate::validate(event, plan, permit).map_err(NotAdmitted::Rejected)
    }

    /// Asks for a schema that the remote registry may have, unless the event is denied either way.
    #[cold]
    fn require_schema(
        &self,
        event: &Identified<'_>,
        plan: &ProducerPlan,
    ) -> Result<(), NotAdmitted> {
        let (type_id, attributes) = (&plan.type_plan.type_id, event.body.attributes());
        let is_denied = || {
            type_id.as_id().last().minor.is_some()
                && attributes.are_known()
                && matches!(
                    self.authorize_event(&plan.emit, event, attributes),
                    Authorization::Denied { .. }
                )
        };
        if event.may_fetch(
            self.snapshot,
            type_id,
            self.context,
            self.principal,
            Action::Emit,
        ) && !is_denied()
        {
            return Err(NotAdmitted::Pending(type_id.clone()));
        }
        Ok(event.body.reject_broken_json()?)
    }
}
