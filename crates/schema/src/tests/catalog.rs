//! Finding, adding and refusing types and instances.

use std::path::Path;

use gts_gateway_document as document;
use gts_gateway_document::{Fault, Syntax};

use super::*;
use crate::Format;

#[test]
fn a_document_is_known_by_its_own_identifier() {
    let instance = format!("{BASE}t.p.n.one.v1");
    let cases = [
        (json!({"$id": BASE}), Ok(Some(BASE))),
        (json!({"$id": format!("gts://{BASE}")}), Ok(Some(BASE))),
        (
            json!({"type": BASE, "id": instance}),
            Ok(Some(instance.as_str())),
        ),
        (
            json!({"gtsId": instance, "id": "7"}),
            Ok(Some(instance.as_str())),
        ),
        (json!({"gtsId": BASE, "id": "7"}), Ok(None)),
        (json!({"$id": "https://example.com/a"}), Ok(None)),
        (json!([1]), Ok(None)),
        (json!({"$id": "gts://gts.t.p.*"}), Err(())),
        (
            json!({"$id": "gts.t.p.n.base.v1", "$schema": "http://json-schema.org/draft-07/schema#"}),
            Err(()),
        ),
    ];
    for (document, expected) in cases {
        let found = Definition::from_json(document.clone())
            .map(|found| found.map(|found| found.id.to_string()));
        assert_eq!(
            found.as_ref().map(Option::as_deref).map_err(drop),
            expected,
            "{document}"
        );
    }
}

#[test]
fn layout_is_not_content() {
    let cases = [
        (
            Format::JsonSchema,
            r#"{"minimum":1,"title":"a"}"#,
            r#"{ "title": "a", "minimum": 1.0 }"#,
            true,
        ),
        (
            Format::JsonSchema,
            r#"{"minimum":1}"#,
            r#"{"minimum":2}"#,
            false,
        ),
        (
            Format::Avro,
            r#"{"type":"int"}"#,
            "{\n  \"type\": \"int\"\n}",
            true,
        ),
        (
            Format::Protobuf,
            "message A {\n}\n",
            "message A {\r\n}",
            true,
        ),
        (Format::Protobuf, "message A {}", "message B {}", false),
    ];
    for (format, one, other, expected) in cases {
        let [one, other] = [one, other]
            .map(|text| Definition::from_text(id(BASE).to_buf(), format, text).unwrap());
        assert_eq!(one.same_content(&other), expected, "{}", other.text);
    }
}

#[test]
fn an_identifier_without_a_minor_is_itself_or_else_the_newest_minor() {
    let family = "gts.t.p.n.thing.v1~";
    let ids = [
        "gts.t.p.n.thing.v1.9~",
        "gts.t.p.n.thing.v1.10~",
        "gts.t.p.n.thing.v10.11~",
    ];
    let topic = json!({"id": format!("{}t.p.n.one.v1.0", ids[0])});
    let catalog = load_valid(
        ids.map(|id| named(id, json!({})))
            .into_iter()
            .chain([topic]),
    );
    assert_eq!(type_of(&catalog, family).id().as_str(), ids[1]);
    assert_eq!(
        catalog
            .minors(id(family))
            .map(|found| found.id().as_str())
            .collect::<Vec<_>>(),
        ids[..2]
    );
    assert!(catalog.resolve(id(OLD)).is_none());
    assert!(
        catalog
            .instance(id(&format!("{}t.p.n.one.v1", ids[0])))
            .is_some()
    );
    assert!(
        catalog
            .instance(id(&format!("{}t.p.n.one.v1.1", ids[0])))
            .is_none()
    );
    assert_eq!(
        type_of(&extend(&catalog, [named(family, json!({}))]).0, family)
            .id()
            .as_str(),
        family
    );
}

#[test]
fn a_faulty_schema_is_refused_by_name_and_cause() {
    let cases = [
        (
            json!({"properties": {"a": {"$ref": OLD}}}),
            "`$ref` to gts.t.p.n.thing.v1.0~ cannot be resolved: no such type",
        ),
        (
            json!({"$defs": {"unused": {"$ref": "#/$defs/gone"}}}),
            "`$ref` to #/$defs/gone cannot be resolved",
        ),
        (
            json!({"$ref": "gts://gts.t.*"}),
            "not a valid GTS identifier",
        ),
        (
            json!({"$ref": "http://127.0.0.1:1/schema.json"}),
            "nothing is fetched",
        ),
        (json!({"$ref": "file:///schema.json"}), "nothing is fetched"),
        (json!({"$ref": "other.json"}), "nothing is fetched"),
        (json!({"$ref": "#"}), "endless"),
        (
            json!({"anyOf": [{"type": "null"}, {"not": {"$ref": BASE}}]}),
            "endless",
        ),
        (json!({"type": "text"}), "at /type: not a valid JSON Schema"),
        (
            json!({"items": {"minimum": "1"}}),
            "at /items/minimum: not a valid JSON Schema",
        ),
        (
            json!({"$ref": "#/hidden", "hidden": {"minimum": "1"}}),
            "at /hidden/minimum: not a valid JSON Schema",
        ),
        (json!({"pattern": "("}), "regex"),
        (
            json!({"$schema": "https://example.com/mine"}),
            "not a known draft",
        ),
    ];
    for (schema, cause) in cases {
        let (catalog, faults) = load([named(BASE, schema.clone())]);
        assert!(
            faults
                .to_string()
                .replace("regular expression", "regex")
                .contains(cause),
            "{schema}: {faults}"
        );
        assert!(
            !accepts(&type_of(&catalog, BASE), "null") && !type_of(&catalog, BASE).is_malformed()
        );
    }
}

