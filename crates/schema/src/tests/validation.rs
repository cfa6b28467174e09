//! Validation of JSON events.

use super::*;

fn only(schema: Value) -> Arc<Type> {
    type_of(&load_valid([named(BASE, schema)]), BASE)
}

#[test]
fn numbers_of_any_size_are_compared_exactly() {
    let cases = [
        (
            json!({"maximum": 9007199254740992_u64}),
            "9007199254740992",
            "9007199254740993",
        ),
        (json!({"maximum": 100}), "1e2", "100.00000000000000000001"),
        (json!({"exclusiveMinimum": 0}), "1e-400", "-0.0"),
        (
            json!({"minimum": 0}),
            "1e999999999999999999999",
            "-1e-999999999999",
        ),
        (
            json!({"type": "integer"}),
            "123456789012345678901234567890",
            "1.00000000000000000001",
        ),
        (json!({"multipleOf": 0.01}), "19.99", "19.991"),
        (json!({"multipleOf": 2}), "1e999999999", "9007199254740993"),
        (json!({"multipleOf": 10}), "0.0", "5"),
        (json!({"multipleOf": 1.5}), "-450e-2", "1e999999999"),
        (json!({"const": 1}), "1.0", "1.00000000000000000001"),
        (
            json!({"enum": [[1], "a"]}),
            "[1e0]",
            "[1.00000000000000000001]",
        ),
        (
            json!({"uniqueItems": true}),
            "[18446744073709551616, 18446744073709551617]",
            "[1, 1.0]",
        ),
    ];
    for (schema, good, bad) in cases {
        let compiled = only(schema.clone());
        assert!(accepts(&compiled, good), "{schema} refuses {good}");
        assert!(!accepts(&compiled, bad), "{schema} accepts {bad}");
    }
}

#[test]
fn formats_are_asserted_in_every_draft_unless_they_are_annotations() {
    for draft in [
        "http://json-schema.org/draft-07/schema#",
        "https://json-schema.org/draft/2020-12/schema",
    ] {
        for (format, bad) in [
            ("uuid", "7a1d2f34"),
            ("date-time", "2025-02-30T00:00:00Z"),
            ("email", "nobody"),
            ("duration", "30"),
        ] {
            let schema = named(BASE, json!({"$schema": draft, "format": format}));
            let event = json!(bad).to_string();
            assert_eq!(
                violations(&type_of(&load_valid([schema.clone()]), BASE), &event),
                [format!("must be a valid {format}")]
            );
            assert!(accepts(
                &type_of(&extend(&Catalog::new(Formats::Annotate), [schema]).0, BASE),
                &event
            ));
        }
    }
}

#[test]
fn violations_name_the_path_and_the_constraint_but_not_the_value() {
    let compiled = only(json!({
        "type": "object", "required": ["id"], "additionalProperties": false,
        "properties": {
            "id": {}, "a/b": {"items": {"minimum": 1}}, "state": {"enum": ["on", "off"]},
            "address": {"anyOf": [{"type": "object", "required": ["city"]}, {"type": "null"}]},
            "code": {"oneOf": [{"minLength": 9}, {"pattern": "^x"}]}
        }
    }));
    let mut found = violations(
        &compiled,
        r#"{"a/b": [1, 0], "state": "secret", "address": {}, "code": "secret", "more": 1}"#,
    );
    found.sort();
    let expected = [
        "/address: the required property \"city\" is missing",
        "/a~1b/1: must be at least 1",
        "/code: must match exactly one of the alternatives in `oneOf`",
        "/more: the property \"more\" is not allowed",
        "/state: must be one of \"on\", \"off\"",
        "the required property \"id\" is missing",
    ];
    assert_eq!(found, expected);
}

#[test]
fn the_list_of_violations_is_bounded() {
    let compiled = only(json!({"items": {"type": "string"}}));
    for (items, expected) in [(100, 10), (100_000, 1)] {
        assert_eq!(
            violations(&compiled, &json!(vec![0; items]).to_string()).len(),
            expected
        );
    }
}

