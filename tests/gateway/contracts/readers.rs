//! A reader's and a producer's rules hold through a migration.

use serde_json::{Value, json};

use super::migrations::{migration, migrations, orders};
use super::{id, project, verdict};

const OLD: &str = "'gts.x.shop._.order.v1~'";
const NEW: &str = "'gts.x.shop._.order.v2~'";
const READ_ALL: &str = "{ allow: [subscribe], match: 'gts.*' }";

/// The verdict on an event whose only reader accepts v1.0.
fn decided(producer: &str, reader: &str, version: &str, event: &Value) -> Value {
    let route =
        "{ name: old, match: 'gts.*', sink: disk, subscriber: billing, key: '{@cents}-{@note}' }";
    let project = orders(&format!("{}\nroutes: [{route}]", migrations()));
    let policies = format!(
        "principals: {{ app: {{ roles: [write] }}, billing: {{ roles: [read], accepts: ['{}'] }} }}
roles: {{ write: [{{ allow: [emit], match: 'gts.*' }}, {producer}], read: [{reader}] }}",
        id("order.v1.0")
    );
    project.write("policies.yaml", policies);
    verdict(&project, &format!("order.{version}"), event.to_string())
}

fn outcome(verdict: &Value) -> &str {
    verdict
        .get("reason")
        .unwrap_or(&verdict["outcome"])
        .as_str()
        .unwrap()
}

fn order(cents: u64) -> Value {
    json!({ "price": { "cents": cents }, "comment": "call Zoe" })
}

#[test]
fn a_readers_rules_judge_the_event_as_sent_and_as_migrated() {
    let deny = |pattern: &str, condition: &str| {
        format!("{READ_ALL}, {{ deny: [subscribe], match: {pattern}, where: {{ {condition} }} }}")
    };
    for rules in [
        deny(OLD, "cents: { gt: 10 }"),
        deny(NEW, "price.cents: { gt: 10 }"),
        deny("'gts.*'", "cents: { gt: 10 }"),
        deny("'gts.*'", "price.cents: { ne: 5 }"),
        deny(OLD, "cents: { ne: 5 }"),
        format!("{{ allow: [subscribe], match: {OLD}, where: {{ cents: {{ lt: 10 }} }} }}"),
        "{ allow: [subscribe], match: 'gts.*', where: { price.cents: { lt: 10 } } }".to_owned(),
    ] {
        // A field that poses as the target's changes nothing.
        let mut large = order(50);
        large["cents"] = 5.into();
        let outcomes = [order(5), large].map(|event| decided("", &rules, "v2.0", &event));
        assert_eq!(
            outcomes.each_ref().map(outcome),
            ["routed", "no_route"],
            "{rules}"
        );
    }
    let posing = json!({ "price": { "cents": 5 }, "note": "ok" });
    assert_eq!(
        outcome(&decided(
            "",
            &deny(OLD, "note: { ne: ok }"),
            "v2.0",
            &posing
        )),
        "no_route"
    );
    for pattern in [OLD, NEW] {
        let rules = format!("{READ_ALL}, {{ deny: [subscribe], match: {pattern} }}");
        assert_eq!(outcome(&decided("", &rules, "v2.0", &order(5))), "no_route");
    }
}

#[test]
fn a_producer_cannot_send_through_a_migration_what_it_may_not_send_directly() {
    for pattern in [OLD, "'gts.*'"] {
        let rule = format!(
            "{{ id: cap, deny: [emit], match: {pattern}, where: {{ cents: {{ gt: 10 }} }} }}"
        );
        assert_eq!(
            outcome(&decided(&rule, READ_ALL, "v2.0", &order(5))),
            "routed"
        );
        let verdict = decided(&rule, READ_ALL, "v2.0", &order(50));
        assert_eq!(
            (outcome(&verdict), &verdict["rule"]),
            ("denied", &json!("cap"))
        );
    }
    // To stop sending an old major is not to cut off its readers.
    let retired = format!("{{ deny: [emit], match: {OLD} }}");
    let verdict = decided(&retired, READ_ALL, "v2.0", &order(5));
    assert_eq!(verdict["deliveries"][0]["key"], "5-call Zoe", "{verdict}");
}

#[test]
fn denies_hold_through_a_migration_of_avro_and_of_protobuf() {
    let avro = |name: &str| {
        json!({ "type": "record", "name": "R", "fields": [{ "name": name, "type": "long" }] })
            .to_string()
    };
    let protobuf = |name: &str| format!("syntax = 'proto3'; message M {{ sint64 {name} = 1; }}");
    let first = format!(
        "migrations:{}\nroutes: [{{ name: old, match: 'gts.*', sink: disk, subscriber: app, cast: v1.0 }}]",
        migration("v2.0", "v1.0", json!({ "cents": "event.euros * 100" }))
    );
    for (extension, [old, new], tag) in [
        ("avsc", ["cents", "euros"].map(avro), &[][..]),
        ("proto", ["cents", "euros"].map(protobuf), &[8]),
    ] {
        let project = project(
            &first,
            &[
                ("order.v1.0", extension, old),
                ("order.v2.0", extension, new),
            ],
        );
        for (action, pattern, condition, reason) in [
            ("subscribe", OLD, "cents: { gt: 100 }", "no_route"),
            ("subscribe", NEW, "euros: { gt: 1 }", "no_route"),
            ("emit", OLD, "cents: { gt: 100 }", "denied"),
        ] {
            let deny =
                format!("{{ deny: [{action}], match: {pattern}, where: {{ {condition} }} }}");
            let allow = "{ allow: [emit, subscribe], match: 'gts.*' }";
            project.write(
                "policies.yaml",
                format!(
                    "principals: {{ app: {{ roles: [r] }} }}\nroles: {{ r: [{allow}, {deny}] }}"
                ),
            );
            let verdicts =
                [1, 2].map(|euros| verdict(&project, "order.v2.0", [tag, &[euros * 2]].concat()));
            assert_eq!(
                verdicts.each_ref().map(outcome),
                ["routed", reason],
                "{extension}: {deny}"
            );
        }
    }
}

#[test]
fn a_masked_value_is_masked_in_the_field_that_it_is_migrated_to() {
    let third = json!({ "cost": { "cents": 5 }, "comment": "call Zoe" });
    for (mask, version, event) in [
        (
            "match: 'gts.*', mask: [{ tag: pii, with: redact }]".to_owned(),
            "v2.0",
            order(5),
        ),
        (
            format!("match: {NEW}, mask: [{{ path: comment, with: drop }}]"),
            "v2.1",
            order(5),
        ),
        (
            format!("match: {OLD}, mask: [{{ path: note, with: redact }}]"),
            "v2.0",
            order(5),
        ),
        // Only the type in the middle of the chain has the tag.
        (
            "match: 'gts.*', mask: [{ tag: pii, with: redact }]".to_owned(),
            "v3.0",
            third,
        ),
    ] {
        let verdict = decided(
            "",
            &format!("{READ_ALL}, {{ id: m, {mask} }}"),
            version,
            &event,
        );
        assert_eq!(
            verdict["deliveries"][0]["event"]["cents"], 5,
            "{mask}: {verdict}"
        );
        assert!(!verdict.to_string().contains("Zoe"), "{mask}: {verdict}");
    }
}
