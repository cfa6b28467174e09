//! Calls that are refused, each with its code and its cause.

use super::*;

#[test]
fn a_bad_call_gets_its_code_and_stores_nothing() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.register("s", &ride(&["km"]));
    api.assert_codes(&[
        ("GET /subjects/none/versions", 40401),
        ("GET /subjects/s/versions/2", 40402),
        ("GET /subjects/s/versions/0", 42202),
        ("GET /subjects/s/versions/2147483648", 42202),
        ("GET /schemas/ids/-1", 40403),
        ("GET /schemas/guids/x", 40403),
        ("GET /subjects?limit=many", 400),
        ("GET /subjects/%FF/versions", 400),
        ("POST /subjects/a%0Ab/versions", 42208),
        (
            &format!("GET /subjects/{}/versions", "X".repeat(300)),
            42208,
        ),
        ("POST /subjects/s/versions", 400),
        ("PATCH /subjects/s", 405),
        ("GET /dek-registry/v1/keks", 404),
    ]);
    for (line, body, code) in [
        ("PUT /config", json!({ "compatibility": "SIDEWAYS" }), 42203),
        (
            "PUT /config",
            json!({ "compatibilityPolicy": "LOGICAL" }),
            42203,
        ),
        ("PUT /config", json!({ "validateFields": true }), 42205),
        ("PUT /mode", json!({ "mode": "OFF" }), 42204),
        (
            "POST /subjects/s",
            json!({ "schema": "\"nothing\"" }),
            42201,
        ),
        ("POST /subjects/s/versions/1/tags", json!({}), 42205),
    ] {
        assert_eq!(api.code(line, &body), code, "{line} {body}");
    }
    let deep = "[".repeat(5000);
    for (kind, text, cause) in [
        ("AVRO", "", "empty"),
        ("AVRO", "{", "not JSON"),
        ("AVRO", &deep, "deep"),
        (
            "AVRO",
            r#"{"type":"record","name":"R"}"#,
            "`fields` is missing",
        ),
        ("JSON", r#"{"type":"object","type":"array"}"#, "type"),
        ("JSON", r#"{"type":"whole"}"#, "type"),
        ("JSON", r#"{"$ref":"other.json"}"#, "other.json"),
        ("PROTOBUF", "message M {\n  int32 a = ;\n}", "line 2"),
        ("PROTOBUF", "import 'a.proto'; message M {}", "a.proto"),
        ("PROTOBUF", "AAAA", "base64"),
        ("THRIFT", "struct S {}", "THRIFT"),
    ] {
        let body = json!({ "schemaType": kind, "schema": text });
        let refusal = api.call("POST /subjects/t/versions", &body).json();
        assert_eq!(refusal["error_code"], 42201, "{refusal}");
        assert!(
            refusal["message"].as_str().unwrap().contains(cause),
            "{refusal}"
        );
    }
    let huge = json!({ "schema": " ".repeat(9 << 20) });
    assert_eq!(api.try_register("t", &huge), 413);
    assert_eq!(api.get("/subjects"), json!(["s"]));
    assert_eq!(
        api.get("/config"),
        json!({ "compatibilityLevel": "BACKWARD" })
    );
}

#[test]
fn any_printable_name_is_a_subject_of_its_own() {
    let gateway = project("").start();
    let api = api(&gateway);
    let names = [
        "a-b",
        "a_b",
        "A-b",
        "a.b",
        "a%2Fb.proto",
        "a%20b",
        "%C3%A9",
        ":.other:a-b",
        "1",
        "*",
    ];
    for (index, name) in names.iter().enumerate() {
        let registered = api.register(name, &ride(&[&format!("f{index}")]));
        assert_eq!(registered["version"], 1, "{name}");
    }
    assert!(
        api.get("/subjects")
            .as_array()
            .unwrap()
            .contains(&json!("a/b.proto"))
    );
}
