//! `format`, `validation`, `compatibility` and deep links, in every format.

use serde_json::{Value, json};

use super::{Registry, expect_problem};
use crate::harness::Reply;

const SCHEMAS: &str = "/xregistry/schemagroups/g/schemas";

impl Registry {
    fn post_version(&self, schema: &str, format: &str, document: &Value) -> Reply {
        self.call(
            "POST",
            &format!("{SCHEMAS}/{schema}$details"),
            json!({"format": format, "schema": document}),
        )
    }

    fn set_meta(&self, schema: &str, meta: Value) -> Reply {
        self.call("PATCH", &format!("{SCHEMAS}/{schema}/meta"), meta)
    }
}

fn avro(fields: Value) -> Value {
    json!({"type": "record", "name": "Reading", "namespace": "lab", "fields": fields})
}

fn proto(fields: &str) -> Value {
    json!(format!(
        "syntax = \"proto3\"; package lab; message Reading {{ {fields} }}"
    ))
}

fn structure(properties: Value, required: Value) -> Value {
    json!({
        "$schema": "https://json-structure.org/meta/core/v0/#", "$id": "https://example.com/reading",
        "name": "Reading", "type": "object", "properties": properties, "required": required,
    })
}

fn xsd(kind: &str) -> Value {
    json!(format!(
        r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="n" type="{kind}"/></xs:schema>"#
    ))
}

#[test]
fn validation_refuses_an_invalid_schema_in_each_format() {
    let registry = Registry::start();
    let mut cases = vec![
        (
            "JSONSchema/Draft-07",
            json!({"$id": "https://example.com/a", "items": [{"type": "string"}]}),
            json!({"type": 7}),
        ),
        (
            "jsonschema/draft/2020-12",
            json!({"type": "object"}),
            json!({"items": [{"type": "string"}]}),
        ),
        (
            "JsonStructure/draft-00",
            structure(json!({"n": {"type": "int32"}}), json!(["n"])),
            structure(json!({"n": {"type": "int33"}}), json!(["n"])),
        ),
        (
            "AVRO/1.11",
            avro(json!([{"name": "n", "type": "int"}])),
            avro(json!([{"name": "n", "type": "Missing"}])),
        ),
        (
            "protobuf/3",
            proto("int32 n = 1;"),
            proto("int32 n = 1; int32 m = 1;"),
        ),
    ];
    if cfg!(feature = "xsd") {
        let asserting = json!(
            r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="n">
            <xs:complexType><xs:assert test="true()"/></xs:complexType></xs:element></xs:schema>"#
        );
        cases.push(("XMLSchema/1.1", asserting.clone(), xsd("xs:nothing")));
        cases.push(("xsd/1.0", xsd("xs:int"), asserting));
    }
    for (index, (format, valid, invalid)) in cases.iter().enumerate() {
        println!("{format}");
        let schema = format!("s{index}");
        assert_eq!(
            registry
                .post_version(&schema, format, valid)
                .expect_status(201)
                .json()["format"],
            *format
        );
        registry
            .post_version(&schema, format, invalid)
            .expect_status(201);
        expect_problem(
            registry.set_meta(&schema, json!({"validation": true})),
            "invalid_data",
        );
        registry
            .call(
                "DELETE",
                &format!("{SCHEMAS}/{schema}/versions/2"),
                Value::Null,
            )
            .expect_status(204);
        registry
            .set_meta(&schema, json!({"validation": true}))
            .expect_status(200);
        expect_problem(
            registry.post_version(&schema, format, invalid),
            "invalid_data",
        );
        registry
            .post_version(&schema, "Thrift/1", invalid)
            .expect_status(201);
    }
}

