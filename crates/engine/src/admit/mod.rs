//! [`admit`], the producer half: decides whether a producer may write an event. An event that
//! passes becomes an [`Admitted`].

mod authorize;
mod check;
mod unreadable;
mod validate;

use std::sync::Arc;

use gts_gateway_event::{EventRef, STRUCTURED};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Action, Principal, Rule};

pub(crate) use self::authorize::{Authorization, Producer};
pub(crate) use self::validate::violations;
use crate::identify::{Identified, Lookup, identify};
use crate::plan::ProducerPlan;
use crate::{Context, NotAdmitted, Reason, Rejection, Snapshot};

/// Proof that an event is authorized and valid, or that shadow mode lets it through.
pub struct Admitted<'a> {
    pub(crate) event: Identified<'a>,
    pub(crate) plan: Arc<ProducerPlan>,
    pub(crate) rule: Option<Arc<Rule>>,
    /// The first rejection that shadow mode set aside.
    pub(crate) shadow: Option<Box<Rejection>>,
    pub(crate) validity: Validity,
}

/// How far an admitted event fits its type. Only shadow mode admits one that is not valid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Validity {
    Valid,
    /// Its type is not registered, or it does not fit. It cannot be cast.
    Invalid,
    /// It has no single type, or cannot be read. No subscriber's rules can judge it.
    Unreadable,
}

impl Admitted<'_> {
    /// The event's resolved type.
    pub fn type_id(&self) -> &IdBuf {
        &self.plan.type_plan.type_id
    }

    /// Why it would have been rejected without shadow mode.
    pub fn shadow(&self) -> Option<Reason> {
        self.shadow.as_ref().map(|it| it.reason)
    }

    /// The deciding rule.
    pub fn rule(&self) -> Option<&Arc<Rule>> {
        self.rule.as_ref()
    }

    /// Whether the event has an identifier of its own, beside its type.
    pub fn names_instance(&self) -> bool {
        !self.event.instances.is_empty()
    }

    /// The verdict on an event that goes to no route.
    pub fn into_verdict(self, principal: Principal) -> crate::Verdict {
        crate::Verdict::Routed(crate::Routed {
            principal,
            type_id: self.type_id().clone(),
            instance: self.event.instances.first().cloned(),
            deprecated: (self.plan.type_plan.schema.as_ref())
                .and_then(|schema| schema.lifecycle().deprecation.clone()),
            shadow: self.shadow(),
            shadow_detail: self.shadow.map(|it| it.detail.into()),
            rule: self.rule,
            deliveries: Vec::new(),
            undelivered: Vec::new(),
        })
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
        let is_denied =
            |plan: &ProducerPlan, instances: &[IdBuf]| self.is_always_denied(plan, instances);
        let is_sniffed = || !event.headers.iter().any(|it| it.is("content-type"));
        let lookup = Lookup {
            snapshot: self.snapshot,
            context: self.context,
            principal: self.principal,
            action: Action::Emit,
        };
        let (identified, plan) = match identify(&lookup, event, find_plan, is_denied) {
            Ok(found) => found,
            Err(NotAdmitted::Rejected(why)) => return Ok(self.admit_unreadable(event, why)?),
            Err(pending) => return Err(pending),
        };
        if plan.type_plan.schema.is_none() {
            self.require_schema(&identified, &plan)?;
            if !self.is_always_denied(&plan, &identified.instances)
                && let Err(rejection) = identified.body.reject_broken_json()
            {
                let type_id = Some(plan.type_plan.type_id.clone());
                let rejection = Box::new(Rejection {
                    type_id,
                    ..*rejection
                });
                return Ok(self.admit_unreadable(event, rejection)?);
            }
        }
        if identified.body.envelope().is_some()
            && is_sniffed()
            && let Err(rejection) = self.verify_extensions(&identified, &plan)
        {
            return Ok(self.admit_unreadable(event, rejection)?);
        }
        let event = identified;
        let permit = self.authorize(&event, &plan)?;
        validate::validate(self.snapshot, event, plan, permit).map_err(NotAdmitted::Rejected)
    }

    /// Asks for a schema that the remote registry may have, unless the event is denied either way.
    #[cold]
    fn require_schema(
        &self,
        event: &Identified<'_>,
        plan: &ProducerPlan,
    ) -> Result<(), NotAdmitted> {
        let (type_id, attributes) = (&plan.type_plan.type_id, event.body.selected());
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
        Ok(())
    }

    /// A CloudEvent without a content type can also be read as a plain event. So an extension that
    /// is named like one of the event's fields must repeat the value that was judged.
    #[cold]
    fn verify_extensions(
        &self,
        event: &Identified<'_>,
        plan: &ProducerPlan,
    ) -> Result<(), Box<Rejection>> {
        let (Some(envelope), false) = (
            event.body.envelope(),
            self.is_always_denied(plan, &event.instances),
        ) else {
            return Ok(());
        };
        let id_fields = &self.snapshot.events().id_fields;
        for (name, value) in envelope.extensions() {
            let judged = envelope.data().and_then(|data| data.get(&name));
            let is_field = || {
                let mut rules = self.snapshot.policies().rules_of(self.principal);
                rules.any(|rule| rule.reads(&name))
                    || plan
                        .type_plan
                        .schema
                        .as_ref()
                        .is_some_and(|it| it.declares(&name))
            };
            if judged.is_none_or(|judged| judged.raw() != value.raw())
                && !id_fields.iter().any(|field| *field == name)
                && is_field()
            {
                let detail = format!(
                    "`{name}` is a field of the event, and stands outside the CloudEvent's `data`; move it, or send the content type `{STRUCTURED}`"
                );
                return Err(event.rejection(&plan.type_plan, Reason::Malformed, detail, None));
            }
        }
        Ok(())
    }
}