#[test]
fn the_whole_chain_holds_even_without_a_reference_to_the_base() {
    let catalog = load_valid([
        named(BASE, json!({"required": ["a"]})),
        named(DERIVED, json!({"required": ["b"]})),
    ]);
    for (event, expected) in [
        (r#"{"a":1,"b":1}"#, true),
        (r#"{"b":1}"#, false),
        (r#"{"a":1}"#, false),
    ] {
        assert_eq!(
            accepts(&type_of(&catalog, DERIVED), event),
            expected,
            "{event}"
        );
    }
}

#[test]
fn a_base_that_is_also_referred_to_is_validated_once() {
    for closing in ["additionalProperties", "unevaluatedProperties"] {
        let catalog = load_valid([
            named(BASE, json!({"required": ["a"]})),
            named(DERIVED, json!({"allOf": [{"$ref": BASE}], closing: true})),
        ]);
        assert_eq!(violations(&type_of(&catalog, DERIVED), "{}").len(), 1);
    }
}

#[test]
fn an_abstract_type_passes_no_event_but_its_derived_types_do() {
    let catalog = load_valid([
        named(BASE, json!({"x-gts-abstract": true})),
        named(DERIVED, json!({})),
    ]);
    assert!(violations(&type_of(&catalog, BASE), "{}")[0].contains("is abstract"));
    assert!(accepts(&type_of(&catalog, DERIVED), "{}"));
    assert!(!accepts(
        &type_of(&catalog, DERIVED),
        r#"{"x-gts-traits": {}}"#
    ));
}

#[test]
fn an_inherited_self_reference_is_the_events_own_type() {
    const MINOR: &str = "gts.t.p.n.base.v1~t.p.n.derived.v1.2~";
    let catalog = load_valid([
        named(BASE, json!({"x-gts-ref": "/$id"})),
        named(MINOR, json!({"$ref": BASE})),
    ]);
    let cases = [
        (MINOR.to_owned(), true),
        (DERIVED.to_owned(), true),
        (format!("{MINOR}t.p.n.one.v1"), true),
        (format!("{MINOR}7a1d2f34-5678-49ab-9012-abcdef123456"), true),
        (format!("{MINOR}junk"), false),
        (format!("{MINOR}t.p.n.deeper.v1~"), false),
        (BASE.to_owned(), false),
        (format!("{BASE}t.p.n.derived.v1.3~"), false),
        (format!("{BASE}t.p.n.sibling.v1~"), false),
    ];
    for (value, expected) in cases {
        assert_eq!(
            accepts(&type_of(&catalog, MINOR), &json!(value).to_string()),
            expected,
            "{value}"
        );
    }
}

#[test]
fn a_self_reference_outside_the_chain_is_also_a_nested_entitys_type() {
    let part = named(OLD, json!({"properties": {"id": {"x-gts-ref": "/$id"}}}));
    let catalog = load_valid([
        part,
        named(
            BASE,
            json!({"allOf": [{"$ref": OLD}], "properties": {"part": {"$ref": OLD}}}),
        ),
    ]);
    let cases = [
        (json!({"id": BASE}), true),
        (json!({"id": OLD}), false),
        (json!({"part": {"id": BASE}}), true),
        (json!({"part": {"id": format!("{OLD}t.p.n.one.v1")}}), true),
        (json!({"part": {"id": NEW}}), false),
    ];
    for (event, expected) in cases {
        assert_eq!(
            accepts(&type_of(&catalog, BASE), &event.to_string()),
            expected,
            "{event}"
        );
    }
}

#[test]
fn gts_references_are_validated_by_their_form() {
    let (kind, instance) = ("gts.t.p.n.role.v1~", "gts.t.p.n.role.v1~t.p.n.admin.v1");
    let cases = [
        ("x-gts-ref", "gts.*", kind, "gts.t.p"),
        ("x-gts-ref", kind, instance, "gts.t.p.n.role.v10~"),
        ("x-gts-ref", "gts.t.p.*", instance, "gts.t.pp.n.role.v1~"),
        ("x-gts-ref", "/$defs/role/const", instance, BASE),
        ("x-gts-ref", "./$defs/alias", instance, BASE),
        ("x-gts-type-ref", kind, kind, instance),
        ("x-gts-instance-ref", kind, instance, kind),
        ("x-gts-pattern-ref", "gts.t.*", "gts.t.p.*", "gts.*"),
    ];
    for (keyword, operand, good, bad) in cases {
        let compiled = only(
            json!({keyword: operand, "$defs": {"role": {"const": kind}, "alias": {"x-gts-ref": kind}}}),
        );
        assert!(
            accepts(&compiled, &json!(good).to_string()),
            "{keyword} {operand} refuses {good}"
        );
        assert!(
            !accepts(&compiled, &json!(bad).to_string()),
            "{keyword} {operand} accepts {bad}"
        );
        assert!(accepts(&compiled, "7"));
    }
}

#[test]
fn a_local_reference_resolves_in_its_own_document() {
    let catalog = load_valid([
        named(
            BASE,
            json!({"properties": {"a": {"$ref": "#/$defs/it"}}, "$defs": {"it": {"type": "string"}}}),
        ),
        named(
            OLD,
            json!({
                "allOf": [{"$ref": format!("gts://{BASE}")}],
                "properties": {"b": {"$ref": "#/$defs/it"}, "c": {"$ref": format!("{BASE}#/$defs/it")}},
                "$defs": {"it": {"type": "integer"}}
            }),
        ),
    ]);
    for (event, expected) in [
        (r#"{"a":"x","b":1,"c":"x"}"#, true),
        (r#"{"a":1}"#, false),
        (r#"{"b":"x"}"#, false),
        (r#"{"c":1}"#, false),
    ] {
        assert_eq!(accepts(&type_of(&catalog, OLD), event), expected, "{event}");
    }
}

#[test]
fn merged_schemas_accept_what_jsonschema_accepts_unmerged() {
    let mut random = generated::Generator::new(7);
    let mut verdicts = [0, 0];
    for _ in 0..600 {
        let first = random.schema(3);
        let mut second = first.clone();
        (0..3).for_each(|_| random.change(&mut second, 3));
        let schema = json!({"allOf": [first, second]});
        let cyclic = random.with_references(&schema, true);
        let (ours, theirs) = (
            only(cyclic.clone()),
            jsonschema::validator_for(&cyclic).unwrap(),
        );
        for round in 0..30 {
            let event = if round % 3 == 0 {
                random.value(2)
            } else {
                random.event(&schema)
            };
            let expected = theirs.is_valid(&event);
            assert_eq!(
                accepts(&ours, &event.to_string()),
                expected,
                "{cyclic} on {event}"
            );
            verdicts[usize::from(expected)] += 1;
        }
    }
    assert!(verdicts.iter().all(|count| *count > 500), "{verdicts:?}");
}

#[test]
fn an_example_fits_the_whole_chain_and_names_its_type() {
    let base = json!({"required": ["at"], "properties": {"type": {"type": "string"}, "at": {"type": "string", "format": "date"}}, "additionalProperties": false});
    let catalog = load_valid([named(BASE, base), named(DERIVED, json!({}))]);
    assert_eq!(
        type_of(&catalog, DERIVED).example(),
        Some(json!({"at": "2025-01-31", "type": DERIVED}))
    );
}

#[test]
fn a_host_name_may_have_two_hyphens_in_a_row() {
    for (format, text, is_valid) in [
        ("hostname", "eu--shop.example", true),
        ("hostname", "eu--.example", false),
        ("hostname", "-u--shop.example", false),
        ("hostname", "xn--X.example", false),
        ("email", "a@eu--shop.example", true),
        ("email", "a..b@eu--shop.example", false),
    ] {
        let catalog = load_valid([named(OLD, json!({ "format": format }))]);
        assert_eq!(
            accepts(&type_of(&catalog, OLD), &json!(text).to_string()),
            is_valid,
            "{text}"
        );
    }
}
