//! [`review`] finds the faults of a snapshot whose parts are each valid.

use gts_gateway_document::{Fault, Located};
use gts_gateway_id::{Id, Pattern};
use gts_gateway_schema::Format;

use crate::Snapshot;
use crate::check::check_faults;
use crate::masking::view_faults;
use crate::migration::migration_faults;
use crate::plan::{Casts, RoutePlan, TypePlan};
use crate::route::{CastTo, Route};

/// The faults that show only when policies, routes and schemas are combined.
pub fn review(snapshot: &Snapshot) -> Vec<Fault> {
    [
        check_faults(snapshot),
        migration_faults(snapshot),
        missing_tildes(snapshot),
        deprecations(snapshot),
        view_faults(snapshot),
        faults_of_casts(snapshot, &|_| true, true),
    ]
    .concat()
}

/// A fault for each route whose cast can fail for a registered type that `chosen` selects.
/// A vendor may read these, so they name no route.
pub fn cast_faults(snapshot: &Snapshot, chosen: &dyn Fn(Id<'_>) -> bool) -> Vec<Fault> {
    faults_of_casts(snapshot, chosen, false)
}

fn faults_of_casts(
    snapshot: &Snapshot,
    chosen: &dyn Fn(Id<'_>) -> bool,
    names_routes: bool,
) -> Vec<Fault> {
    let is_cast = |route: &Route, id| {
        let accepts = |name: &Located<String>| !snapshot.policies().accepts(name).is_empty();
        let may_cast = match route.cast {
            CastTo::Accepted => route.subscriber.as_ref().is_some_and(accepts),
            cast => cast != CastTo::AsSent,
        };
        may_cast && route.query.pattern.matches(id)
    };
    let mut faults = Vec::new();
    for id in snapshot.event_types().filter(|id| chosen(*id)) {
        if snapshot
            .routes()
            .for_type(id)
            .iter()
            .any(|route| is_cast(route, id))
        {
            let type_plan = snapshot.type_plan(id);
            let plans = type_plan.routes(snapshot, Casts::On).iter();
            let plans = plans.filter(|plan| is_cast(&plan.route, id) && plan.reader.may_allow());
            faults.extend(plans.filter_map(|plan| {
                Some(cast_fault(&type_plan, plan, names_routes)?.at(&plan.route.span))
            }));
        }
    }
    faults
}

fn cast_fault(type_plan: &TypePlan, plan: &RoutePlan, names_route: bool) -> Option<Fault> {
    let id = &type_plan.type_id;
    let route = match names_route {
        true => format!("the route `{}`", plan.route.name),
        false => "a route".to_owned(),
    };
    match &plan.reader.cast {
        Err(why) => {
            let message = format!("{route} cannot cast `{id}`: {why}");
            // XSD has no casts, so no later registration can fix this.
            Some(match type_plan.schema.as_ref()?.format() {
                Format::Xsd => Fault::error(message),
                _ => Fault::warning(message),
            })
        }
        Ok(Some(cast)) if !cast.risks().is_empty() => {
            let target = cast.target.id().as_id().last();
            Some(Fault::warning(format!(
                "on {route}, the cast of `{id}` to v{}.{} can fail: {}",
                target.major,
                target.minor.unwrap_or(0),
                cast.risks().join("; ")
            )))
        }
        Ok(_) => None,
    }
}

/// Warns of each deprecated type, and of each route that is pinned to a withdrawn minor.
fn deprecations(snapshot: &Snapshot) -> Vec<Fault> {
    let mut faults = Vec::new();
    for found in snapshot.catalog().types() {
        let (id, lifecycle) = (found.id().as_id(), found.lifecycle());
        faults.extend(lifecycle.deprecation.iter().map(|deprecation| {
            let effect = match lifecycle.is_removed {
                true => "; its events are rejected",
                false => "",
            };
            (found.definition()).warning("", format!("it is {deprecation}{effect}"))
        }));
        let (true, Some(minor)) = (lifecycle.is_withdrawn, id.last().minor) else {
            continue;
        };
        let major = id.last().major;
        let routes = snapshot.routes().for_type(id).into_iter();
        let pinned = routes.filter(|route| route.cast == CastTo::Minor { major, minor });
        faults.extend(pinned.map(|route| {
            let name = &route.name;
            Fault::warning(format!(
                "the route `{name}` casts to `{id}`, which is withdrawn"
            ))
            .at(&route.span)
        }));
    }
    faults
}

/// Warns of patterns that lack their `~`.
fn missing_tildes(snapshot: &Snapshot) -> Vec<Fault> {
    let is_a_type = |pattern: &Pattern| {
        let with_tilde = format!("{pattern}~");
        pattern.ends_in_instance()
            && Id::parse(&with_tilde).is_ok_and(|id| snapshot.catalog().resolve(id).is_some())
    };
    let rule_patterns = snapshot
        .policies()
        .rules()
        .map(|rule| (&rule.pattern, &rule.span));
    let route_patterns = snapshot
        .routes()
        .iter()
        .map(|route| (&route.query.pattern, &route.span));
    let suspects = rule_patterns
        .chain(route_patterns)
        .filter(|(pattern, _)| is_a_type(pattern));
    suspects
        .map(|(pattern, span)| {
            Fault::warning(format!(
                "`{pattern}` matches only an instance, though a type of that name is registered"
            ))
            .at(span)
            .help("end the pattern with `~` to match the type")
        })
        .collect()
}
