//! How the engine reads CloudEvents, whatever carried them.

use serde_json::{Value, json};

use super::platform::*;

const STRUCTURED: &str = "content-type=application/cloudevents+json; charset=utf-8";
const DOWNCAST: &str = "{name: old, match: 'gts.*', sink: out, cast: v1.0}";

fn envelope(more: Value) -> Value {
    let mut envelope =
        json!({ "specversion": "1.0", "id": "1", "source": "/shop", "type": ORDER_1 });
    envelope
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    envelope
}

#[test]
fn the_schema_and_the_predicates_apply_to_the_data() {
    let project = platform(
        &format!("{EMIT_ALL}, {{deny: [emit], match: 'gts.*[amount=13]'}}"),
        ROUTE_ALL,
    );
    for (more, expected) in [
        (
            json!({ "data": { "amount": 1 }, "amount": 1, "tenant": "a", "subject": null, "data_base64": null }),
            "all>all",
        ),
        (json!({ "data": { "amount": "1" } }), "schema_violation"),
        (json!({ "data": { "amount": 13 } }), "denied"),
        (json!({ "data_base64": "eyJhbW91bnQiOjEzfQ==" }), "denied"),
        (json!({ "data": {}, "data_base64": "e30=" }), "malformed"),
        (
            json!({ "data": {}, "payload": { "amount": 13 } }),
            "malformed",
        ),
        (json!({ "data": {}, "orderNumber": 1 }), "malformed"),
        (json!({ "data": {}, "ratio": 0.5 }), "malformed"),
        (
            json!({ "data": {}, "time": "2026-01-01 10:00:00Z" }),
            "malformed",
        ),
        (
            json!({ "data": {}, "time": "2026-01-01T10:00:00.5+01:00" }),
            "all>all",
        ),
        (json!({ "data": {}, "gtsId": PARCEL }), "invalid_id"),
        (json!({ "data": {}, "id": PARCEL }), "invalid_id"),
        (json!({ "data": {}, "specversion": "0.3" }), "malformed"),
        (
            json!({ "data": {}, "type": "com.example.order" }),
            "missing_id",
        ),
        (json!({ "data": {}, "dataschema": PARCEL }), "invalid_id"),
        (json!({ "data": { "type": PARCEL } }), "invalid_id"),
    ] {
        for headers in [&[STRUCTURED][..], &[]] {
            assert_eq!(
                brief(&verdict(
                    &project,
                    headers,
                    envelope(more.clone()).to_string()
                )),
                expected,
                "{more} {headers:?}"
            );
        }
    }
}

#[test]
fn a_cast_updates_the_attributes_that_name_the_type() {
    let project = platform(EMIT_ALL, DOWNCAST);
    let sent = envelope(
        json!({ "dataschema": format!("gts://{ORDER_1}"), "data": { "amount": 1, "channel": "web" } }),
    );
    let cast = envelope(
        json!({ "type": ORDER_0, "dataschema": format!("gts://{ORDER_0}"), "data": { "amount": 1 } }),
    );
    assert_eq!(
        verdict(&project, &[STRUCTURED], sent.to_string())["deliveries"][0]["event"],
        cast
    );

    let schema = format!("ce-dataschema={}", ORDER_1.replace('~', "%7E"));
    let binary = verdict(
        &project,
        &[
            "ce-specversion=1.0",
            "ce-id=1",
            "ce-source=/",
            "ce-type=com.example.order",
            &schema,
        ],
        "{}",
    );
    let headers = &binary["deliveries"][0]["headers"];
    assert_eq!(
        (&headers["ce-type"], &headers["ce-dataschema"]),
        (&json!("com.example.order"), &json!(ORDER_0))
    );
}

#[test]
fn a_conflicting_type_is_rejected_in_every_spelling_of_an_attribute() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    for name in ["ce-type", "CE_TYPE", "ce_dataschema"] {
        assert_eq!(
            brief(&verdict(
                &project,
                &[&format!("{name}={PARCEL}")],
                event(ORDER, "")
            )),
            "invalid_id",
            "{name}"
        );
    }
    assert_eq!(
        brief(&verdict(
            &project,
            &["ce-specversion=1.0", &format!("ce-type={PARCEL}")],
            "{}"
        )),
        "malformed"
    );
}

#[test]
fn a_forbidden_event_does_not_pass_with_a_good_one_in_its_data() {
    let project = platform(
        &format!("{EMIT_ALL}, {{deny: [emit], match: 'gts.*[stolen=true]'}}"),
        ROUTE_ALL,
    );
    for more in [
        json!({ "data": {}, "stolen": true }),
        json!({ "data": { "amount": 1 }, "amount": "7" }),
    ] {
        assert_eq!(
            brief(&verdict(&project, &[], envelope(more).to_string())),
            "malformed"
        );
    }
}

#[test]
fn the_attributes_of_binary_mode_are_verified() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let kind = format!("ce-type={PARCEL}");
    for (more, expected) in [
        (
            &["ce-specversion=1.0", "ce-subject=\"a \\\"b\\\"\""][..],
            "all>all",
        ),
        (&[], "malformed"),
        (&["ce-specversion=1.0", "ce-tenant=%ff"], "malformed"),
        (&["ce-specversion=1.0", "ce-time=today"], "malformed"),
        (&["ce-specversion=1.0", "ce_id=2"], "malformed"),
        (
            &[
                "ce-specversion=1.0",
                "ce-datacontenttype=application/cloudevents+json",
            ],
            "malformed",
        ),
    ] {
        let headers = [&["ce-id=1", "ce-source=/", &kind], more].concat();
        assert_eq!(
            brief(&verdict(&project, &headers, "{}")),
            expected,
            "{more:?}"
        );
    }
}
