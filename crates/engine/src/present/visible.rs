//! Authorizes a reader. An event that it may see becomes a [`Visible`].

use gts_gateway_event::Attributes;
use gts_gateway_id::Id;
use gts_gateway_policy::{Action, Grants, Principal};

use crate::Snapshot;
use crate::identify::Identified;
use crate::plan::ReaderPlan;

/// Proof that a reader's rules allow an event as it was sent.
#[derive(Clone, Copy)]
pub(crate) struct Visible<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) plan: &'a ReaderPlan,
    /// A route without a subscriber has none, and sees every event.
    principal: Option<&'a Principal>,
    pub(super) event: &'a Identified<'a>,
}

impl ReaderPlan {
    #[inline]
    pub(crate) fn authorize<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        principal: Option<&'a Principal>,
        event: &'a Identified<'a>,
    ) -> Option<Visible<'a>> {
        let visible = self.waive(snapshot, principal, event);
        (self.grants.is_none() || visible.allows(event.body.selected())).then_some(visible)
    }

    /// Takes the event as visible, for a caller who was authorized in another way.
    #[inline]
    pub(super) fn waive<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        principal: Option<&'a Principal>,
        event: &'a Identified<'a>,
    ) -> Visible<'a> {
        Visible {
            snapshot,
            plan: self,
            principal,
            event,
        }
    }
}

impl Visible<'_> {
    /// The reader needs an allow on the type that it gets, and no deny on the type that was sent.
    pub(super) fn allows(&self, attributes: Attributes<'_>) -> bool {
        let (Some(grants), Some(principal)) = (&self.plan.grants, self.principal) else {
            return self.plan.grants.is_none();
        };
        // The rules on another major name its fields, so they wait for the migrated values.
        let (as_sent, waits) = match attributes {
            Attributes::Migrated { sent, .. } => (Attributes::Of(sent), false),
            _ => (
                attributes,
                self.plan.has_predicates && self.plan.migrates() && attributes.are_known(),
            ),
        };
        let forbids = |(denies, values): (&Grants, _)| denies.decide(principal, values).forbids();
        if let Some(denies) = grants.migrated.as_ref().filter(|_| !waits)
            && denies.with(attributes).into_iter().any(forbids)
        {
            return false;
        }
        let allows = |delivered: &Grants, sent: Option<&Grants>| {
            (waits && delivered.may_allow() || delivered.decide(principal, attributes).allows())
                && !sent.is_some_and(|sent| forbids((sent, as_sent)))
        };
        let (policies, instances) = (self.snapshot.policies(), &self.event.instances);
        if instances.is_empty() || !policies.has_instance_rules() {
            return allows(&grants.delivered, grants.sent.as_ref());
        }
        instances.iter().all(|id| {
            let with = |grants, id: Id<'_>| {
                policies.with_instance(grants, principal, Action::Subscribe, id)
            };
            let as_delivered = id.as_id().retyped(self.plan.delivered.as_id());
            let sent = grants.sent.as_ref().map(|sent| with(sent, id.as_id()));
            allows(
                &with(&grants.delivered, as_delivered.as_id()),
                sent.as_ref(),
            )
        })
    }
}
