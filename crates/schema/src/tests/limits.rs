//! Schemas and events that would stall or overflow a naive validator. Each test ends only if they do not.

use super::*;

/// A schema of `levels` definitions, each made by `level` from a reference to the next.
fn ref_chain(levels: usize, level: impl Fn(Value) -> Value) -> Value {
    let definitions = (0..levels).map(|index| {
        (
            format!("d{index}"),
            level(json!({"$ref": format!("#/$defs/d{}", index + 1)})),
        )
    });
    let definitions: Value = definitions
        .chain([(format!("d{levels}"), json!({"type": "string"}))])
        .collect();
    named(BASE, json!({"$ref": "#/$defs/d0", "$defs": definitions}))
}

fn is_over_budget(schema: Value, event: &str) -> bool {
    violations(&type_of(&load_valid([named(BASE, schema)]), BASE), event)
        .iter()
        .any(|violation| violation.contains("more work"))
}

#[test]
fn references_that_blow_up_are_refused() {
    let cases = [
        ref_chain(40, |next| json!({"allOf": [next, next]})),
        ref_chain(40, |next| json!({"anyOf": [next, next]})),
        ref_chain(40, |next| json!({"properties": {"a": next, "b": next}})),
        ref_chain(2000, |next| next),
    ];
    for schema in cases {
        let (_, faults) = load([schema]);
        assert!(
            faults.to_string().contains("its references blow up"),
            "{faults}"
        );
    }
}

#[test]
fn a_long_chain_of_nested_references_compiles_and_validates() {
    let catalog = load_valid([ref_chain(
        3000,
        |next| json!({"type": "array", "items": next}),
    )]);
    let nested = |leaf: &str| format!("{}{leaf}{}", "[".repeat(127), "]".repeat(127));
    assert!(
        accepts(&type_of(&catalog, BASE), &nested(""))
            && !accepts(&type_of(&catalog, BASE), &nested("1"))
    );
}

#[test]
fn recursion_that_doubles_with_each_level_of_an_event_ends() {
    let down = json!({"type": "array", "items": {"$ref": "#"}});
    let schemas = [
        json!({"anyOf": [{"allOf": [down], "minItems": 1}, down]}),
        json!({"oneOf": [{"allOf": [down], "minItems": 1}, down]}),
        json!({"allOf": [down, down], "if": down, "else": down}),
        json!({"anyOf": [down, down], "unevaluatedItems": false}),
    ];
    for schema in schemas {
        let compiled = type_of(&load_valid([named(BASE, schema)]), BASE);
        assert!(!accepts(
            &compiled,
            &format!("{}1{}", "[".repeat(120), "]".repeat(120))
        ));
    }
}

#[test]
fn a_recursive_schema_takes_an_event_of_the_greatest_depth() {
    let tree = json!({"anyOf": [{"type": "null"}, {"type": "array", "items": {"$ref": "#"}}]});
    let compiled = type_of(&load_valid([named(BASE, tree)]), BASE);
    let nested = |leaf: &str| format!("{}{leaf}{}", "[".repeat(127), "]".repeat(127));
    assert!(accepts(&compiled, &nested("null")) && !accepts(&compiled, &nested("1")));
}

#[test]
fn conditions_nested_at_each_level_do_not_overflow_the_stack() {
    let schema = (0..100).fold(
        json!({"items": {"$ref": "#"}}),
        |inner, _| json!({"if": true, "then": inner}),
    );
    assert!(is_over_budget(
        schema,
        &format!("{}{}", "[".repeat(127), "]".repeat(127))
    ));
}

#[test]
fn many_alternatives_times_many_items_run_out_of_budget() {
    let alternatives: Value = (0..2000)
        .rev()
        .map(|bound| json!({"minimum": bound}))
        .collect();
    assert!(is_over_budget(
        json!({"items": {"anyOf": alternatives}}),
        &json!(vec![0; 20_000]).to_string()
    ));
}

#[test]
fn a_pattern_that_backtracks_without_end_fails_the_event_even_under_not() {
    let (pattern, text) = (r"^(a|aa|(?=a)a)+\1b$", "a".repeat(200));
    assert!(is_over_budget(
        json!({"pattern": pattern}),
        &json!(text).to_string()
    ));
    assert!(is_over_budget(
        json!({"not": {"pattern": pattern}}),
        &json!(text).to_string()
    ));
    assert!(is_over_budget(
        json!({"patternProperties": {pattern: false}}),
        &json!({text: 1}).to_string()
    ));
}

#[test]
fn ordinary_patterns_are_decided_on_long_strings() {
    let long = "a".repeat(200_000);
    let cases = [
        ("^(a+)+$", long.as_str(), true),
        ("^(a+)+b$", &long, false),
        ("^(?!b)[a-z]+$", &long, true),
        (r"^P(?!$)(\d+D)?$", "P", false),
        (r"\ba", "é a", true),
    ];
    for (pattern, text, expected) in cases {
        let found = violations(
            &type_of(
                &load_valid([named(BASE, json!({"pattern": pattern}))]),
                BASE,
            ),
            &json!(text).to_string(),
        );
        assert_eq!(
            found,
            Vec::from_iter((!expected).then(|| format!("must match the pattern {pattern}")))
        );
    }
}

#[test]
fn a_pattern_that_is_huge_once_compiled_is_refused() {
    let (_, faults) = load([named(BASE, json!({"pattern": "((a{100}){100}){100}"}))]);
    assert!(
        faults.to_string().contains("too large once compiled"),
        "{faults}"
    );
}

#[test]
fn a_large_enum_behind_many_references_is_shared_or_refused() {
    let values: Vec<String> = (0..5000).map(|index| format!("v{index}")).collect();
    let schema = |property: &dyn Fn(usize) -> Value, count| {
        let properties: Value = (0..count)
            .map(|index| (format!("p{index}"), property(index)))
            .collect();
        named(
            BASE,
            json!({"properties": properties, "$defs": {"it": {"enum": values}}}),
        )
    };
    let compiled = type_of(
        &load_valid([schema(&|_| json!({"$ref": "#/$defs/it"}), 200)]),
        BASE,
    );
    assert!(accepts(&compiled, r#"{"p7":"v7"}"#) && !accepts(&compiled, r#"{"p7":"w"}"#));
    let (_, faults) = load([schema(
        &|index| json!({"$ref": "#/$defs/it", "maxLength": index}),
        2000,
    )]);
    assert!(
        faults.to_string().contains("its references blow up"),
        "{faults}"
    );
}