#[test]
fn the_server_enforces_compatibility_when_it_is_the_authority() {
    let registry = Registry::start();
    let (n, m) = (
        json!({"name": "n", "type": "int"}),
        json!({"name": "m", "type": "int"}),
    );
    let (one, two) = (
        json!({"n": {"type": "int32"}}),
        json!({"n": {"type": "int32"}, "m": {"type": "int32"}}),
    );
    let cases = [
        (
            "JsonSchema/draft-07",
            [
                json!({"type": "object"}),
                json!({"type": "object", "properties": {"m": {}}}),
                json!({"type": "object", "required": ["m"]}),
            ],
        ),
        (
            "JsonStructure/draft-00",
            [
                structure(one, json!(["n"])),
                structure(two.clone(), json!(["n"])),
                structure(two, json!(["n", "m"])),
            ],
        ),
        (
            "Avro/1.11",
            [
                avro(json!([n])),
                avro(json!([{"name": "n", "type": "long"}])),
                avro(json!([{"name": "n", "type": "long"}, m])),
            ],
        ),
        (
            "Protobuf/3",
            [
                proto("int32 n = 1;"),
                proto("int32 n = 1; string m = 2;"),
                proto("string n = 1;"),
            ],
        ),
    ];
    let enforced = json!({"compatibility": "backward", "compatibilityauthority": "server"});
    for (index, (format, [first, compatible, breaking])) in cases.iter().enumerate() {
        println!("{format}");
        let schema = format!("s{index}");
        registry
            .post_version(&schema, format, first)
            .expect_status(201);
        registry
            .set_meta(&schema, enforced.clone())
            .expect_status(200);
        registry
            .post_version(&schema, format, compatible)
            .expect_status(201);
        expect_problem(
            registry.post_version(&schema, format, breaking),
            "compatibility_violation",
        );
        expect_problem(
            registry.post_version(&schema, "Thrift/1", compatible),
            "compatibility_violation",
        );
        registry
            .set_meta(&schema, json!({"compatibilityauthority": "external"}))
            .expect_status(200);
        registry
            .post_version(&schema, format, breaking)
            .expect_status(201);
        expect_problem(
            registry.set_meta(&schema, enforced.clone()),
            "compatibility_violation",
        );
    }
    registry
        .post_version("xml", "XSD/1.1", &xsd("xs:int"))
        .expect_status(201);
    registry
        .post_version("xml", "XSD/1.1", &xsd("xs:long"))
        .expect_status(201);
    expect_problem(
        registry.set_meta("xml", enforced),
        "compatibility_violation",
    );
}

#[test]
fn only_a_transitive_mode_looks_past_the_ancestor() {
    let registry = Registry::start();
    for fields in [
        "int32 n = 1; int32 m = 2;",
        "int32 n = 1;",
        "int32 n = 1; string m = 2;",
    ] {
        registry
            .post_version("s", "Protobuf/3", &proto(fields))
            .expect_status(201);
    }
    registry
        .set_meta(
            "s",
            json!({"compatibility": "backward", "compatibilityauthority": "server"}),
        )
        .expect_status(200);
    let problem = expect_problem(
        registry.set_meta("s", json!({"compatibility": "backward_transitive"})),
        "compatibility_violation",
    );
    assert!(
        problem["detail"]
            .as_str()
            .unwrap()
            .starts_with("version `3` against version `1`"),
        "{problem}"
    );
}

#[test]
fn a_deep_link_gives_a_schema_that_a_gts_type_can_be_made_of() {
    let registry = Registry::start();
    let unit =
        json!({"type": "record", "name": "Unit", "fields": [{"name": "on", "type": "boolean"}]});
    let messages = json!(
        "syntax = \"proto3\"; message Reading { string text = 1; } message Unit { bool on = 1; }"
    );
    let cases: [(&str, &str, Value, &[u8]); 2] = [
        (
            "avro",
            "Avro/1.11",
            avro(json!([{"name": "n", "type": "int"}, {"name": "unit", "type": unit}])),
            &[1],
        ),
        ("proto", "Protobuf/3", messages, &[8, 1]),
    ];
    for (name, format, document, event) in cases {
        registry
            .post_version(name, format, &document)
            .expect_status(201);
        expect_problem(
            registry.gateway.get(&format!("{SCHEMAS}/{name}:Missing")),
            "not_found",
        );
        let excerpt = registry
            .gateway
            .get(&format!("{SCHEMAS}/{name}:Unit"))
            .expect_status(200)
            .text;
        assert_eq!(
            registry
                .gateway
                .get(&format!("{SCHEMAS}/{name}/versions/1:Unit"))
                .text,
            excerpt
        );

        let id = format!("gts.lab.units._.{name}.v1~");
        let version = json!({"format": format, "schema": excerpt});
        registry
            .call(
                "POST",
                &format!("/xregistry/schemagroups/lab/schemas/{id}$details"),
                version,
            )
            .expect_status(201);
        let headers = [
            ("gts-type", id.as_str()),
            ("content-type", "application/octet-stream"),
        ];
        registry
            .gateway
            .post("web", &headers, event)
            .expect_status(202);
        assert_ne!(
            registry.gateway.post("web", &headers, vec![0xff]).status,
            202
        );
    }
}
