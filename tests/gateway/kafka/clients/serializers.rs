//! Confluent's Python serializers, with the gateway as both their registry and their broker.

use serde_json::{Value, json};

use super::platform::Proxy;
use super::platform::Reader::{Analyst, Auditor};
use crate::harness::{Output, pypi, repository};

const PACKAGES: &[&str] = &["confluent-kafka[avro,json,protobuf]==2.16.2"];

#[test]
fn framed_records_are_validated_and_masked_in_each_format() {
    let Some(proxy) = Proxy::start() else { return };
    let formats = ["avro", "json", "protobuf"];
    let topics = formats.map(|format| (format.to_owned(), Value::from(proxy.add_topic(format))));
    let job = json!({
        "registry": proxy.gateway.url("admin", "/confluent"),
        "topics": Value::from_iter(topics),
        "producer": proxy.login("shop").with("enable.idempotence", true),
        "readers": [proxy.member(Auditor, "group"), proxy.member(Analyst, "group")],
    });
    let mut python = pypi(PACKAGES).python();
    python.arg(repository("tests/kafka/clients/serializers.py"));
    let results = Output::of(&mut python, job.to_string())
        .expect_code(0)
        .json();

    for format in formats {
        let result = &results[format];
        // The frame is in the body, then in a header; then a body is cut short, and an id is unknown.
        assert_eq!(
            result["errors"],
            json!([null, null, "INVALID_RECORD", "INVALID_RECORD"]),
            "{format}"
        );
        assert_eq!(proxy.kafka.records(format, 2).len(), 2);
        let [auditor, analyst] = [0, 1].map(|reader| &result["views"][reader]);
        let order = json!({ "item": "lamp", "cents": 1250, "email": "ada@example.com" });
        let masked = json!({ "item": "lamp", "cents": 1250 });
        assert_eq!(*auditor, json!([order, order]), "{format}");
        assert_eq!(*analyst, json!([masked, masked]), "{format}");
    }
}