#[test]
fn a_malformed_gts_keyword_is_distinct_from_other_faults() {
    let cases = [
        json!({"x-gts-final": "yes"}),
        json!({"x-gts-final": true, "x-gts-abstract": true}),
        json!({"allOf": [{"x-gts-abstract": true}]}),
        json!({"x-gts-traits": []}),
        json!({"items": {"x-gts-ref": "gts.x.y.z"}}),
        json!({"x-gts-ref": "a.b.c"}),
        json!({"x-gts-ref": "/title", "title": "A title"}),
        json!({"x-gts-ref": "/x-gts-ref"}),
        json!({"x-gts-type-ref": format!("{BASE}t.p.n.one.v1")}),
    ];
    for schema in cases {
        let compiled = type_of(&load([named(BASE, schema.clone())]).0, BASE);
        assert!(compiled.is_malformed() && compiled.is_faulty(), "{schema}");
    }
    load_valid([named(
        BASE,
        json!({"properties": {"x-gts-ref": {"const": {"x-gts-final": 1, "$ref": "nowhere"}}}, "x-mine": 1}),
    )]);
}

#[test]
fn faults_point_at_their_file_and_line_all_at_once() {
    let text =
        format!("$id: {BASE}\nproperties:\n  a:\n    $ref: {OLD}\n  b:\n    $ref: '#/gone'\n");
    let nodes = document::parse(&text, Syntax::Yaml, Path::new("base.yaml")).unwrap();
    let mut faults = Faults::default();
    Catalog::default().extend(Definition::from_document(&nodes[0]).unwrap(), &mut faults);
    let places: Vec<String> = faults
        .iter()
        .map(|fault| {
            fault
                .span
                .as_ref()
                .map(|span| format!("{}:{}", span.file.display(), span.line))
                .unwrap()
        })
        .collect();
    assert_eq!(places, ["base.yaml:4", "base.yaml:6"]);
}

#[test]
fn types_may_refer_to_each_other_below_the_value() {
    let catalog = load_valid([
        named(BASE, json!({"type": "array", "items": {"$ref": OLD}})),
        named(
            OLD,
            json!({"type": "object", "additionalProperties": {"$ref": BASE}}),
        ),
    ]);
    assert!(
        accepts(&type_of(&catalog, BASE), r#"[{"a":[{}]}]"#)
            && !accepts(&type_of(&catalog, BASE), r#"[{"a":[[]]}]"#)
    );
}

#[test]
fn a_registration_recompiles_what_depends_on_it_and_nothing_else() {
    let instance = json!({"id": format!("{DERIVED}t.p.n.one.v1")});
    let (before, _) = load([named(DERIVED, json!({})), named(OLD, json!({})), instance]);
    assert_eq!(type_of(&before, DERIVED).missing(), [id(BASE).to_buf()]);
    assert!(before.instances().all(|found| found.is_faulty()));
    let (after, faults) = extend(&before, [named(BASE, json!({}))]);
    assert!(
        faults.is_empty()
            && !type_of(&after, DERIVED).is_faulty()
            && after.instances().all(|found| !found.is_faulty())
    );
    assert!(Arc::ptr_eq(&type_of(&before, OLD), &type_of(&after, OLD)));
    assert!(type_of(&before, DERIVED).is_faulty());
}

#[test]
fn a_reference_without_a_minor_follows_the_newest() {
    let catalog = load_valid([
        named(OLD, json!({"type": "integer"})),
        named(BASE, json!({"$ref": "gts.t.p.n.thing.v1~"})),
    ]);
    assert!(!accepts(&type_of(&catalog, BASE), "0.5"));
    assert!(accepts(
        &type_of(
            &extend(&catalog, [named(NEW, json!({"type": "number"}))]).0,
            BASE
        ),
        "0.5"
    ));
    let (_, faults) = extend(&catalog, [named(NEW, json!({"type": 1}))]);
    assert!(
        faults.iter().any(|fault| fault.message.starts_with(BASE)),
        "{faults}"
    );
}

#[test]
fn a_refused_type_and_its_derived_types_pass_no_event() {
    let catalog = load_valid([named(BASE, json!({})), named(DERIVED, json!({}))])
        .refuse(&id(BASE).to_buf(), Fault::error("no"));
    assert!(catalog.types().all(|found| !accepts(found, "{}")));
}

#[test]
fn an_instance_is_validated_against_its_type() {
    let instance = |name: Value| json!({"id": format!("{BASE}t.p.n.one.v1"), "name": name});
    let schema = named(BASE, json!({"properties": {"name": {"type": "string"}}}));
    load_valid([schema.clone(), instance(json!("a"))]);
    assert!(
        load([schema, instance(json!(1))])
            .1
            .to_string()
            .contains("at /name: it does not fit its type")
    );
}
