//! Errors in JSON Structure documents.

use serde_json::{Value, json};

use super::{defining, document, object, reference, structure, verdict};
use crate::formats::testing::{self, assert_has, compile_error, source};
use crate::formats::{CompiledSchema, Format, excerpt};
use crate::language::Place;

fn assert_refused(cases: impl IntoIterator<Item = (&'static str, Value, &'static str)>) {
    for (section, members, cause) in cases {
        let message = compile_error(source(Format::JsonStructure, &document(members))).message;
        assert!(
            message.contains(cause),
            "{section}: expected `{cause}` in: {message}"
        );
    }
}

fn holding(schema: Value) -> Value {
    json!({"type": "object", "properties": {"a": schema}})
}

#[test]
fn a_document_that_breaks_a_rule_is_refused() {
    let string = || json!({"type": "string"});
    assert_has(
        &compile_error(source(Format::JsonStructure, "[]")).message,
        "must be an object",
    );
    assert_refused([
        (
            "3.3",
            json!({"type": "string", "$id": null}),
            "`$id` is required",
        ),
        (
            "3.3",
            json!({"type": "string", "$schema": null}),
            "`$schema` is required",
        ),
        (
            "3.3, 3.2.3.1",
            object("a", json!({"name": null})),
            "`name` is required",
        ),
        (
            "3.2.3.5",
            object("a", json!({"type": "tuple", "name": null})),
            "`name` is required",
        ),
        (
            "3.3.2",
            json!({"type": "string", "$schema": "meta/core"}),
            "absolute URI",
        ),
        (
            "3.3.2",
            holding(json!({"type": "string", "$schema": "urn:x"})),
            "only at the root",
        ),
        (
            "3.3.3",
            json!({"type": "string", "$id": "/t"}),
            "absolute URI",
        ),
        (
            "3.3.3",
            holding(json!({"type": "string", "$id": "urn:x"})),
            "only at the root",
        ),
        (
            "3.3.4",
            defining(json!({"B": string()})),
            "does not resolve",
        ),
        (
            "3.3.4",
            holding(json!({"type": "string", "$root": "#/definitions/T"})),
            "only at the root",
        ),
        (
            "3.3.4",
            json!({"type": "string", "$root": "#/definitions/T"}),
            "exclude each other",
        ),
        (
            "3.3.5",
            holding(json!({"type": "string", "definitions": {}})),
            "only at the root",
        ),
        (
            "3.3.5",
            json!({"type": "string", "definitions": []}),
            "a namespace",
        ),
        (
            "3.3.6",
            holding(json!({"type": {"$ref": "#/definitions/T", "maxLength": 1}})),
            "`$ref` alone",
        ),
        (
            "3.3.6, 3.4.3",
            holding(json!({"type": reference("Missing")})),
            "does not resolve",
        ),
        (
            "3.3.6",
            holding(reference("T")),
            "write {\"type\": {\"$ref\"",
        ),
        (
            "3.3.6",
            holding(json!({"type": "string", "$ref": "#/definitions/T"})),
            "only inside a `type`",
        ),
        (
            "3.3.6",
            json!({"type": reference("A"), "definitions": {"A": string()}}),
            "use `$root`",
        ),
        (
            "3.4.1, 3.7.1",
            holding(json!({"description": "no type"})),
            "with a `type`",
        ),
        ("3.4.1", json!({"type": "int24"}), "unknown type `int24`"),
        (
            "3.4.1, 3.4.2",
            json!({"type": "object", "properties": {"a": string(), "b": {"type": {"$ref": "#/properties/a"}}}}),
            "does not resolve",
        ),
        (
            "3.4.2",
            json!({"type": "string", "definitions": {"T": string()}}),
            "both called `T`",
        ),
        (
            "3.5.1, 3.7.1",
            holding(json!({"type": ["string", object("b", json!({}))]})),
            "declare a compound type",
        ),
        (
            "3.5.2",
            json!({"type": ["string", "null"]}),
            "named by `$root`",
        ),
        ("3.6", object("a-b", json!({})), "the name `a-b`"),
        (
            "3.6",
            json!({"type": "string", "definitions": {"1st": string()}}),
            "the name `1st`",
        ),
        (
            "4, 3.1.1",
            json!({"type": "string", "items": "a custom annotation"}),
            "only on the type array or set",
        ),
        (
            "8",
            holding(json!({"type": {"$ref": "other.json#/definitions/T"}})),
            "into this document",
        ),
    ]);
}

