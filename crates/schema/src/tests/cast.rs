//! Casts between minors.

use super::*;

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
    assert!(error.contains("more than 16 MiB"), "{error}");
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
