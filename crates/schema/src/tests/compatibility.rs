//! Compatibility between minors, by the specification's table and by `strict`.

use super::*;
use crate::json::budget;
use crate::{Mode, Report, Rules, compare, is_cleanly_compatible};

fn report(old: &Value, new: &Value, rules: Rules) -> Report {
    let (_, old, new) = minors(old, new);
    let report = compare(&old, &new, rules).unwrap();
    let has_warning = report.changes.iter().any(|change| change.warning.is_some());
    for mode in [Mode::Backward, Mode::Forward] {
        assert_eq!(
            is_cleanly_compatible(&old, &new, rules, mode),
            report.satisfies(mode) && !has_warning,
            "{mode}: {report:#?}"
        );
    }
    report
}

fn verdict(report: &Report) -> &'static str {
    match (report.backward, report.forward) {
        (true, true) => "full",
        (true, false) => "backward",
        (false, true) => "forward",
        (false, false) => "none",
    }
}

fn object(properties: Value, required: &[&str], is_open: bool) -> Value {
    json!({"type": "object", "properties": properties, "required": required, "additionalProperties": is_open})
}

fn having(property: Value) -> Value {
    object(json!({"a": property}), &[], true)
}

/// The rows of the table but for references: old, new, and the verdicts of `spec` and `strict`.
fn rows() -> Vec<(&'static str, Value, Value, &'static str, &'static str)> {
    let none = |is_open| object(json!({}), &[], is_open);
    let optional = |is_open| object(json!({"a": {"type": "string"}}), &[], is_open);
    let required = object(json!({"a": {"type": "string"}}), &["a"], true);
    let (few, many) = (
        having(json!({"enum": ["x", "y"]})),
        having(json!({"enum": ["x", "y", "z"]})),
    );
    let (integer, number) = (
        having(json!({"type": "integer"})),
        having(json!({"type": "number"})),
    );
    let (low, high) = (
        having(json!({"type": "number", "maximum": 5})),
        having(json!({"type": "number", "maximum": 9})),
    );
    vec![
        (
            "adding an optional property, open",
            none(true),
            optional(true),
            "full",
            "full",
        ),
        (
            "removing an optional property, open",
            optional(true),
            none(true),
            "full",
            "full",
        ),
        (
            "updating a description",
            having(json!({"description": "a"})),
            having(json!({"description": "b", "examples": [1]})),
            "full",
            "full",
        ),
        (
            "adding an optional property, closed",
            none(false),
            optional(false),
            "backward",
            "backward",
        ),
        (
            "required to optional",
            required.clone(),
            optional(true),
            "backward",
            "backward",
        ),
        (
            "removing an enum value",
            many.clone(),
            few.clone(),
            "backward",
            "forward",
        ),
        (
            "widening a number",
            integer.clone(),
            number.clone(),
            "backward",
            "backward",
        ),
        (
            "relaxing a constraint",
            low.clone(),
            high.clone(),
            "backward",
            "backward",
        ),
        (
            "removing an optional property, closed",
            optional(false),
            none(false),
            "forward",
            "forward",
        ),
        (
            "optional to required",
            optional(true),
            required.clone(),
            "forward",
            "forward",
        ),
        ("adding an enum value", few, many, "forward", "backward"),
        (
            "narrowing a number",
            number,
            integer.clone(),
            "forward",
            "forward",
        ),
        ("tightening a constraint", high, low, "forward", "forward"),
        (
            "adding a required property",
            none(true),
            required.clone(),
            "none",
            "forward",
        ),
        (
            "removing a required property",
            required.clone(),
            none(true),
            "none",
            "backward",
        ),
        (
            "renaming a property",
            required,
            object(json!({"b": {"type": "string"}}), &["b"], true),
            "none",
            "none",
        ),
        ("changing a type", integer, optional(true), "none", "none"),
    ]
}