#[test]
fn a_keyword_that_breaks_a_rule_is_refused() {
    assert_refused([
        ("3.2.3.1", json!({"type": "object"}), "at least one name"),
        (
            "3.2.3.1",
            json!({"type": "object", "properties": {}}),
            "at least one name",
        ),
        (
            "3.2.3.1, 3.7.2",
            json!({"type": "object", "properties": ["a"]}),
            "must map",
        ),
        ("3.7.2", holding(json!("string")), "with a `type`"),
        ("3.2.3.2", json!({"type": "array"}), "`items` is required"),
        (
            "3.2.3.3, 3.4.4",
            json!({"type": "set", "items": 1}),
            "with a `type`",
        ),
        (
            "3.2.3.4, 3.7.5",
            json!({"type": "map", "values": {}}),
            "with a `type`",
        ),
        (
            "tuple",
            object("a", json!({"type": "tuple", "tuple": ["b"]})),
            "each property once",
        ),
        (
            "3.7.3",
            object("a", json!({"type": "tuple", "required": ["a"]})),
            "only on the type object",
        ),
        (
            "3.7.3",
            object("a", json!({"required": ["b"]})),
            "not among the properties",
        ),
        (
            "3.7.3",
            object("a", json!({"required": [["a"], ["b"]]})),
            "not among the properties",
        ),
        (
            "3.7.3",
            object("a", json!({"required": ["a", ["a"]]})),
            "array of names",
        ),
        (
            "3.7.6",
            object("a", json!({"const": {}})),
            "needs a primitive type",
        ),
        (
            "3.7.6",
            json!({"type": "uint8", "const": 256}),
            "does not fit",
        ),
        (
            "3.7.7",
            object("a", json!({"enum": [{}]})),
            "needs a primitive type",
        ),
        (
            "3.7.7",
            json!({"type": "string", "enum": ["a", 1]}),
            "does not fit",
        ),
        (
            "3.7.7",
            json!({"type": "number", "enum": [1, 1.0]}),
            "must be unique",
        ),
        (
            "3.7.7",
            holding(json!({"type": ["string", "null"], "enum": ["a"]})),
            "no union",
        ),
        (
            "3.7.8",
            object("a", json!({"additionalProperties": "no"})),
            "with a `type`",
        ),
        (
            "3.7.9",
            json!({"type": "choice", "choices": []}),
            "`choices` must map",
        ),
        (
            "3.7.9",
            json!({"type": "choice", "choices": {"a": 1}}),
            "with a `type`",
        ),
        (
            "3.7.9",
            object("a", json!({"choices": {}})),
            "only on the type choice",
        ),
        (
            "3.7.10",
            json!({"type": "choice", "selector": 1, "choices": {"a": {"type": "any"}}}),
            "must be a string",
        ),
        (
            "3.7.10",
            object("a", json!({"selector": "a"})),
            "only on the type choice",
        ),
        (
            "3.8.1",
            json!({"type": "int32", "maxLength": 1}),
            "only on the type string",
        ),
        (
            "3.8.1",
            json!({"type": "string", "maxLength": -1}),
            "whole number",
        ),
        (
            "3.8.3",
            json!({"type": "decimal", "precision": 2, "scale": 3}),
            "no less than `scale`",
        ),
        (
            "3.8.4",
            json!({"type": "binary", "contentEncoding": "base58"}),
            "`contentEncoding` must be",
        ),
        (
            "3.8.5",
            json!({"type": "binary", "compression": "zip"}),
            "`contentCompression` must be",
        ),
        (
            "3.8.6",
            json!({"type": "binary", "contentMediaType": "png"}),
            "must be a media type",
        ),
        (
            "default",
            holding(json!({"type": "date", "default": "today"})),
            "`default` does not fit",
        ),
    ]);
}

