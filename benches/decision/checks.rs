//! What a check or a migration adds to a decision, and a check beside the `cel` crate.

use std::hint::black_box;

use gts_gateway::{Event, Verdict};
use gts_gateway_cel::Expression;
use gts_gateway_event::json::scan;
use serde_json::{Value, json};

use crate::metered::Metered;
use crate::orders::{Orders, PRINCIPAL, route};
use crate::race::{Goal, race, report};

/// Two clauses: one on two fields of the event, and one on a field of its payload.
const RULE: &str =
    "event.sequenceNumber > event.previousSequenceNumber && event.payload.AMOUNT > 0.0";

/// The example's name for the order's total.
fn amount(orders: &Orders) -> &'static str {
    if orders.event.contains("totalAmount") {
        "totalAmount"
    } else {
        "total"
    }
}

/// A gateway with `settings`, and one route with `cast`.
fn gateway(orders: &Orders, mut settings: Value, cast: &str) -> Metered {
    settings["registry"] = json!({ "dirs": ["schemas.json"] });
    settings["policies"] = json!(["policies.json"]);
    settings["sinks"] = json!({ "out": { "type": "stdout" } });
    settings["routes"] = json!([
        { "name": "orders", "match": "gts.*", "sink": "out", "topic": "out.{vendor}", "key": "payload.orderId", "cast": cast },
    ]);
    let policies = json!({
        "principals": { PRINCIPAL: { "roles": ["all"] } }, "roles": { "all": [{ "allow": ["emit"], "match": "gts.*" }] },
    });
    orders.load(&settings, &policies)
}

pub(crate) fn check(orders: &Orders) {
    let rule = RULE.replace("AMOUNT", amount(orders));
    let checks = json!({ "checks": [{ "id": "sound", "match": orders.type_id, "rule": rule }] });
    let [checked, plain] = [checks, json!({})].map(|it| gateway(orders, it, "none"));
    let (event, tree): (_, Value) = (
        Event::new(orders.event.clone()),
        serde_json::from_str(&orders.event).unwrap(),
    );
    let mut wrong = tree.clone();
    wrong["payload"][amount(orders)] = json!(0);
    let wrong = Event::new(wrong.to_string());
    route(&plain, PRINCIPAL, &wrong);
    assert!(matches!(
        checked.decide(PRINCIPAL, &wrong),
        Verdict::Rejected(_)
    ));

    let [with, without] = race([&mut || route(&checked, PRINCIPAL, &event), &mut || {
        route(&plain, PRINCIPAL, &event)
    }]);
    report(
        "the decision with a check of two clauses",
        with,
        "no check",
        without,
        Goal::AtMost(1.25),
    );

    let types = checked.declared(&orders.type_id);
    let ours = Expression::parse(&rule, "event").unwrap().bind(&types);
    let scanned = scan(orders.event.as_bytes()).unwrap();
    let (theirs, root) = (
        cel::Program::compile(&rule).unwrap(),
        cel::Context::default(),
    );
    let bound = || {
        let mut scope = root.new_inner_scope();
        scope.add_variable("event", black_box(&tree)).unwrap();
        scope
    };
    let run = |scope: &cel::Context| assert_eq!(theirs.execute(black_box(scope)), Ok(true.into()));
    let ready = bound();
    let [ours, from_tree, from_own] = race([
        &mut || assert_eq!(ours.test(black_box(scanned.root())), Ok(true)),
        &mut || run(&bound()),
        &mut || run(&ready),
    ]);
    for (beside, time) in [
        (
            "the `cel` crate, given a parsed `serde_json::Value`",
            from_tree,
        ),
        ("the `cel` crate, given its own value", from_own),
    ] {
        report(
            "that check on a scanned event",
            ours,
            beside,
            time,
            Goal::Faster(5.0),
        );
    }
}

/// To a major that has one field under another name, and one that is computed.
pub(crate) fn migration(orders: &Orders) {
    let (from, to) = (&orders.type_id, orders.type_id.replace("v1.0~", "v2.0~"));
    let text = orders.schema(from).to_string().replace(from, &to);
    let mut newer: Value = serde_json::from_str(&text.replace("customerId", "buyerId")).unwrap();
    newer["allOf"][1]["properties"]["payload"]["properties"]["cents"] =
        json!({ "type": "integer" });
    let cents = format!("int(math.round(event.payload.{} * 100.0))", amount(orders));
    let set = json!({ "payload.buyerId": "event.payload.customerId", "payload.cents": cents });
    let both = Orders {
        schemas: [orders.schemas.as_slice(), &[newer]].concat(),
        event: orders.event.clone(),
        type_id: from.clone(),
        origin: orders.origin,
    };
    let migrating = gateway(
        &both,
        json!({ "migrations": [{ "from": from, "to": to, "set": set }] }),
        "v2.0",
    );
    let (casting, event) = (
        gateway(&both, json!({}), "latest"),
        Event::new(orders.event.clone()),
    );
    let verdict = json!(migrating.decide(PRINCIPAL, &event));
    assert!(
        verdict["deliveries"][0]["event"]["payload"]["cents"].is_u64(),
        "{verdict}"
    );
    let [ours, cast] = race([&mut || route(&migrating, PRINCIPAL, &event), &mut || {
        route(&casting, PRINCIPAL, &event)
    }]);
    report(
        "the decision with a migration of two fields",
        ours,
        "with a cast",
        cast,
        Goal::AtMost(2.0),
    );
}