#[test]
fn each_row_of_the_table_holds_at_any_depth_and_through_references() {
    type Place = (&'static str, fn(&Value) -> Value);
    let places: [Place; 5] = [
        ("/", Value::clone),
        ("/p/*/", |inner| {
            object(
                json!({"p": {"type": "array", "items": inner}}),
                &["p"],
                false,
            )
        }),
        (
            "/",
            |inner| json!({"allOf": [{"type": "object"}, {"allOf": [inner]}]}),
        ),
        (
            "/p/",
            |inner| json!({"properties": {"p": {"$ref": "#/$defs/it"}, "self": {"$ref": "#"}}, "$defs": {"it": inner}}),
        ),
        (
            "/p/",
            |inner| json!({"properties": {"p": {"anyOf": [inner, {"type": "null"}]}}}),
        ),
    ];
    for (name, old, new, by_spec, by_strict) in rows() {
        for (path, place) in places {
            for (rules, expected) in [(Rules::Spec, by_spec), (Rules::Strict, by_strict)] {
                let report = report(&place(&old), &place(&new), rules);
                assert_eq!(
                    verdict(&report),
                    expected,
                    "{name} at {path} by {rules:?}: {report:#?}"
                );
                assert_eq!(
                    report.counterexample.is_some(),
                    expected != "full",
                    "{name} at {path} by {rules:?}: {report:#?}"
                );
                assert!(
                    report
                        .changes
                        .iter()
                        .all(|change| change.path.starts_with(path)),
                    "{name}: {report:#?}"
                );
            }
        }
    }
}

#[test]
fn a_reference_may_move_to_another_minor_by_the_table_but_strict_looks_inside() {
    let [first, second] = ["gts.t.p.n.part.v1.0~", "gts.t.p.n.part.v1.1~"];
    let catalog = load_valid([
        named(first, json!({"type": "integer"})),
        named(second, json!({"type": "number"})),
        named(OLD, having(json!({"$ref": first}))),
        named(NEW, having(json!({"$ref": second}))),
    ]);
    for (rules, expected) in [(Rules::Spec, "full"), (Rules::Strict, "backward")] {
        assert_eq!(
            verdict(&compare(&type_of(&catalog, OLD), &type_of(&catalog, NEW), rules).unwrap()),
            expected
        );
    }
}

#[test]
fn the_enum_rows_warn_with_an_event() {
    let mut report = report(
        &having(json!({"enum": ["x", "y"]})),
        &having(json!({"enum": ["x"]})),
        Rules::Spec,
    );
    report.focus(Mode::Backward);
    assert!(report.satisfies(Mode::Backward) && report.changes[0].warning.is_some());
    assert_eq!(report.counterexample, Some(json!({"a": "y"})));
}

#[test]
fn the_counterexample_follows_the_mode() {
    let mut report = report(
        &having(json!({"type": "string"})),
        &having(json!({"type": "boolean"})),
        Rules::Strict,
    );
    for (mode, expected) in [
        (Mode::Backward, json!({"a": "a"})),
        (Mode::Forward, json!({"a": true})),
    ] {
        report.focus(mode);
        assert_eq!(report.counterexample, Some(expected));
    }
}

#[test]
fn changes_beyond_the_table_are_classified_with_their_path() {
    let tagged = |tags: &[&str]| json!({"oneOf": tags.iter().map(|tag| object(json!({"k": {"const": tag}}), &["k"], true)).collect::<Value>()});
    let cases = [
        (json!({"const": OLD}), json!({"const": NEW}), "full", "full"),
        (
            json!({"x-gts-ref": "/$id"}),
            json!({"x-gts-ref": "/$id"}),
            "full",
            "full",
        ),
        (
            json!({"x-gts-ref": format!("{OLD}*")}),
            json!({"x-gts-ref": format!("{NEW}*")}),
            "full",
            "full",
        ),
        (json!({"const": "x"}), json!({"const": "y"}), "none", "none"),
        (
            json!({"type": "string"}),
            json!({"type": "string", "enum": ["x"]}),
            "forward",
            "forward",
        ),
        (
            json!({"x-gts-ref": "gts.t.*"}),
            json!({"x-gts-ref": "gts.*"}),
            "backward",
            "backward",
        ),
        (
            json!({"type": "string"}),
            json!({"type": ["string", "null"]}),
            "backward",
            "backward",
        ),
        (
            json!({"type": "string"}),
            json!({"anyOf": [{"type": "string"}, {"type": "null"}]}),
            "backward",
            "backward",
        ),
        (
            json!({"type": ["string", "null"]}),
            json!({"oneOf": [{"type": "string"}, {"type": "null"}]}),
            "full",
            "full",
        ),
        (
            tagged(&["x", "y"]),
            tagged(&["y", "z", "x"]),
            "backward",
            "backward",
        ),
        (
            json!({"oneOf": [{"minimum": 5}, {"maximum": 1}]}),
            json!({"oneOf": [{"minimum": 0}, {"maximum": 1}]}),
            "none",
            "none",
        ),
        (
            json!({"pattern": "^[a-z]+$"}),
            json!({"pattern": "^[a-z0-9]+$"}),
            "backward",
            "backward",
        ),
        (
            json!({"pattern": "^a"}),
            json!({"pattern": "^b"}),
            "none",
            "none",
        ),
        (
            json!({"format": "uuid"}),
            json!({"format": "email"}),
            "none",
            "none",
        ),
        (
            json!({"multipleOf": 2}),
            json!({"multipleOf": 4}),
            "forward",
            "forward",
        ),
        (
            json!({"minimum": 1}),
            json!({"exclusiveMinimum": 1}),
            "forward",
            "forward",
        ),
        (json!({"maxLength": 3}), json!({}), "backward", "backward"),
        (
            json!({"type": "array"}),
            json!({"type": "array", "uniqueItems": true}),
            "forward",
            "forward",
        ),
        (json!({}), json!({"not": {"const": 7}}), "none", "forward"),
        (
            json!({"not": {"const": 6}}),
            json!({"not": {"const": 7}}),
            "none",
            "none",
        ),
        (
            json!({"additionalProperties": {"type": "integer"}}),
            json!({"additionalProperties": {"type": "number"}}),
            "backward",
            "backward",
        ),
        (
            json!({"additionalProperties": {"type": "integer"}}),
            json!({"additionalProperties": {"type": "integer"}, "properties": {"b": {"type": "string"}}}),
            "none",
            "none",
        ),
        (
            json!({"unevaluatedProperties": false}),
            json!({"unevaluatedProperties": false, "allOf": [{"properties": {"b": {}}}]}),
            "backward",
            "backward",
        ),
        (
            json!({"type": "object"}),
            json!({"type": "object", "additionalProperties": false}),
            "forward",
            "full",
        ),
    ];
    for (old, new, by_spec, by_strict) in cases {
        for (rules, expected) in [(Rules::Spec, by_spec), (Rules::Strict, by_strict)] {
            let report = report(&having(old.clone()), &having(new.clone()), rules);
            assert_eq!(
                verdict(&report),
                expected,
                "{old} to {new} by {rules:?}: {report:#?}"
            );
            assert_eq!(
                report.counterexample.is_some(),
                expected != "full",
                "{old} to {new} by {rules:?}: {report:#?}"
            );
            assert!(
                report
                    .changes
                    .iter()
                    .all(|change| change.path.starts_with("/a")),
                "{report:#?}"
            );
        }
    }
}

#[test]
fn a_union_of_hundreds_of_tagged_objects_can_grow() {
    let union = |count: usize| json!({"oneOf": (0..count).map(|tag| object(json!({"k": {"const": tag.to_string()}}), &["k"], true)).collect::<Value>()});
    assert_eq!(
        verdict(&report(&union(400), &union(401), Rules::Strict)),
        "backward"
    );
}

#[test]
fn a_type_that_becomes_abstract_reads_no_old_event() {
    assert_eq!(
        verdict(&report(
            &json!({}),
            &json!({"x-gts-abstract": true}),
            Rules::Spec
        )),
        "forward"
    );
}

#[test]
fn a_change_too_deep_to_follow_is_refused_and_never_passed() {
    let deep = |levels: usize, leaf: &str| {
        let level = |index| {
            (
                format!("d{index}"),
                json!({"properties": {"p": {"$ref": format!("#/$defs/d{}", index + 1)}}}),
            )
        };
        let definitions: Value = (0..levels)
            .map(level)
            .chain([(format!("d{levels}"), json!({"type": leaf}))])
            .collect();
        json!({"$ref": "#/$defs/d0", "$defs": definitions})
    };
    for levels in [100, 300] {
        assert_eq!(
            verdict(&report(
                &deep(levels, "string"),
                &deep(levels, "integer"),
                Rules::Spec
            )),
            "none"
        );
        assert_eq!(
            verdict(&report(
                &deep(levels, "string"),
                &deep(levels, "string"),
                Rules::Spec
            )),
            "full"
        );
    }
}

/// An object with the optional strings `p0`, `p1` and so on.
fn wide(count: usize, is_open: bool) -> Value {
    let properties = (0..count).map(|n| (format!("p{n}"), json!({"type": "string"})));
    object(properties.collect(), &[], is_open)
}

#[test]
fn an_unchanged_or_added_property_costs_a_few_steps() {
    for is_open in [true, false] {
        let (_, old, new) = minors(&wide(500, is_open), &wide(1000, is_open));
        // Comparing one property in full takes over 100 steps.
        let answer = budget::isolated(20 * 1000, || {
            is_cleanly_compatible(&old, &new, Rules::Spec, Mode::Backward)
        });
        assert_eq!(answer, Some(true));
    }
}

#[test]
fn one_breaking_change_among_many_harmless_ones_is_found() {
    let edits: [fn(&mut Value); 4] = [
        |new| new["properties"]["p7"]["maxLength"] = json!(1),
        |new| new["required"] = json!(["p7"]),
        |new| new["required"] = json!(["p37"]),
        |new| new["properties"]["p37"] = json!(false),
    ];
    for edit in edits {
        let mut new = wide(40, true);
        edit(&mut new);
        assert!(
            !report(&wide(20, true), &new, Rules::Spec).backward,
            "{new}"
        );
    }
    let typed = |mut schema: Value| {
        schema["additionalProperties"] = json!({"type": "string"});
        schema
    };
    let mut new = typed(wide(40, true));
    new["properties"]["p37"] = json!({"type": "integer"});
    assert!(!report(&typed(wide(20, true)), &new, Rules::Strict).backward);
}
