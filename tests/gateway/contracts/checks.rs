//! `checks`: in each format, when they load, and in a running gateway.

use serde_json::json;

use super::{assert_faults, config, id, object, project, verdict};
use crate::harness::{Gateway, Project, client, send, wait_until};

const ENDS_LATER: &str = "checks:
  - { id: ends-later, match: 'gts.x.shop.*', rule: 'event.end > event.start', message: it ends before it starts }";

fn booking(name: &str) -> (&str, &str, String) {
    let time = json!({ "type": "string", "format": "date-time" });
    object(name, json!({ "start": time, "end": time }), &["start"])
}

/// Each rule as a check that is named for its place in the list.
fn checks(rules: &[&str]) -> String {
    let check = |(at, rule)| {
        format!(
            "\n  - {}",
            json!({ "id": format!("c{at}"), "match": "gts.x.shop.*", "rule": rule })
        )
    };
    "checks:".to_owned() + &rules.iter().enumerate().map(check).collect::<String>()
}

/// `routed`, or the detail of the violation.
fn outcome(project: &Project, name: &str, body: impl AsRef<[u8]>) -> String {
    let verdict = verdict(project, name, body);
    if verdict["outcome"] == "routed" {
        return "routed".to_owned();
    }
    assert_eq!(verdict["reason"], "schema_violation", "{verdict}");
    verdict["detail"].as_str().unwrap().to_owned()
}

#[test]
fn an_event_passes_only_if_its_check_is_true() {
    let project = project(ENDS_LATER, &[booking("booking.v1.0")]);
    assert_faults(&project, &[]);
    let start = "2026-01-01T10:00:00Z";
    for (event, expected) in [
        (
            json!({ "start": start, "end": "2026-01-01T09:30:00-01:00" }),
            "routed",
        ),
        (
            json!({ "start": start, "end": "2026-01-01T11:00:00+02:00" }),
            "the check `ends-later` failed: it ends before it starts",
        ),
        (
            json!({ "start": start }),
            "the check `ends-later` cannot be evaluated: the field `end` is absent",
        ),
    ] {
        assert_eq!(
            outcome(&project, "booking.v1.0", event.to_string()),
            expected
        );
    }
    assert!(!outcome(&project, "booking.v1.0", "{}").contains("check"));
}

