//! Traits along a chain.

use super::*;

fn base() -> Value {
    let properties = json!({"topicRef": {"type": "string", "x-gts-ref": "gts.t.p.n.topic.v1~"}, "retention": {"type": "string", "default": "P30D"}});
    let schema = json!({"type": "object", "properties": properties, "required": ["topicRef"], "additionalProperties": false});
    named(
        BASE,
        json!({"x-gts-abstract": true, "x-gts-traits-schema": schema}),
    )
}

const TOPIC: &str = "gts.t.p.n.topic.v1~t.p.n.orders.v1";

#[test]
fn traits_are_those_set_in_the_chain_and_the_defaults_of_the_rest() {
    let deeper = format!("{DERIVED}t.p.n.deeper.v1~");
    let catalog = load_valid([
        base(),
        named(
            DERIVED,
            json!({"allOf": [{"$ref": BASE}, {"x-gts-traits": {"topicRef": TOPIC}}]}),
        ),
        named(
            &deeper,
            json!({"x-gts-traits": {"retention": "P1D", "topicRef": TOPIC}}),
        ),
    ]);
    assert_eq!(
        type_of(&catalog, DERIVED).traits(),
        &json!({"topicRef": TOPIC, "retention": "P30D"})
    );
    assert_eq!(
        type_of(&catalog, &deeper).traits(),
        &json!({"topicRef": TOPIC, "retention": "P1D"})
    );
    assert!(catalog.types().all(|found| worst_severity(found) == "ok"));
}

#[test]
fn traits_must_fit_their_schema_and_stay_as_set() {
    let with_schema =
        |schema: Value| json!({"x-gts-traits": {"topicRef": TOPIC}, "x-gts-traits-schema": schema});
    let cases = [
        (
            json!({"items": {"x-gts-traits": {"topicRef": TOPIC}}}),
            "warning",
            "only at the top level",
        ),
        (
            json!({}),
            "warning",
            "leaves the trait `topicRef` unresolved",
        ),
        (
            json!({"x-gts-traits": {"topicRef": BASE}}),
            "error",
            "/topicRef: must be a GTS identifier that matches",
        ),
        (
            json!({"x-gts-traits": {"retention": 30}}),
            "error",
            "/retention: must be of type string",
        ),
        (
            json!({"x-gts-traits": {"topicRef": TOPIC, "other": 1}}),
            "error",
            "\"other\" is not allowed",
        ),
        (
            json!({"x-gts-traits": {"topicRef": TOPIC, "retention": "P1D"}, "allOf": [{"x-gts-traits": {"retention": "P2D"}}]}),
            "error",
            "cannot be overridden",
        ),
        (
            with_schema(json!({"properties": {"retention": {"default": "P1D"}}})),
            "error",
            "changes the default",
        ),
        (
            with_schema(json!({"properties": {"retention": {"type": "integer"}}})),
            "error",
            "no value of the trait",
        ),
        (
            with_schema(json!({"type": "integer"})),
            "error",
            "must have the type object",
        ),
    ];
    for (own, expected, cause) in cases {
        let (catalog, faults) = load([base(), named(DERIVED, own.clone())]);
        assert_eq!(
            worst_severity(&type_of(&catalog, DERIVED)),
            expected,
            "{own}: {faults}"
        );
        assert!(faults.to_string().contains(cause), "{own}: {faults}");
    }
}

#[test]
fn traits_need_a_schema_which_may_be_another_type() {
    let derived = named(DERIVED, json!({"x-gts-traits": {"a": 1}}));
    assert!(
        load([named(BASE, json!({})), derived.clone()])
            .1
            .to_string()
            .contains("no type of its chain has")
    );
    let reusable = named(
        OLD,
        json!({"properties": {"a": {"default": 0}, "b": {"default": 2}}}),
    );
    let catalog = load_valid([
        named(
            BASE,
            json!({"x-gts-traits-schema": {"allOf": [{"$ref": OLD}]}}),
        ),
        reusable,
        derived,
    ]);
    assert_eq!(
        type_of(&catalog, DERIVED).traits(),
        &json!({"a": 1, "b": 2})
    );
}
