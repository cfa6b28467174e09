//! Queries on a snapshot that deliver nothing. [`explain`] says why a decision was made.

use gts_gateway_event::json::scan;
use gts_gateway_event::{Attributes, Event};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::{Action, Explanation, Principal};

use crate::identify::{Lookup, identify};
use crate::plan::{Casts, RoutePlan};
use crate::route::Route;
use crate::{Context, NotAdmitted, Reason, Rejection, Snapshot};

/// What [`explain`] is asked about.
#[derive(Debug, Clone, Copy)]
pub enum ExplainInput<'a> {
    /// An identifier alone, on which no predicate can be evaluated.
    Id(Id<'a>),
    /// An identifier, and a JSON body for predicates to read, whatever the type's format.
    Values(Id<'a>, &'a Event),
    /// A whole event, which names its own type.
    Event(&'a Event),
}

/// Explains a decision, reading an event and resolving its type as `decide` does.
pub fn explain(
    snapshot: &Snapshot,
    principal: &Principal,
    action: Action,
    question: ExplainInput<'_>,
) -> Result<Explanation, Box<Rejection>> {
    let policies = snapshot.policies();
    match question {
        ExplainInput::Id(id) => Ok(explain_id(
            snapshot,
            principal,
            action,
            id,
            Attributes::Unknown,
        )),
        ExplainInput::Values(id, event) => scan(event.body.as_deref().unwrap_or_default())
            .map(|values| {
                explain_id(
                    snapshot,
                    principal,
                    action,
                    id,
                    Attributes::Of(values.root()),
                )
            })
            .map_err(Rejection::malformed),
        ExplainInput::Event(event) => {
            let find_plan = |claimed: &str| snapshot.producer_plan(principal, claimed);
            let lookup = Lookup {
                snapshot,
                context: &Context::default(),
                principal,
                action,
            };
            let identified = identify(&lookup, event.borrowed(), find_plan, |_, _| false);
            let (event, plan) = identified.map_err(|refused| match refused {
                NotAdmitted::Rejected(rejection) => rejection,
                NotAdmitted::Pending(_) => Rejection::boxed(
                    Reason::UnknownType,
                    "the schema id has not been fetched from the remote registry",
                ),
            })?;
            event.body.reject_broken_json()?;
            let (type_id, attributes) = (plan.type_plan.type_id.as_id(), event.body.attributes());
            let about =
                |instance| policies.explain(principal, action, type_id, instance, attributes);
            let each = event.instances.iter().map(|id| about(Some(id.as_id())));
            Ok(each
                .min_by_key(|explanation| explanation.decision)
                .unwrap_or_else(|| about(None)))
        }
    }
}

fn explain_id(
    snapshot: &Snapshot,
    principal: &Principal,
    action: Action,
    id: Id<'_>,
    attributes: Attributes<'_>,
) -> Explanation {
    let policies = snapshot.policies();
    // A registered instance, such as a topic, is explained as itself and not as an event of its
    // type.
    if !matches!(action, Action::Emit | Action::Subscribe)
        || (!id.is_type() && snapshot.catalog().instance(id).is_some())
    {
        return policies.explain(principal, action, id, None, attributes);
    }
    let type_id = snapshot.type_plan(id.type_id().as_id()).type_id.clone();
    let instance = (!id.is_type()).then(|| {
        if id.parent().is_some() {
            id.retyped(type_id.as_id())
        } else {
            id.to_buf()
        }
    });
    policies.explain(
        principal,
        action,
        type_id.as_id(),
        instance.as_ref().map(|id| id.as_id()),
        attributes,
    )
}

/// The rights that one route needs to deliver a type.
pub struct RouteNeed {
    /// The topic instance that the producer must be allowed to emit to.
    pub topic: Option<IdBuf>,
    /// The subscriber, and the type that it gets.
    pub reader: Option<(String, IdBuf)>,
}

impl Snapshot {
    /// What each route needs that can deliver the type under today's policies.
    pub fn route_needs(&self, type_id: Id<'_>) -> Vec<RouteNeed> {
        let type_plan = self.type_plan(type_id);
        let plans = type_plan.routes(self, Casts::On).iter();
        let plans = plans.filter(|plan| plan.reader.may_allow());
        let need = |plan: &RoutePlan| RouteNeed {
            topic: plan.topic_instance.clone(),
            reader: (plan.subscriber.as_ref())
                .map(|it| (it.name().to_owned(), plan.reader.delivered.clone())),
        };
        plans.map(need).collect()
    }

    /// The registered types that can have events.
    pub fn event_types(&self) -> impl Iterator<Item = Id<'_>> {
        let types = self.catalog().types();
        let types = types.filter(|schema| !schema.is_abstract() && !schema.is_faulty());
        types.map(|schema| schema.id().as_id())
    }

    /// The registered types with events that a route matches.
    pub fn types_on<'a>(&'a self, route: &'a Route) -> impl Iterator<Item = Id<'a>> {
        self.event_types()
            .filter(|id| route.query.pattern.matches(*id))
    }

    /// Whether the route's subscriber may see any event of the type.
    pub fn subscriber_may_see(&self, route: &Route, type_id: Id<'_>) -> bool {
        let type_plan = self.type_plan(type_id);
        let plans = type_plan.routes(self, Casts::On);
        let found = plans.binary_search_by_key(&route.order, |plan| plan.route.order);
        let plan = found.ok().and_then(|at| plans.get(at));
        type_plan.schema.is_some() && plan.is_some_and(|plan| plan.reader.may_allow())
    }
}
