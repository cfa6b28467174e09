//! Questions about a snapshot that deliver nothing: why a decision falls, and what will go wrong later.

use super::{Context, Rejection, Snapshot, Verdict, plan::Casts, reading};
use crate::{
    event::{Attributes, Event, json::scan},
    fault::Fault,
    id::{Id, Pattern},
    policy::{Action, Explanation, Principal},
    route::{CastTo, Route},
    schema::Format,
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

/// Warns of each route whose cast can fail for a registered type.
pub(crate) fn cast_warnings(snapshot: &Snapshot) -> Vec<Fault> {
    let mut warnings = Vec::new();
    for route in snapshot
        .routes()
        .iter()
        .filter(|route| route.cast != CastTo::AsSent)
    {
        for id in snapshot.types_on(route) {
            let course = snapshot.course(id, Casts::On);
            let Some(leg) = course
                .legs
                .iter()
                .find(|leg| leg.route.name == route.name && leg.may_be_visible())
            else {
                continue;
            };
            let name = &route.name;
            warnings.extend(match &leg.cast {
                Err(why)
                    if course
                        .schema
                        .as_ref()
                        .is_some_and(|schema| schema.format() == Format::Xsd) =>
                {
                    Some(
                        Fault::error(format!("the route `{name}` cannot cast `{id}`: {why}"))
                            .at(&route.span),
                    )
                }
                Err(why) => Some(
                    Fault::warning(format!("the route `{name}` cannot cast `{id}`: {why}"))
                        .at(&route.span),
                ),
                Ok(None) => None,
                Ok(Some(cast)) => Some(cast.plan.risks())
                    .filter(|risks| !risks.is_empty())
                    .map(|risks| {
                        let target = cast.target.id().as_id().last();
                        let version = format!("v{}.{}", target.major, target.minor.unwrap_or(0));
                        Fault::warning(format!(
                            "on the route `{name}`, the cast of `{id}` to {version} can fail: {}",
                            risks.join("; ")
                        ))
                        .at(&route.span)
                    }),
            });
        }
    }
    warnings
}

/// Warns of patterns that lack their `~`.
pub(crate) fn warnings(snapshot: &Snapshot) -> Vec<Fault> {
    let is_a_type = |pattern: &Pattern| {
        let with_tilde = format!("{pattern}~");
        pattern.ends_in_instance()
            && Id::parse(&with_tilde).is_ok_and(|id| snapshot.catalog().resolve(id).is_some())
    };
    let of_rules = snapshot
        .policies()
        .rules()
        .map(|rule| (&rule.pattern, &rule.span));
    let of_routes = snapshot
        .routes()
        .iter()
        .map(|route| (&route.query.pattern, &route.span));
    let forgetful = of_rules
        .chain(of_routes)
        .filter(|(pattern, _)| is_a_type(pattern));
    forgetful
        .map(|(pattern, span)| {
            Fault::warning(format!(
                "`{pattern}` matches only an instance, though a type of that name is registered"
            ))
            .at(span)
            .help("end the pattern with `~` to match the type")
        })
        .collect()
}
