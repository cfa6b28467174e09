//! Both registry stores of a released gateway open whole, validate events and take writes.

use serde_json::{Value, json};

use super::fixture::{assert_keeps, configure, items, project, read_json, restore_stream};
use crate::harness::{Gateway, Nats, Project, Reply, client, send};

const ORDER: &str = "gts.abc.shop.orders.placed.v1";

fn get(gateway: &Gateway, path: &str) -> Reply {
    let request = client().get(gateway.url("admin", path));
    send(request.header("host", "registry.test"))
}

fn register(gateway: &Gateway, entity: &Value) -> Reply {
    send(
        client()
            .post(gateway.url("admin", "/gts/entities"))
            .json(entity),
    )
}

fn assert_same_response(gateway: &Gateway, recorded: &Value) {
    let path = recorded["path"].as_str().unwrap();
    let reply = get(gateway, path);
    assert_eq!(recorded["status"], reply.status, "{path}: {}", reply.text);
    if let Some(document) = recorded["text"].as_str() {
        assert_eq!(reply.text, document, "{path}");
    }
    if let Some(json) = recorded.get("json") {
        assert_keeps(&reply.json(), json, path);
    }
}

fn assert_validates_events(gateway: &Gateway) {
    let cases: [(&str, &str, &[u8], &[u8]); 5] = [
        (
            "orders.placed.v1.1",
            "application/json",
            br#"{"n":1,"currency":"USD"}"#,
            br#"{"n":1,"currency":1}"#,
        ),
        (
            "orders.refunded.v1.0",
            "application/json",
            br#"{"n":1}"#,
            b"{}",
        ),
        ("web.click.v1.0", "avro/binary", b"\x02", b"\x80"),
        (
            "web.visit.v1.0",
            "application/protobuf",
            b"\x08\x01",
            b"\x08",
        ),
        (
            "web.search.v1.0",
            "application/xml",
            b"<n>1</n>",
            b"<n>one</n>",
        ),
    ];
    for (name, content_type, valid, invalid) in cases {
        if content_type == "application/xml" && !cfg!(feature = "xsd") {
            continue;
        }
        let type_id = format!("gts.abc.shop.{name}~");
        let headers = [
            ("gts-type", type_id.as_str()),
            ("content-type", content_type),
        ];
        gateway.post("web", &headers, valid).expect_status(202);
        let rejected = gateway.post("web", &headers, invalid).json();
        let reason = rejected["reason"].as_str().unwrap();
        assert!(
            ["schema_violation", "malformed"].contains(&reason),
            "{rejected}"
        );
    }
}

fn assert_store_works(project: &Project, responses: &str) {
    let responses = read_json(project, responses);
    let mut gateway = project.start();
    for recorded in items(&responses) {
        assert_same_response(&gateway, recorded);
    }
    assert_validates_events(&gateway);

    let mut schema = get(&gateway, &format!("/gts/entities/{ORDER}.1~")).json()["content"].clone();
    assert_eq!(
        register(&gateway, &schema).expect_status(200).json()["created"],
        false
    );
    schema["properties"]["note"] = json!({ "type": "string" });
    register(&gateway, &schema).expect_status(409);
    schema["$id"] = json!(format!("gts://{ORDER}.2~"));
    register(&gateway, &schema).expect_status(200);
    // The first subject raises the store to format 2.
    let subject = client().post(gateway.url("admin", "/confluent/subjects/s/versions"));
    send(subject.json(&json!({ "schema": "\"long\"" }))).expect_status(200);
    gateway.terminate().expect_code(0);

    let gateway = project.start();
    get(&gateway, "/confluent/schemas/ids/1").expect_status(200);
    let added = get(&gateway, &format!("/gts/entities/{ORDER}.2~"));
    assert_eq!(added.json()["content"], schema);
    // The new minor changes the listings and its major's default version, but no stored entity.
    for recorded in items(&responses) {
        let path = recorded["path"].as_str().unwrap();
        if path.starts_with("/gts/entities/") || path.contains("/versions/") {
            assert_same_response(&gateway, recorded);
        }
    }
}

#[test]
fn a_sqlite_store_reads_back_as_it_was_served() {
    let project = project("registry");
    configure(&project, "sqlite.yaml", &[]);
    assert_store_works(&project, "sqlite.expected.json");
}

#[test]
fn a_nats_store_reads_back_as_it_was_served() {
    let (project, nats) = (project("registry"), Nats::start());
    restore_stream(&nats, &read_json(&project, "bucket.json"));
    configure(&project, "nats.yaml", &[("NATS_URL", &nats.url())]);
    assert_store_works(&project, "nats.expected.json");
}
