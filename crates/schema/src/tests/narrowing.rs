//! A derived type may only narrow its base.

use super::*;

fn derive(base: Value, own: Value) -> Arc<Type> {
    let (catalog, _) = load([
        named(BASE, base),
        named(DERIVED, json!({"allOf": [{"$ref": BASE}, own]})),
    ]);
    assert_eq!(worst_severity(&type_of(&catalog, BASE)), "ok");
    type_of(&catalog, DERIVED)
}

#[test]
fn a_restated_property_is_compared_with_the_bases_as_written() {
    let cases = [
        (json!({"maxLength": 9}), json!({"maxLength": 5}), "ok"),
        (json!({"maxLength": 9}), json!({"maxLength": 10}), "error"),
        (
            json!({"type": "string", "maxLength": 9}),
            json!({"type": "string"}),
            "warning",
        ),
        (
            json!({"type": "string"}),
            json!({"maxLength": 9}),
            "warning",
        ),
        (
            json!({"type": "string", "maxLength": 9}),
            json!({"const": "x"}),
            "ok",
        ),
        (json!({"minimum": 42}), json!({"const": 32}), "error"),
        (json!({"maximum": 5}), json!({"minimum": 6}), "error"),
        (
            json!({"exclusiveMaximum": 5}),
            json!({"maximum": 5}),
            "error",
        ),
        (json!({"multipleOf": 2}), json!({"multipleOf": 4}), "ok"),
        (json!({"multipleOf": 4}), json!({"multipleOf": 2}), "error"),
        (json!({"type": "number"}), json!({"type": "integer"}), "ok"),
        (
            json!({"type": "integer"}),
            json!({"type": "number"}),
            "error",
        ),
        (
            json!({"type": "string"}),
            json!({"type": ["string", "null"]}),
            "error",
        ),
        (
            json!({"type": "string"}),
            json!({"anyOf": [{"type": "string"}, {"type": "null"}]}),
            "error",
        ),
        (json!({"enum": ["x", "y"]}), json!({"enum": ["x"]}), "ok"),
        (
            json!({"enum": ["x", "y"]}),
            json!({"enum": ["x", "z"]}),
            "error",
        ),
        (
            json!({"enum": ["x", "y"]}),
            json!({"type": "string"}),
            "warning",
        ),
        (
            json!({"pattern": "^[a-z]+$"}),
            json!({"pattern": "^[a-c]+$"}),
            "ok",
        ),
        (
            json!({"pattern": "^[a-z]+$"}),
            json!({"pattern": "^[0-9]+$"}),
            "error",
        ),
        (
            json!({"pattern": "^(?!x)"}),
            json!({"pattern": "^a"}),
            "warning",
        ),
        (
            json!({"format": "uuid"}),
            json!({"format": "email"}),
            "error",
        ),
        (
            json!({"x-gts-ref": "gts.*"}),
            json!({"x-gts-ref": "gts.t.*"}),
            "ok",
        ),
        (
            json!({"x-gts-ref": "gts.t.*"}),
            json!({"x-gts-ref": "gts.*"}),
            "error",
        ),
        (
            json!({"x-gts-ref": "/$id"}),
            json!({"const": DERIVED}),
            "ok",
        ),
        (json!({"x-gts-ref": "/$id"}), json!({"const": OLD}), "error"),
        (
            json!({"items": {"type": "string"}}),
            json!({"items": {"type": "integer"}}),
            "error",
        ),
        (
            json!({"items": {"type": "string"}}),
            json!({"type": "array"}),
            "warning",
        ),
        (
            json!({"type": "number", "const": 42}),
            json!({"type": "number"}),
            "warning",
        ),
        (json!({"enum": ["x"]}), json!({"type": "integer"}), "error"),
        (json!({"type": "string"}), json!(false), "ok"),
    ];
    for (base, own, expected) in cases {
        let nest = |inner: &Value| json!({"properties": {"outer": {"properties": {"a": inner}}}});
        let derived = derive(nest(&base), nest(&own));
        assert_eq!(
            worst_severity(&derived),
            expected,
            "{base} restated as {own}: {:?}",
            derived.faults()
        );
        assert!(derived.faults().iter().all(|fault| {
            fault.message.contains("/properties/outer/properties/a") && fault.message.contains(BASE)
        }));
    }
}

#[test]
fn a_closed_object_takes_nothing_new_and_a_required_property_stays() {
    let closed =
        json!({"properties": {"a": {}, "b": {}}, "required": ["a"], "additionalProperties": false});
    let open = json!({"properties": {"a": {}}, "required": ["a"]});
    let cases = [
        (
            &closed,
            json!({"properties": {"b": {"type": "string"}}, "required": ["b"]}),
            "ok",
        ),
        (&closed, json!({"properties": {"c": {}}}), "error"),
        (&closed, json!({"required": ["c"]}), "error"),
        (&closed, json!({"additionalProperties": true}), "error"),
        (
            &closed,
            json!({"patternProperties": {"^x": {"type": "string"}}}),
            "error",
        ),
        (
            &closed,
            json!({"properties": {"a": {}, "b": {}}}),
            "warning",
        ),
        (
            &open,
            json!({"properties": {"c": {}}, "required": []}),
            "ok",
        ),
        (
            &open,
            json!({"properties": {"a": {}}, "additionalProperties": false}),
            "ok",
        ),
        (
            &open,
            json!({"properties": {"c": {}}, "additionalProperties": false}),
            "error",
        ),
        (&open, json!({"properties": {"a": false}}), "error"),
    ];
    for (base, own, expected) in cases {
        let derived = derive(base.clone(), own.clone());
        assert_eq!(
            worst_severity(&derived),
            expected,
            "{own} on {base}: {:?}",
            derived.faults()
        );
    }
}

#[test]
fn nothing_derives_from_a_final_or_a_faulty_type() {
    let deeper = format!("{DERIVED}t.p.n.deeper.v1~");
    let cases = [
        (json!({"x-gts-final": true}), json!({}), "is final"),
        (json!({}), json!({"x-gts-final": true}), "is final"),
        (
            json!({"type": "integer"}),
            json!({"type": "number"}),
            "has faults",
        ),
    ];
    for (base, middle, cause) in cases {
        let (catalog, _) = load([
            named(BASE, base),
            named(DERIVED, middle),
            named(&deeper, json!({})),
        ]);
        let derived = type_of(&catalog, &deeper);
        assert!(
            derived.faults()[0].message.contains(cause),
            "{:?}",
            derived.faults()
        );
        assert!(!accepts(&derived, "1"));
    }
}
