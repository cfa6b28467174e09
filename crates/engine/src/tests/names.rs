//! Types that events name in their own way.

use gts_gateway_event::{Event, Header};

use super::*;
use crate::{Context, Verdict, decide};

const NAMES: &str = "
names:
  - cloudevent: type
    types: { 'com.shop.{name}.v{major}.{minor}': 'gts.abc.shop._.{name}.v{major}.{minor}~' }
  - header: X-Event
    strict: true
    types: { old: gts.abc.shop._.order.v1.0~, new: gts.abc.shop._.order.v1.1~, any: gts.abc.shop._.order.v1~, theirs: gts.xyz.a._.b.v1~ }
  - header: x-frozen
    types: { old: gts.abc.shop._.order.v1.0~ }
  - field: schema
    data: data
    types: { 'iglu:shop/order/jsonschema/{major}-0-{minor}': 'gts.abc.shop._.order.v{major}.{minor}~' }
  - field: type
    types: { '/order/{major}.{minor}.{patch}': 'gts.abc.shop._.order.v{major}.{minor}~' }
";

fn settings(text: &str) -> Result<EventLimits, String> {
    let mut faults = Faults::default();
    let read = deserialize(&yaml(text)[0], &NoFiles, &mut faults);
    (read.filter(|_| faults.is_empty())).ok_or_else(|| faults.to_string())
}

/// The body and the producer's headers after a cast to the latest minor, or the rejection.
fn outcome(headers: &[(&'static str, &'static str)], body: &str) -> String {
    let plain = snapshot("[{ name: all, match: 'gts.*', sink: out, cast: latest }]");
    let snapshot = plain.with_events(settings(NAMES).unwrap());
    let mut event = Event::new(body.to_owned());
    event.headers = headers.iter().map(|it| Header::new(it.0, it.1)).collect();
    let shop = snapshot.policies().principal("shop");
    match decide(&snapshot, &shop, &event, &Context::default()) {
        Verdict::Routed(routed) => {
            let delivery = &routed.deliveries[0];
            let values = delivery.passed.iter().map(|it| it.text().unwrap());
            let body = std::str::from_utf8(delivery.body().unwrap()).unwrap();
            values.chain([body]).collect::<Vec<_>>().join(" ")
        }
        Verdict::Rejected(why) => format!("{}: {}", why.reason.as_str(), why.detail),
        Verdict::Pending(id) => format!("pending {id}"),
    }
}

#[test]
fn a_mapped_name_is_a_claim_and_follows_a_cast() {
    let total = r#"{"total":1}"#;
    let iglu = |minor, rest| {
        format!(r#"{{"schema":"iglu:shop/order/jsonschema/1-0-{minor}","data":{rest}}}"#)
    };
    let envelope = |minor, data| {
        format!(
            r#"{{"specversion":"1.0","id":"1","source":"s","type":"com.shop.order.v1.{minor}","data":{data}}}"#
        )
    };
    let cast = r#"{"total":1,"currency":"EUR"}"#;
    let cases: [(&[_], &str, &str); 16] = [
        (&[("x-event", "old")], total, &format!("new {cast}")),
        (&[("x-event", "any")], total, &format!("any {total}")),
        (
            &[("ce_type", "com.shop.order.v1.0")],
            total,
            &format!("com.shop.order.v1.1 {cast}"),
        ),
        (
            &[],
            &envelope(0, total),
            &format!("application/cloudevents+json {}", envelope(1, cast)),
        ),
        (&[], &iglu(0, total), &iglu(1, cast)),
        (
            &[],
            r#"{"type":"/order/1.0.7","total":1}"#,
            r#"{"type":"/order/1.1.0","total":1,"currency":"EUR"}"#,
        ),
        (&[], &iglu(0, r#"{"total":1001}"#), "denied"),
        (&[], &iglu(0, r#"{"total":-1}"#), "schema_violation"),
        (
            &[],
            &iglu(0, r#"{"total":1},"total":5000"#),
            "malformed: a body that names its type in `schema`",
        ),
        (&[("x-event", "theirs")], total, "denied"),
        (
            &[("x-event", "theirs"), ("gts-type", V1_0)],
            total,
            "invalid_id",
        ),
        (
            &[("x-event", "old"), ("x-event", "new")],
            total,
            "invalid_id",
        ),
        (
            &[("x-event", "other"), ("gts-type", V1_0)],
            total,
            "invalid_id: `X-Event` holds \"other\"",
        ),
        (
            &[("ce-type", "com.shop.order.v1.0~x.y.z.w.v1.0")],
            total,
            "missing_id: `type` holds \"com.shop",
        ),
        (
            &[("ce-type", "com.shop.refund.v1.0")],
            total,
            "pending gts.abc.shop._.refund.v1.0~",
        ),
        (
            &[("x-frozen", "old")],
            total,
            "cast_failed: `events.names` has no name for gts.abc.shop._.order.v1.1~",
        ),
    ];
    for (headers, body, expected) in cases {
        let found = outcome(headers, body);
        assert!(found.starts_with(expected), "{headers:?} {body}: {found}");
    }
}

#[test]
fn a_mapping_that_cannot_work_is_a_fault() {
    let cases = [
        ("{ types: {} }", "give one of"),
        ("{ header: a, field: b, types: {} }", "give one of"),
        ("{ header: gts-kind, types: {} }", "does not pass"),
        (
            "{ header: a, types: { x: gts.a.b._.c.v1 } }",
            "end it with `~`",
        ),
        ("{ header: a, types: { x: order } }", "is no GTS type"),
        (
            "{ header: a, types: { x: 'gts.a.b._.c.v{major}~' } }",
            "has no `{major}`",
        ),
        (
            "{ header: a, types: { '{name}_v1': gts.a.b._.c.v1~ } }",
            "marks the end of `{name}`",
        ),
        (
            "{ header: a, types: { 'a{': gts.a.b._.c.v1~ } }",
            "starts no placeholder",
        ),
    ];
    for (entry, expected) in cases {
        let fault = settings(&format!("names: [{entry}]")).unwrap_err();
        assert!(
            fault.contains(expected) && fault.contains("test.yaml:1"),
            "{entry}: {fault}"
        );
    }
}
