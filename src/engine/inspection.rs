//! Questions about a snapshot that deliver nothing: why a decision falls, and what a route carries.

use super::{Context, Rejection, Snapshot, Verdict, leg::Casts, reading};
use crate::{
    event::{Attributes, Event, json::scan},
    id::Id,
    policy::{Action, Explanation, Principal},
    route::Route,
};

/// What a decision is about.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Subject<'a> {
    /// An identifier alone, on which no predicate can be evaluated.
    Id(Id<'a>),
    /// An identifier, and a JSON body for predicates to read, whatever the type's format.
    Values(Id<'a>, &'a Event),
    Event(&'a Event),
}

/// Explains a decision, reading an event and resolving its type as `decide` does.
pub(crate) fn explain(
    snapshot: &Snapshot,
    principal: &Principal,
    action: Action,
    subject: Subject<'_>,
) -> Result<Explanation, Box<Rejection>> {
    let policies = snapshot.policies();
    match subject {
        Subject::Id(id) => Ok(explain_id(
            snapshot,
            principal,
            action,
            id,
            Attributes::Unknown,
        )),
        Subject::Values(id, event) => scan(event.body.as_deref().unwrap_or_default())
            .map(|values| {
                explain_id(
                    snapshot,
                    principal,
                    action,
                    id,
                    Attributes::Of(values.root()),
                )
            })
            .map_err(|error| Box::new(Rejection::new(super::Reason::Malformed, error.to_string()))),
        Subject::Event(event) => {
            reading::read(snapshot, principal, event, &Context::default(), |case| {
                case.body.refuse_broken_json()?;
                let about = |instance| {
                    policies.explain(
                        principal,
                        action,
                        case.plan.course.type_id.as_id(),
                        instance,
                        case.attributes,
                    )
                };
                let each = case.instances.iter().map(|id| about(Some(id.as_id())));
                Ok(each
                    .min_by_key(|explanation| explanation.decision)
                    .unwrap_or_else(|| about(None)))
            })
            .map_err(|stop| match *stop {
                Verdict::Rejected(rejection) => Box::new(rejection),
                _ => Box::new(Rejection::new(
                    super::Reason::Malformed,
                    "the event cannot be read",
                )),
            })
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
    // A registered instance, such as a topic, is asked about as itself and not as an event of its type.
    if !matches!(action, Action::Emit | Action::Subscribe)
        || (!id.is_type() && snapshot.catalog().instance(id).is_some())
    {
        return policies.explain(principal, action, id, None, attributes);
    }
    let type_id = snapshot
        .course(id.type_id().as_id(), Casts::On)
        .type_id
        .clone();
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

impl Snapshot {
    /// The registered types with events that a route matches.
    pub(crate) fn types_on<'a>(&'a self, route: &'a Route) -> impl Iterator<Item = Id<'a>> {
        let types = self
            .catalog()
            .types()
            .filter(|schema| !schema.is_abstract() && !schema.is_faulty());
        types
            .map(|schema| schema.id().as_id())
            .filter(|id| route.query.pattern.matches(*id))
    }

    /// Whether the route's subscriber may see any event of the type.
    pub(crate) fn shows(&self, route: &Route, type_id: Id<'_>) -> bool {
        let course = self.course(type_id, Casts::On);
        course
            .legs
            .iter()
            .any(|leg| leg.route.name == route.name && leg.may_be_visible())
    }
}
