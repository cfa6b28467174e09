//! Kafka to NATS and back, with `confluent-kafka` at both ends.

use serde_json::{Value, json};

use super::broker::Kafka;
use super::fixture::{ORDER, Setup, event, sink};
use crate::harness::{Nats, Output, pypi, repository};

/// Runs `client.py`.
pub(super) fn python_client(kafka: &Kafka, action: &str, topic: &str, input: &Value) -> Output {
    let mut python = pypi(&["confluent-kafka==2.16.2"]).python();
    python
        .arg(repository("tests/gateway/kafka/client.py"))
        .args([action, &kafka.brokers, &kafka.name(topic)]);
    Output::of(&mut python, input.to_string()).expect_code(0)
}

#[test]
fn keys_survive_a_round_trip_through_nats() {
    let (kafka, nats) = (Kafka::start(), Nats::start());
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    nats.add_stream("MIDDLE", &["middle.>"]);

    // The client reads each character as one byte, so that any bytes can be written here.
    let attributes = json!([
        ["ce_specversion", "1.0"],
        ["ce_id", "1"],
        ["ce_source", "/shop"],
        ["ce_subject", "a b%"],
        ["ce_type", ORDER]
    ]);
    let good = json!([
        { "key": "order-1", "body": event(ORDER, 1), "headers": [["hop", "a"], ["hop", "b"]] },
        { "key": "\u{0}\u{ff} %41\r\n", "body": event(ORDER, 2), "headers": [] },
        { "key": "", "body": event(ORDER, 3), "headers": [] },
        { "key": null, "body": r#"{"n":4}"#, "headers": attributes },
    ]);
    python_client(&kafka, "produce", "in.abc", &good);

    let mut to_nats = Setup::on(&kafka);
    to_nats.sinks = format!(
        "out: {{ type: nats, url: '{}' }}, dead: {}",
        nats.url(),
        sink(&kafka, "")
    );
    to_nats.routes = to_nats.routes.replace("@out", "middle.{principal}");
    let mut to_kafka = Setup::on(&kafka);
    to_kafka.sources = format!(
        "bus: {{ type: nats, url: '{}', stream: MIDDLE, subjects: ['middle.{{principal}}'] }}",
        nats.url()
    );
    let projects = [to_nats.project(), to_kafka.project()];
    let _gateways = projects.each_ref().map(|project| project.start());

    let middle = nats.messages("MIDDLE", 4);
    let keys: Vec<_> = middle
        .iter()
        .map(|message| message.header("gts-key"))
        .collect();
    assert_eq!(
        keys,
        [
            Some("order-1"),
            Some("%00%FF%20%2541%0D%0A"),
            Some(""),
            None
        ]
    );
    assert_eq!(
        ["ce-type", "ce-subject"].map(|name| middle[3].header(name)),
        [Some(ORDER), Some("a%20b%25")]
    );

    let mut arrived = python_client(&kafka, "consume", "out", &json!(4)).json();
    for record in arrived.as_array_mut().unwrap() {
        record["headers"]
            .as_array_mut()
            .unwrap()
            .retain(|header| !header[0].as_str().unwrap().starts_with("gts-"));
    }
    assert_eq!(arrived, good);
}
