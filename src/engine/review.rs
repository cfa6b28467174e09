//! What will go wrong later with a snapshot whose parts are each sound: [`review`].

use super::{Snapshot, leg::Casts};
use crate::{
    fault::Fault,
    id::{Id, Pattern},
    route::{CastTo, Route},
    schema::Format,
};

/// The faults that show only where policies, routes and schemas meet.
pub(crate) fn review(snapshot: &Snapshot) -> Vec<Fault> {
    [missing_tildes(snapshot), cast_faults(snapshot, &|_| true)].concat()
}

/// Names each route whose cast can fail for a registered type that is `chosen`.
pub(crate) fn cast_faults(snapshot: &Snapshot, chosen: &dyn Fn(Id<'_>) -> bool) -> Vec<Fault> {
    let routes = snapshot.routes().iter();
    let mut faults = Vec::new();
    for route in routes.filter(|route| route.cast != CastTo::AsSent) {
        let types = snapshot.types_on(route).filter(|id| chosen(*id));
        faults
            .extend(types.filter_map(|id| Some(cast_fault(snapshot, route, id)?.at(&route.span))));
    }
    faults
}

fn cast_fault(snapshot: &Snapshot, route: &Route, id: Id<'_>) -> Option<Fault> {
    let (course, name) = (snapshot.course(id, Casts::On), &route.name);
    let mut legs = course.legs.iter();
    match &legs
        .find(|leg| leg.route.name == *name && leg.may_be_visible())?
        .cast
    {
        Err(why) => {
            let message = format!("the route `{name}` cannot cast `{id}`: {why}");
            // No later registration gives XSD a cast.
            Some(match course.schema.as_ref()?.format() {
                Format::Xsd => Fault::error(message),
                _ => Fault::warning(message),
            })
        }
        Ok(Some(cast)) if !cast.plan.risks().is_empty() => {
            let target = cast.target.id().as_id().last();
            Some(Fault::warning(format!(
                "on the route `{name}`, the cast of `{id}` to v{}.{} can fail: {}",
                target.major,
                target.minor.unwrap_or(0),
                cast.plan.risks().join("; ")
            )))
        }
        Ok(_) => None,
    }
}

/// Warns of patterns that lack their `~`.
fn missing_tildes(snapshot: &Snapshot) -> Vec<Fault> {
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
