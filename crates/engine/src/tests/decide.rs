//! `decide` against its two halves, and its choice among routes.

use std::collections::BTreeSet;

use gts_gateway_event::Event;
use gts_gateway_policy::Mode;

use super::{UNREGISTERED, V1_0, V1_1, borrowed, order, snapshot};
use crate::admit::Validity;
use crate::route::CastTo;
use crate::{
    Context, NotAdmitted, Reader, Reason, Snapshot, Verdict, Withheld, admit, decide, present,
};

const ROUTES: &str = "
- { name: small, match: 'gts.*', sink: out, subscriber: small-desk }
- { name: as-sent, match: 'gts.*', sink: out, subscriber: billing }
- { name: latest, match: 'gts.*', sink: out, subscriber: billing, cast: latest }
- { name: oldest, match: 'gts.*', sink: out, subscriber: billing, cast: v1.0 }
- { name: missing, match: 'gts.*', sink: out, subscriber: billing, cast: v1.7 }
- { name: dollars, match: 'gts.*', sink: out, subscriber: dollar-desk, cast: latest }
";

/// The parts of a verdict that the halves also give.
#[derive(Debug, PartialEq)]
enum Outcome {
    Routed {
        shadow: Option<Reason>,
        /// The route, type and body of each delivery.
        delivered: Vec<(String, String, Vec<u8>)>,
        /// The route and cause of each failed cast.
        failed: Vec<(String, String)>,
    },
    Rejected(Reason, String),
    Pending(String),
}

fn by_decide(snapshot: &Snapshot, name: &str, body: &str, context: &Context<'_>) -> Outcome {
    let (producer, event) = (
        snapshot.policies().principal(name),
        Event::new(body.to_owned()),
    );
    match decide(snapshot, &producer, &event, context) {
        Verdict::Routed(routed) => Outcome::Routed {
            shadow: routed.shadow(),
            delivered: (routed.deliveries().iter())
                .map(|it| {
                    (
                        it.route().to_string(),
                        it.type_id().to_string(),
                        it.body().unwrap().to_vec(),
                    )
                })
                .collect(),
            failed: (routed.undelivered().iter())
                .map(|it| (it.route.to_string(), it.detail.clone()))
                .collect(),
        },
        Verdict::Rejected(rejection) => Outcome::Rejected(rejection.reason, rejection.detail),
        Verdict::Pending(id) => Outcome::Pending(id.to_string()),
    }
}

fn by_halves(snapshot: &Snapshot, name: &str, body: &str, context: &Context<'_>) -> Outcome {
    let policies = snapshot.policies();
    let admitted = match admit(snapshot, &policies.principal(name), borrowed(body), context) {
        Ok(admitted) => admitted,
        Err(NotAdmitted::Rejected(it)) => return Outcome::Rejected(it.reason, it.detail),
        Err(NotAdmitted::Pending(id)) => return Outcome::Pending(id.to_string()),
    };
    // Every route here has a subscriber, so none takes an unreadable event.
    if let (Validity::Unreadable, Some(it)) = (admitted.validity, &admitted.shadow) {
        return Outcome::Rejected(it.reason, it.detail.clone());
    }
    let (mut shadow, mut delivered, mut failed) = (admitted.shadow(), Vec::new(), Vec::new());
    for route in snapshot.routes().iter() {
        let reader = Reader {
            principal: &policies.principal(route.subscriber.as_ref().unwrap()),
            version: if admitted.validity == Validity::Valid {
                route.cast
            } else {
                CastTo::AsSent
            },
        };
        let route = route.name.to_string();
        match present(snapshot, reader, borrowed(body), context) {
            Ok(view) => delivered.push(match view.rewritten() {
                Some(it) => (route, it.type_id().to_string(), it.body().unwrap().to_vec()),
                None => (route, admitted.type_id().to_string(), body.into()),
            }),
            Err(Withheld::CastFailed { .. }) if context.mode == Mode::Shadow => {
                shadow.get_or_insert(Reason::CastFailed);
                delivered.push((route, admitted.type_id().to_string(), body.into()));
            }
            Err(Withheld::CastFailed { detail: cause, .. }) => failed.push((route, cause)),
            Err(Withheld::Denied { .. }) => {}
            Err(other) => panic!("an admitted event is {other:?}"),
        }
    }
    Outcome::Routed {
        shadow,
        delivered,
        failed,
    }
}

#[test]
fn decide_agrees_with_admit_and_present() {
    let snapshot = snapshot(ROUTES);
    let mut bodies = vec!["{".to_owned(), "{}".to_owned(), order(UNREGISTERED, 5)];
    for type_id in [V1_0, V1_1] {
        bodies.extend([5, 50, 1001, -1].map(|total| order(type_id, total)));
    }
    let mut kinds = BTreeSet::new();
    for (mode, name) in [
        (Mode::Enforce, "shop"),
        (Mode::Enforce, "billing"),
        (Mode::Shadow, "shop"),
    ] {
        let context = Context {
            mode,
            ..Context::default()
        };
        for body in &bodies {
            let decided = by_decide(&snapshot, name, body, &context);
            assert_eq!(
                decided,
                by_halves(&snapshot, name, body, &context),
                "{mode:?} {name} {body}"
            );
            kinds.insert(match decided {
                Outcome::Routed { shadow: None, .. } => "routed",
                Outcome::Routed { .. } => "shadowed",
                Outcome::Rejected(..) => "rejected",
                Outcome::Pending(_) => "pending",
            });
        }
    }
    assert_eq!(kinds, ["pending", "rejected", "routed", "shadowed"].into());
}

#[test]
fn only_decide_applies_a_producers_deny_to_a_filled_default() {
    let snapshot =
        snapshot("[{ name: r, match: 'gts.*', sink: out, subscriber: billing, cast: latest }]");
    let (body, context) = (order(V1_0, 5), Context::default());
    let halves = by_halves(&snapshot, "dollar-shop", &body, &context);
    assert!(matches!(halves, Outcome::Routed { delivered, .. } if delivered.len() == 1));
    let detail = "`dollar-shop` may not emit a default that the cast fills in";
    assert_eq!(
        by_decide(&snapshot, "dollar-shop", &body, &context),
        Outcome::Rejected(Reason::Denied, detail.to_owned())
    );
}

#[test]
fn the_most_specific_match_of_each_group_delivers_in_the_order_of_the_file() {
    let snapshot = snapshot(
        "
- { name: b-broad, match: 'gts.*', sink: out, group: b }
- { name: b-narrow, match: 'gts.abc.*', sink: out, group: b }
- { name: free, match: 'gts.*', sink: out }
- { name: a-first, match: 'gts.abc.*', sink: out, group: a }
- { name: a-tied, match: 'gts.abc.*', sink: out, group: a }
- { name: b-five, match: 'gts.abc.*[total=5]', sink: out, group: b }
- { name: a-hidden, match: 'gts.abc.shop.*', sink: out, group: a, subscriber: shop }
- { name: also-free, match: 'gts.abc.*', sink: out }
",
    );
    for (total, expected) in [
        (5, ["free", "a-first", "b-five", "also-free"]),
        (6, ["b-narrow", "free", "a-first", "also-free"]),
    ] {
        let decided = by_decide(&snapshot, "shop", &order(V1_0, total), &Context::default());
        let Outcome::Routed { delivered, .. } = decided else {
            panic!("{decided:?}");
        };
        let routes: Vec<String> = delivered.into_iter().map(|(route, ..)| route).collect();
        assert_eq!(routes, expected);
    }
}
