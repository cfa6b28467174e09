//! Casts between minors.

use super::*;
use crate::{CastPlan, Format};

fn cast(from: &Value, to: &Value, event: &str) -> Result<String, String> {
    let (catalog, from, to) = minors(from, to);
    let plan = catalog.cast_plan(&from, &to)?;
    let cast = plan.apply_json(
        scan(event.as_bytes()).unwrap().root(),
        &["type".to_owned(), "id".to_owned()],
    );
    cast.map(|cast| String::from_utf8(cast.body).unwrap())
        .map_err(|error| error.to_string())
}

#[test]
fn a_cast_changes_only_what_the_versions_differ_in() {
    let bare = json!({"type": "object"});
    let with_default = json!({"type": "object", "properties": {"n": {"default": 1}}});
    let nested = |inner: &Value| json!({"properties": {"p": inner}});
    let nullable = |inner: &Value| nested(&json!({"anyOf": [inner, {"type": "null"}]}));
    let tagged = |a: &Value| {
        json!({"oneOf": [
            {"required": ["k"], "properties": {"k": {"const": "b"}}, "type": "object"},
            {"required": ["k"], "properties": {"k": {"const": "a"}}, "allOf": [a]},
        ]})
    };
    let tree =
        |node: &Value| json!({"allOf": [node], "properties": {"kids": {"items": {"$ref": "#"}}}});
    let map = |value: &Value| json!({"additionalProperties": value});
    let prefixed = json!({"patternProperties": {"^x-": {}}, "additionalProperties": false});
    let cases = [
        (
            "numbers stay as written",
            bare.clone(),
            with_default.clone(),
            r#"{ "a": 9007199254740993, "b" : 1.50 }"#,
            r#"{ "a": 9007199254740993, "b" : 1.50,"n":1 }"#,
        ),
        (
            "null is not absent",
            bare.clone(),
            with_default.clone(),
            r#"{"n":null}"#,
            r#"{"n":null}"#,
        ),
        (
            "no parent is created",
            bare.clone(),
            nested(&with_default),
            "{}",
            "{}",
        ),
        (
            "what only the source declares goes",
            with_default.clone(),
            bare.clone(),
            r#"{"n":2,"m":3}"#,
            r#"{"m":3}"#,
        ),
        (
            "a closed target keeps only its own",
            bare.clone(),
            prefixed,
            r#"{"a":1,"x-b":2,"c":3}"#,
            r#"{"x-b":2}"#,
        ),
        (
            "through a nullable",
            nullable(&bare),
            nullable(&with_default),
            r#"{"p":{}}"#,
            r#"{"p":{"n":1}}"#,
        ),
        (
            "the branch that fits",
            tagged(&bare),
            tagged(&with_default),
            r#"{"k":"a"}"#,
            r#"{"k":"a","n":1}"#,
        ),
        (
            "and no other",
            tagged(&bare),
            tagged(&with_default),
            r#"{"k":"b"}"#,
            r#"{"k":"b"}"#,
        ),
        (
            "through recursion",
            tree(&with_default),
            tree(&bare),
            r#"{"kids":[{"n":1,"kids":[{"n":2}]}]}"#,
            r#"{"kids":[{"kids":[{}]}]}"#,
        ),
        (
            "in the values of a map",
            map(&bare),
            map(&with_default),
            r#"{"x":{},"y":{"n":2}}"#,
            r#"{"x":{"n":1},"y":{"n":2}}"#,
        ),
    ];
    for (name, from, to, event, expected) in cases {
        assert_eq!(cast(&from, &to, event).as_deref(), Ok(expected), "{name}");
    }
}

#[test]
fn a_cast_rewrites_the_events_own_identifier_and_no_other() {
    let schema = |own: &str| json!({"properties": {"meta": {"properties": {"kind": {"const": own}, "me": {"x-gts-ref": "/$id"}}}}});
    let uuid = "7a1d2f34-5678-49ab-9012-abcdef123456";
    let cases = [
        (
            json!({"type": OLD, "id": uuid, "about": OLD}),
            json!({"type": NEW, "id": uuid, "about": OLD}),
        ),
        (
            json!({"id": format!("{OLD}{uuid}")}),
            json!({"id": format!("{NEW}{uuid}")}),
        ),
        (
            json!({"id": format!("{OLD}t.p.n.one.v1.0")}),
            json!({"id": format!("{NEW}t.p.n.one.v1.0")}),
        ),
        (
            json!({"id": "gts.t.p.n.thing.v1.0"}),
            json!({"id": "gts.t.p.n.thing.v1.1"}),
        ),
        (json!({"type": "gts.t.p.n.thing.v1~"}), json!({"type": NEW})),
        (
            json!({"meta": {"kind": OLD, "me": OLD, "type": OLD}}),
            json!({"meta": {"kind": NEW, "me": NEW, "type": OLD}}),
        ),
    ];
    for (event, expected) in cases {
        assert_eq!(
            cast(&schema(OLD), &schema(NEW), &event.to_string()),
            Ok(expected.to_string())
        );
    }
}

#[test]
fn a_result_that_does_not_fit_the_target_is_an_error() {
    let error = cast(&json!({}), &json!({"required": ["a"]}), "{}").unwrap_err();
    assert_eq!(
        error,
        format!("it cannot be cast to {NEW}: the required property \"a\" is missing")
    );
}

