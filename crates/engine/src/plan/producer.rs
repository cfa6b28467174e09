//! [`ProducerPlan`]: a producer's rules for one type.

use std::sync::Arc;

use gts_gateway_event::Attributes;
use gts_gateway_id::{Id, IdBuf, IdError};
use gts_gateway_policy::{Action, Grants, Principal, Rule};

use super::{Casts, PerRoute, RoutePlan, TypePlan};
use crate::Snapshot;
use crate::migration::MigratedDenies;

/// Shared by all principals with the same profile.
pub(crate) struct ProducerPlan {
    pub(crate) type_plan: Arc<TypePlan>,
    pub(crate) emit: Grants,
    routes: PerRoute<RouteGrants>,
}

/// The producer's rules that apply to one route.
pub(crate) struct RouteGrants {
    /// `emit` on the topic instance.
    pub(crate) topic: Option<Grants>,
    /// The rules to evaluate again if the route's cast fills in a default.
    pub(crate) after_cast: Option<Grants>,
    /// The denies to evaluate if the route migrates the event.
    pub(crate) after_migration: Option<Box<MigratedDenies>>,
}

impl AsRef<TypePlan> for ProducerPlan {
    #[inline]
    fn as_ref(&self) -> &TypePlan {
        &self.type_plan
    }
}

impl ProducerPlan {
    /// Each route of the type, with the rules of `principal` for it.
    #[inline]
    pub(crate) fn routes(
        &self,
        snapshot: &Snapshot,
        principal: &Principal,
        casts: Casts,
    ) -> impl Iterator<Item = (&RoutePlan, &RouteGrants)> {
        let routes = self.type_plan.routes(snapshot, casts);
        let grants = self.routes.get(casts, || {
            routes
                .iter()
                .map(|route| self.route_grants(snapshot, principal, route))
        });
        routes.iter().zip(grants)
    }

    fn route_grants(
        &self,
        snapshot: &Snapshot,
        principal: &Principal,
        route: &RoutePlan,
    ) -> RouteGrants {
        let policies = snapshot.policies();
        let grants = |id: &IdBuf| policies.grants(principal, Action::Emit, id.as_id());
        let reads_defaults = |rule: &Rule| rule.is_deny() && rule.has_predicates();
        RouteGrants {
            topic: route.topic_instance.as_ref().map(grants),
            after_migration: (route.reader.target().filter(|_| route.reader.migrates()))
                .and_then(|it| {
                    MigratedDenies::new(&self.emit, &grants(it.id()), policies.combine())
                })
                .map(Box::new),
            after_cast: (route.reader.target().filter(|_| !route.reader.migrates()))
                .map(|target| {
                    self.emit
                        .joined(&grants(target.id()), policies.combine(), reads_defaults)
                })
                .filter(|joined| joined.rules().any(|rule| reads_defaults(rule))),
        }
    }
}

impl Snapshot {
    /// The plan for a claimed type. The identifier is parsed only if it is not cached.
    #[inline]
    pub(crate) fn producer_plan(
        &self,
        principal: &Principal,
        claimed: &str,
    ) -> Result<Arc<ProducerPlan>, IdError> {
        match self.plans.producers.get(principal.profile(), claimed) {
            Some(plan) => Ok(plan),
            None => Ok(self.new_producer_plan(principal, Id::parse(claimed)?)),
        }
    }

    #[inline(never)]
    fn new_producer_plan(&self, principal: &Principal, claimed: Id<'_>) -> Arc<ProducerPlan> {
        let type_plan = self.type_plan(claimed);
        let emit = self
            .policies()
            .grants(principal, Action::Emit, type_plan.type_id.as_id());
        let plan = Arc::new(ProducerPlan {
            type_plan,
            emit,
            routes: PerRoute::new(),
        });
        self.plans
            .producers
            .insert(principal.profile(), claimed, &plan.type_plan, plan.clone());
        plan
    }

    /// The authorization step of `admit` alone: may `principal` emit a type with these values?
    pub fn may_emit(
        &self,
        principal: &Principal,
        type_id: &str,
        attributes: Attributes<'_>,
    ) -> bool {
        let plan = self.producer_plan(principal, type_id);
        plan.is_ok_and(|plan| plan.emit.decide(principal, attributes).allows())
    }
}
