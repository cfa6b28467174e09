//! What the `policy` commands say about readers' views.

pub(super) mod changes;
pub(super) mod expected;
pub(super) mod explanation;

use gts_gateway_engine::{Reader, Snapshot, ViewPlan};
use gts_gateway_id::Id;
use gts_gateway_policy::Principal;

use crate::config::Config;

/// The configured principals, and one for each role that a token can give.
pub(super) fn readers(snapshot: &Snapshot, config: &Config) -> Vec<Principal> {
    let policies = snapshot.policies();
    let roles: std::collections::BTreeSet<_> =
        config.roles_of_tokens().map(|it| it.as_str()).collect();
    let of_role = |role: &str| {
        policies.claimed(
            &format!("a token with the role {role}"),
            [role.to_owned()],
            [],
        )
    };
    let named = policies.names().map(|name| policies.principal(name));
    named.chain(roles.into_iter().map(of_role)).collect()
}

/// How a principal gets a type, if it gets any event of it.
pub(super) fn view_of(snapshot: &Snapshot, principal: &Principal, id: Id<'_>) -> Option<ViewPlan> {
    Some(snapshot.view_plan(Reader::new(principal), id)).filter(is_delivered)
}

/// Each route that can deliver a type, with its view.
pub(super) fn route_views<'a>(
    snapshot: &'a Snapshot,
    id: Id<'a>,
) -> impl Iterator<Item = (&'a str, ViewPlan)> {
    let routes = snapshot.routes().iter();
    routes.filter_map(move |route| {
        Some((
            &*route.name,
            snapshot
                .route_view_plan(route, id)
                .filter(|it| it.may_see)?,
        ))
    })
}

pub(super) fn is_delivered(view: &ViewPlan) -> bool {
    view.may_see && view.withheld.is_none()
}