#[test]
fn defaults_cannot_make_a_small_event_huge() {
    let padded = json!({"items": {"properties": {"a": {"default": "x".repeat(100_000)}}}});
    let error = cast(
        &json!({}),
        &padded,
        &json!(vec![json!({}); 10_000]).to_string(),
    )
    .unwrap_err();
    assert!(error.contains("the result is too large"), "{error}");
}

#[test]
fn a_json_result_may_have_twice_the_event_plus_one_mebibyte() {
    let filled = |length: usize| {
        let to = json!({"properties": {"a": {"default": "x".repeat(length)}}});
        cast(&json!({}), &to, "{}").map(|result| result.len())
    };
    let limit = 2 * "{}".len() + (1 << 20);
    let fitting = limit - r#"{"a":""}"#.len();
    assert_eq!(filled(fitting), Ok(limit));
    assert!(filled(fitting + 1).unwrap_err().contains("too large"));
}

/// Two minors in a binary format, and the plan of the cast between them.
fn binary_plan(format: Format, texts: [&str; 2]) -> (Arc<Type>, CastPlan) {
    let definitions = [OLD, NEW]
        .into_iter()
        .zip(texts)
        .map(|(name, text)| Definition::from_text(id(name).to_buf(), format, text).unwrap());
    let catalog = Catalog::default().extend(definitions, &mut Faults::default());
    let from = type_of(&catalog, OLD);
    let plan = catalog.cast_plan(&from, &type_of(&catalog, NEW)).unwrap();
    (from, plan)
}

/// An Avro array of records with an int `n` and `more` fields.
fn avro_items(n: &str, more: impl IntoIterator<Item = Value>) -> String {
    let fields: Value = std::iter::once(json!({"name": "n", "type": n}))
        .chain(more)
        .collect();
    json!({"type": "array", "items": {"type": "record", "name": "R", "fields": fields}}).to_string()
}

/// A body for [`avro_items`], with one byte for each item.
fn avro_body(items: usize) -> Vec<u8> {
    let mut body = Vec::new();
    prost::encoding::encode_varint(2 * items as u64, &mut body);
    body.resize(body.len() + items + 1, 0);
    body
}

#[test]
fn a_binary_cast_fails_if_its_result_grows_too_large() {
    let text = json!({"name": "s", "type": "string", "default": "x".repeat(100)});
    for (to, items, cause) in [
        (avro_items("int", [text]), 20_000, "twice the event's size"),
        (avro_items("double", []), 200_000, "twice the event's size"),
    ] {
        let (_, plan) = binary_plan(Format::Avro, [&avro_items("int", []), &to]);
        assert!(plan.apply_bytes(&avro_body(1000)).is_ok(), "{to}");
        let error = plan.apply_bytes(&avro_body(items)).unwrap_err().detail;
        assert!(error.contains(cause), "{to}: {error}");
    }
}

#[test]
fn a_predicate_reads_a_body_whose_whole_text_would_be_too_large() {
    let narrow = "syntax = 'proto3'; message M { repeated M a = 1; int32 n = 3; }";
    let wide = narrow.replace('}', &format!("string {} = 2; }}", "n".repeat(2000)));
    let body = [&b"\x0a\x00".repeat(5000)[..], b"\x18\x07"].concat();
    let (from, down) = binary_plan(Format::Protobuf, [&wide, narrow]);
    assert_eq!(from.decode(&body), Ok(None));
    let mut selection = crate::Selection::default();
    for path in ["n", "a[1].n"] {
        selection.add(&gts_gateway_id::AttrPath::parse(path).unwrap());
    }
    let selected = from.decode_selected(&body, &selection).unwrap().unwrap();
    assert_eq!(selected, r#"{"a":[null,{"n":0}],"n":7}"#);
    assert_eq!(down.apply_bytes(&body).unwrap().body, body);
}

#[test]
fn a_cast_stays_within_one_major() {
    for other in ["gts.t.p.n.thing.v2.0~", BASE] {
        let catalog = load_valid([named(OLD, json!({})), named(other, json!({}))]);
        let error = catalog
            .cast_plan(&type_of(&catalog, OLD), &type_of(&catalog, other))
            .unwrap_err();
        assert!(error.contains("within one major"), "{error}");
    }
}

#[test]
fn a_plan_knows_whether_it_can_fail() {
    let closed = |property: Value, required: &[&str]| json!({"properties": {"a": property}, "required": required, "additionalProperties": false});
    let empty = json!({"additionalProperties": false});
    let cases = [
        (closed(json!({}), &["a"]), empty.clone(), false),
        (empty.clone(), closed(json!({"default": 1}), &["a"]), false),
        (
            closed(json!({"const": OLD}), &[]),
            closed(json!({"const": NEW}), &[]),
            false,
        ),
        (empty.clone(), closed(json!({}), &["a"]), true),
        (
            empty,
            closed(json!({"type": "string", "default": 1}), &[]),
            true,
        ),
        (
            closed(json!({"enum": [1, 2]}), &[]),
            closed(json!({"enum": [1]}), &[]),
            true,
        ),
        (
            closed(json!({"maximum": 9}), &[]),
            closed(json!({"maximum": 5}), &[]),
            true,
        ),
    ];
    for (from, to, can_fail) in cases {
        let (catalog, source, target) = minors(&from, &to);
        let risks = catalog.cast_plan(&source, &target).unwrap().risks();
        assert_eq!(!risks.is_empty(), can_fail, "{from} to {to}: {risks:?}");
        assert!(
            risks.iter().all(|risk| risk.starts_with("/a: ")),
            "{risks:?}"
        );
    }
}
