//! The faults and the plans of routes that cast.

use std::sync::Arc;

use gts_gateway_id::Id;

use super::{V1_0, V1_1, snapshot};
use crate::cast_faults;
use crate::plan::Casts;

const ROUTES: &str = "
- { name: one, match: 'gts.*', sink: out, cast: latest }
- { name: two, match: 'gts.abc.*', sink: out, cast: v1.1, subscriber: billing }
- { name: missing, match: 'gts.*', sink: out, cast: v1.7 }
- { name: hidden, match: 'gts.*', sink: out, cast: v1.7, subscriber: shop }
- { name: other, match: 'gts.xyz.*', sink: out, cast: v1.7 }
";

#[test]
fn a_cast_fault_names_only_a_chosen_type_that_the_route_would_deliver() {
    let faults = cast_faults(&snapshot(ROUTES), &|id| id.as_str() == V1_1);
    let messages: Vec<&str> = faults.iter().map(|fault| &*fault.message).collect();
    let cause = "the cast's target, `gts.abc.shop._.order.v1.7~`, is not registered";
    assert_eq!(messages, [format!("a route cannot cast `{V1_1}`: {cause}")]);
}

#[test]
fn routes_that_need_the_same_cast_plan_it_once() {
    let snapshot = snapshot(ROUTES);
    let type_plan = snapshot.type_plan(Id::parse(V1_0).unwrap());
    let plans = type_plan.routes(&snapshot, Casts::On);
    let [one, two] = [0, 1].map(|at| plans[at].reader.cast.clone().unwrap().unwrap());
    assert!(Arc::ptr_eq(&one, &two));
}

#[test]
fn a_route_shows_a_type_that_it_matches_and_its_subscriber_may_see() {
    let (snapshot, type_id) = (snapshot(ROUTES), Id::parse(V1_0).unwrap());
    let routes = snapshot.routes().iter();
    let showing = routes.filter(|route| snapshot.subscriber_may_see(route, type_id));
    let names: Vec<&str> = showing.map(|route| &*route.name).collect();
    assert_eq!(names, ["one", "two", "missing"]);
}