#[test]
fn inheritance_that_breaks_a_rule_is_refused() {
    let base = || object("b", json!({"abstract": true}));
    let extending = |name| object(name, json!({"$extends": "#/definitions/B"}));
    let inline = |base: Value, selector: &str, choice: Value| {
        let union = json!({"type": "choice", "$extends": "#/definitions/B", "selector": selector, "choices": {"c": reference("C")}});
        defining(json!({"A": union, "B": base, "C": choice}))
    };
    let numbered =
        json!({"type": "object", "abstract": true, "properties": {"n": {"type": "int8"}}});
    assert_refused([
        (
            "3.2.3.7",
            inline(object("b", json!({})), "kind", extending("c")),
            "abstract",
        ),
        (
            "3.2.3.7",
            inline(base(), "kind", object("c", json!({}))),
            "extends the union's base",
        ),
        (
            "3.2.3.7",
            inline(numbered, "n", extending("c")),
            "not a string",
        ),
        (
            "3.10.1",
            json!({"type": "any", "definitions": {"B": {"type": "string", "abstract": true}}}),
            "only on the type object or tuple",
        ),
        (
            "3.10.1",
            holding(base()),
            "may not be the type of an element",
        ),
        (
            "3.10.1",
            defining(json!({"A": base()})),
            "may not be abstract",
        ),
        (
            "3.10.1",
            defining(json!({"A": {"type": reference("B")}, "B": base()})),
            "is abstract",
        ),
        (
            "3.10.1",
            defining(
                json!({"A": extending("a"), "B": object("b", json!({"abstract": true, "additionalProperties": true}))}),
            ),
            "may not have",
        ),
        (
            "3.10.2",
            defining(json!({"A": {"type": "string", "$extends": "#/definitions/B"}, "B": base()})),
            "only on the type",
        ),
        (
            "3.10.2",
            defining(json!({"A": extending("a")})),
            "does not resolve",
        ),
        (
            "3.10.2",
            defining(json!({"A": extending("a"), "B": object("b", json!({}))})),
            "must name an abstract type",
        ),
        (
            "3.10.2",
            defining(json!({"A": extending("b"), "B": base()})),
            "may not be defined again",
        ),
        (
            "3.10.3",
            holding(json!({"type": "any", "$offers": {}})),
            "only at the root",
        ),
        (
            "3.10.3",
            json!({"type": "any", "$offers": ["#/definitions/T"]}),
            "must map names",
        ),
        (
            "3.10.3",
            json!({"type": "any", "$offers": {"X": "#/definitions/X"}}),
            "does not resolve",
        ),
        (
            "3.10.3",
            json!({"type": "any", "$offers": {"X": "#/definitions/T"}}),
            "must be abstract",
        ),
        (
            "3.10.4",
            json!({"type": "any", "$uses": ["X"]}),
            "belongs in an event",
        ),
    ]);
}

#[test]
fn a_repeated_name_is_refused() {
    for (section, members) in [
        (
            "3.4.2",
            r#""type": "any", "definitions": {"A": {"type": "any"}, "A": {"type": "null"}}"#,
        ),
        (
            "3.7.9",
            r#""type": "choice", "choices": {"a": {"type": "any"}, "a": {"type": "null"}}"#,
        ),
        ("3.10.3", r#""type": "any", "$offers": {"X": [], "X": []}"#),
    ] {
        let text = document(json!({})).replace('}', &format!(",{members}}}"));
        let message = compile_error(source(Format::JsonStructure, &text)).message;
        assert!(message.contains("repeated"), "{section}: {message}");
    }
}

#[test]
fn a_schema_without_end_is_refused() {
    let chain = (0..3000).map(|n| {
        (
            format!("B{n}"),
            object(
                &format!("p{n}"),
                json!({"abstract": true, "$extends": format!("#/definitions/B{}", n + 1)}),
            ),
        )
    });
    let chain: Value = chain
        .chain([(
            "B3000".to_owned(),
            object("last", json!({"abstract": true})),
        )])
        .collect();
    assert_refused([
        (
            "references",
            defining(
                json!({"A": {"type": reference("B")}, "B": {"type": ["null", reference("A")]}}),
            ),
            "refers to itself",
        ),
        (
            "bases",
            json!({"type": "any", "definitions": {"B": object("b", json!({"abstract": true, "$extends": "#/definitions/B"}))}}),
            "in a circle",
        ),
        (
            "a chain of bases",
            json!({"type": "any", "definitions": chain}),
            "too large",
        ),
    ]);
}

#[test]
fn a_keyword_of_an_extension_is_reported_where_it_stands() {
    for (keyword, value, is_error) in [
        ("minimum", json!(1), true),
        ("allOf", json!([]), true),
        ("$import", json!("urn:x"), true),
        ("x-gts-ref", json!("gts.*"), true),
        ("altnames", json!({"json": "A"}), true),
        ("altnames", json!({"lang:de": "A"}), false),
        ("unit", json!("m"), false),
    ] {
        let mut errors = Vec::new();
        let text = document(holding(
            json!({"type": "int32", "x-custom": 1, keyword: value}),
        ));
        assert_eq!(
            CompiledSchema::compile(source(Format::JsonStructure, &text), &mut errors).is_none(),
            is_error
        );
        assert_eq!(errors.len(), 1);
        assert_eq!(
            errors[0].place,
            Place::Pointer(format!("/properties/a/{keyword}"))
        );
        assert_has(&errors[0].message, "is not enforced");
    }
}

#[test]
fn a_deep_link_makes_a_definition_the_root() {
    let members = object(
        "a",
        json!({"definitions": {"Shop": {"Many": {"type": "array", "items": reference("T")}}}}),
    );
    assert_eq!(verdict(&structure(members.clone()), "{}"), "valid");
    for part in ["#/definitions/Shop/Many", "Shop.Many"] {
        let text = excerpt(
            source(Format::JsonStructure, &document(members.clone())),
            part,
        )
        .unwrap();
        assert_has(
            &verdict(
                &testing::compile(Format::JsonStructure, &text),
                r#"[{"a": 1}]"#,
            ),
            "/0/a: must be of type string",
        );
    }
}
