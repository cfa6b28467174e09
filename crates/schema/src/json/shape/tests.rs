//! Compares a shape with `jsonschema` on the same emitted schema.

use gts_gateway_event::json::scan;
use serde_json::{Value, json};

use super::Shape;
use super::format::NAMES;
use crate::json::full;

/// How many of `events` pass `schema`, which both must agree on.
fn agreed(schema: &Value, events: impl IntoIterator<Item = String>) -> usize {
    let shape = Shape::of(schema, &[].into()).unwrap();
    let validator = full::compile(schema, [].into()).unwrap();
    let passes = |event: &String| {
        let scanned = scan(event.as_bytes()).unwrap();
        let verdict = shape.accepts(scanned.root());
        assert_eq!(
            verdict,
            validator.is_valid(scanned.root()),
            "{schema}: {event}"
        );
        verdict
    };
    events.into_iter().filter(passes).count()
}

/// `text` as a JSON string, with each byte in turn dropped, doubled and replaced.
fn near(text: &str) -> Vec<String> {
    let mut near = vec![json!(text).to_string()];
    for at in 0..text.len() {
        let (before, after) = (&text.get(..at).unwrap(), &text.get(at + 1..).unwrap());
        let others = ('\0'..='\x7f').chain(['é']).map(String::from);
        for middle in others.chain([String::new(), text.get(at..=at).unwrap().repeat(2)]) {
            near.push(json!(format!("{before}{middle}{after}")).to_string());
        }
    }
    near
}

#[test]
fn the_usual_spellings_of_formats_pass_only_if_jsonschema_passes_them() {
    for (format, text) in [
        ("uuid", "7a1d2f34-5678-49ab-9012-ABCDEF123456"),
        ("date-time", "2026-03-14T09:26:53Z"),
        ("date-time", "2024-02-29T23:59:60Z"),
        ("date-time", "2026-12-31T20:50:50.125Z"),
        ("date-time", "2026-10-30T19:00:00+02:00"),
    ] {
        let near = near(text);
        let (all, passed) = (near.len(), agreed(&json!({ "format": format }), near));
        assert!(0 < passed && passed < all / 4, "{text}: {passed} of {all}");
    }
    let days = (0..14).flat_map(|month| (0..33).map(move |day| (month, day)));
    let days = days.map(|(month, day)| format!("\"2026-{month:02}-{day:02}T00:00:00Z\""));
    assert_eq!(agreed(&json!({ "format": "date-time" }), days), 365);
}

#[test]
fn every_format_is_validated_and_only_on_strings() {
    for format in NAMES {
        let events = [r#""\\ {(~""#, "7", "[]"].map(str::to_owned);
        assert_eq!(agreed(&json!({ "format": format }), events), 2, "{format}");
    }
}

#[test]
fn escapes_wide_characters_and_long_names_change_no_verdict() {
    let long = "a_name_that_is_longer_than_a_table_holds";
    for (schema, passing, failing) in [
        (
            json!({"minLength": 2, "maxLength": 2}),
            r#""😀\ud83d\ude00""#,
            r#""😀""#,
        ),
        (json!({"maxLength": 2}), r#""\u0061\u0062""#, r#""abc""#),
        (json!({"const": "é"}), r#""\u00e9""#, "1"),
        (json!({"enum": ["1", "a/b"]}), r#""a\/b""#, "1"),
        (json!({"type": ["integer", "null"]}), "1.0e1", "1.5"),
        (
            json!({"required": ["a"]}),
            r#"{"\u0061":1}"#,
            r#"{"b":{"a":1}}"#,
        ),
        (
            json!({"properties": {"a": false}}),
            r#"{"A":1}"#,
            r#"{"\u0061":1}"#,
        ),
        (
            json!({"required": ["a"], "additionalProperties": {"type": "null"}}),
            r#"{"a":null}"#,
            r#"{"a":1}"#,
        ),
        (
            json!({"required": [long]}),
            &format!(r#"{{"{long}":1}}"#),
            &format!(r#"{{"{long}s":1}}"#),
        ),
    ] {
        let verdicts = [passing, failing].map(|event| agreed(&schema, [event.to_owned()]));
        assert_eq!(verdicts, [1, 0], "{schema}");
    }
}

#[test]
fn a_keyword_that_it_does_not_know_leaves_the_whole_schema_to_jsonschema() {
    for schema in [
        json!({"properties": {"a": {"items": {"not": {}}}}}),
        json!({"prefixItems": [true], "items": false}),
        json!({"allOf": [{"patternProperties": {"a": true}, "additionalProperties": false}]}),
        json!({"format": "int64"}),
        json!({"const": 1}),
        json!({"minLength": 1 << 16}),
    ] {
        assert!(Shape::of(&schema, &[].into()).is_none(), "{schema}");
    }
}