#[test]
fn a_number_has_the_type_that_its_schema_gives_it() {
    let line = json!({ "properties": { "price": { "type": "number" }, "count": { "$ref": "#/properties/id" } } });
    let properties = json!({
        "id": { "type": "integer" },
        "lines": { "anyOf": [{ "type": "null" }, { "type": "array", "items": line }] },
    });
    let rules = [
        "event.id % 2 == 1",
        "event.lines.all(l, l.price / 2.0 * double(l.count + 1) == 4.5)",
    ];
    let project = project(&checks(&rules), &[object("order.v1.0", properties, &[])]);
    let order = |id| format!(r#"{{"id":{id},"lines":[{{"price":3,"count":2.0}}]}}"#);
    assert_eq!(
        outcome(&project, "order.v1.0", order(9007199254740993_u64)),
        "routed"
    );
    assert_eq!(
        outcome(&project, "order.v1.0", order(9007199254740992)),
        "the check `c0` failed"
    );
}

#[test]
fn json_structure_has_its_wide_numbers() {
    let schema = json!({
        "$schema": "https://json-structure.org/meta/core/v0/#", "$id": id("order.v1.0"), "name": "Order", "type": "object",
        "properties": { "id": { "type": "int64" }, "total": { "type": "decimal" }, "at": { "type": "datetime" } },
    });
    let rules = [
        "event.id - 1 == 9007199254740992 && event.at.getFullYear() == 2026",
        "event.total > 9.5",
    ];
    let project = project(
        &checks(&rules),
        &[("order.v1.0", "json", schema.to_string())],
    );
    let order = |total| {
        json!({ "id": "9007199254740993", "total": total, "at": "2026-01-01T00:00:00Z" })
            .to_string()
    };
    assert_eq!(outcome(&project, "order.v1.0", order("10.25")), "routed");
    assert_eq!(
        outcome(&project, "order.v1.0", order("9.25")),
        "the check `c1` failed"
    );
}

#[test]
fn avro_has_its_unions_bytes_and_times() {
    let schema = json!({ "type": "record", "name": "Order", "fields": [
        { "name": "count", "type": "int" },
        { "name": "note", "type": ["null", "string"] },
        { "name": "tag", "type": "bytes" },
        { "name": "at", "type": { "type": "long", "logicalType": "timestamp-millis" } },
        { "name": "size", "type": { "type": "enum", "name": "Size", "symbols": ["S", "L"] } },
    ] });
    let rules = [
        "event.tag == b'ab' && event.size == 'L' && event.at == 63",
        "timestamp(event.at) == timestamp(0) + duration('63ms') && event.at < timestamp(1)",
        "!has(event.note) || size(event.note) <= event.count",
    ];
    let project = project(
        &checks(&rules),
        &[("order.v1.0", "avsc", schema.to_string())],
    );
    assert_faults(&project, &[]);
    for (body, expected) in [
        (&b"\x02\x00\x04ab\x7e\x02"[..], "routed"),
        (b"\x04\x02\x04hi\x04ab\x7e\x02", "routed"),
        (b"\x02\x02\x04hi\x04ab\x7e\x02", "the check `c2` failed"),
    ] {
        assert_eq!(outcome(&project, "order.v1.0", body), expected);
    }
}

#[test]
fn protobuf_has_its_presence_maps_and_well_known_types() {
    let schema = r#"syntax = "proto3";
        import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
        message Order {
          uint32 count = 1; Buyer buyer = 2; map<int32, string> lines = 3;
          google.protobuf.Timestamp at = 4; google.protobuf.Int32Value tip = 5; google.protobuf.Int32Value tax = 6;
        }
        message Buyer { string name = 1; }"#;
    let rules = [
        "!has(event.buyer) && event.buyer.name == '' && event.lines[7] == 'a' && event.lines.all(k, k > 6)",
        "event.at == timestamp(100) && event.tip + 1 == 4 && event.tax == null",
        "has(event.count) && event.count + 1u == 3u",
    ];
    let project = project(
        &checks(&rules),
        &[("order.v1.0", "proto", schema.to_owned())],
    );
    assert_faults(&project, &[]);
    let rest = b"\x1a\x05\x08\x07\x12\x01a\x22\x02\x08\x64\x2a\x02\x08\x03";
    assert_eq!(
        outcome(&project, "order.v1.0", [&b"\x08\x02"[..], rest].concat()),
        "routed"
    );
    assert_eq!(
        outcome(&project, "order.v1.0", rest),
        "the check `c2` failed"
    );
}

#[cfg(feature = "xsd")]
#[test]
fn xml_never_passes_a_check() {
    let schema = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="a"/></xs:schema>"#;
    let xml = ("note.v1.0", "xsd", schema.to_owned());
    assert_faults(
        &project(ENDS_LATER, std::slice::from_ref(&xml)),
        &[("2 error", "its events are XML")],
    );
    let project = project(ENDS_LATER, &[xml, booking("booking.v1.0")]);
    assert_faults(&project, &[("2 warning", "its events are XML")]);
    assert!(outcome(&project, "note.v1.0", "<a/>").contains("`ends-later` cannot be evaluated"));
}

#[test]
fn a_faulty_check_is_named_with_its_line() {
    let first = "checks:
  - { id: a, match: 'gts.x.shop.*', rule: 'event.totl > 0' }
  - { id: b, match: 'gts.x.shop.*', rule: '!has(event.cuopon) || false' }
  - { id: c, match: 'gts.x.shop.*', rule: 'event.lines.all(l, l.skew != \"\")' }
  - { id: d, match: 'gts.x.shop.*', rule: 'event.total * 100 > 0' }
  - { id: e, match: 'gts.x.shop.*', rule: 'event.total' }
  - { id: f, match: 'gts.x.shop.*', rule: 'event.total >' }
  - { id: g, match: 'gts.x.shop.*', rule: 'event.total.sqrt() > 1' }
  - { id: h, match: 'gts.x.shop._.order.v1', rule: 'true' }
  - { id: i, match: 'gts.x.shpo.*', rule: 'true' }
  - { id: j, match: 'gts.x.shop.*', rule: 'event.coupon != \"\"' }
  - { id: k, match: 'gts.x.shop.*', rule: '!has(event.coupon) || event.coupon != \"\"' }
  - { id: k, match: 'gts.x.shop.*', rule: 'event[\"undeclared\"] == 1' }";
    let lines =
        json!({ "type": "array", "items": { "type": "object", "properties": { "sku": {} } } });
    let old = json!({ "total": { "type": "number" }, "lines": lines });
    let mut new = old.clone();
    new["coupon"] = json!({ "type": "string" });
    assert_faults(
        &project(
            first,
            &[
                object("order.v1.0", old, &[]),
                object("order.v1.1", new, &[]),
            ],
        ),
        &[
            ("2 error", "no field `event.totl` did you mean `total`?"),
            ("3 error", "no field `event.cuopon`"),
            ("4 error", "no field `l.skew`"),
            ("5 error", "`*` does not take double and int"),
            ("6 error", "must be true or false"),
            ("7 error", "at character 14"),
            ("8 error", "`sqrt` is not supported"),
            ("9 error", "end the pattern with `~`"),
            ("10 warning", "matches no registered type"),
            (
                "11 warning",
                "can reject every event of `gts.x.shop._.order.v1.0~`",
            ),
            ("13 error", "defined twice"),
        ],
    );
}

#[test]
fn a_detail_holds_no_value_and_steps_are_counted() {
    let properties = json!({ "card": { "type": "string" }, "limits": { "type": "object" }, "list": { "type": "array" } });
    let event = json!({ "card": "secret", "limits": {}, "list": vec![1; 3000] }).to_string();
    for (rule, cause) in [
        ("int(event.card) > 0", "a value is no valid int"),
        ("event.limits[event.card] > 0", "a map has no such key"),
        (
            "event.list.all(a, event.list.all(b, a == b))",
            "it takes more steps than one event is allowed",
        ),
    ] {
        let project = project(
            &checks(&[rule]),
            &[object("order.v1.0", properties.clone(), &[])],
        );
        let detail = format!("the check `c0` cannot be evaluated: {cause}");
        assert_eq!(outcome(&project, "order.v1.0", &event), detail);
    }
}

fn post(gateway: &Gateway, name: &str, end: &str) -> u16 {
    let event = json!({ "type": id(name), "start": "2026-01-02T00:00:00Z", "end": end });
    gateway.post("web", &[], event.to_string()).status
}

const EARLY: &str = "2026-01-01T00:00:00Z";

#[test]
fn shadow_mode_reports_a_failure_and_passes_the_event() {
    let own = ENDS_LATER.replace("message:", "mode: shadow, message:");
    for first in [own, format!("{ENDS_LATER}\nmode: shadow")] {
        let project = project(&first, &[booking("booking.v1.0")]);
        let event = json!({ "start": EARLY, "end": EARLY }).to_string();
        let verdict = verdict(&project, "booking.v1.0", event);
        assert_eq!(verdict["outcome"], "routed");
        assert_eq!(verdict["shadow"], "schema_violation", "{verdict}");
    }
}

#[test]
fn a_check_follows_reloads_and_types_that_are_registered_later() {
    let project = project("", &[]);
    let mut gateway = project.start();
    let register = |name| {
        let request = client().post(gateway.url("admin", "/gts/entities"));
        send(
            request
                .header("content-type", "application/json")
                .body(booking(name).2),
        )
        .expect_status(200);
    };
    register("early.v1.0");
    assert_eq!(post(&gateway, "early.v1.0", EARLY), 202);

    project.write("gateway.yaml", config(ENDS_LATER));
    wait_until("the check to apply", || {
        post(&gateway, "early.v1.0", EARLY) == 422
    });
    register("late.v1.0");
    assert_eq!(post(&gateway, "late.v1.0", EARLY), 422);
    assert_eq!(post(&gateway, "late.v1.0", "2026-01-03T00:00:00Z"), 202);

    project.write("gateway.yaml", config(&ENDS_LATER.replace(" > ", " >> ")));
    gateway.wait_for_log("the reload failed");
    assert_eq!(post(&gateway, "late.v1.0", EARLY), 422);
    gateway.terminate();

    project.write(
        "gateway.yaml",
        config(&ENDS_LATER.replace("event.end", "event.ned")),
    );
    assert_faults(&project, &[("2 warning", "did you mean `end`?")]);
}
