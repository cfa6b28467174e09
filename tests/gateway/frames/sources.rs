//! Frames on each source, in `process`, and through dead letters.

use super::*;
use crate::harness::{Nats, wait_until};
use crate::kafka::broker::{Kafka, Record};

/// A frame as a transport of text carries it.
fn encoded(id: u32) -> String {
    let bytes = framed(id, &[]);
    bytes.iter().map(|byte| format!("%{byte:02X}")).collect()
}

#[test]
fn a_frame_or_its_header_names_the_type_on_http_on_nats_and_in_process() {
    let nats = Nats::start();
    nats.add_stream("IN", &["in.>"]).add_stream("OUT", &["out"]);
    let url = nats.url();
    let sources = format!(
        "{WEB}, bus: {{ type: nats, url: '{url}', stream: IN, subjects: ['in.{{principal}}'] }}"
    );
    let rest = format!(
        "sinks: {{ out: {{ type: nats, url: '{url}' }} }}\ndead_letter: discard\n\
         routes: [{{ name: all, match: 'gts.*', sink: out, topic: out, cast: latest }}]"
    );
    let project = project("", &sources, &rest);
    let gateway = project.start();
    let [old, new] = [1, 2].map(|version| register_ride(&gateway, "rides-value", version));
    let (ride, header) = (format!("{RIDE}.v1.1~"), "__value_schema_id");

    assert_eq!(outcome(&gateway, "web", &framed(old, &[2])), ride);
    assert_eq!(
        outcome(&gateway, "web", &framed(old, &[0xd2, 0x0f])),
        "denied"
    );
    assert_eq!(
        outcome(&gateway, "web", &framed(old + 50, &[2])),
        "unknown_type"
    );
    assert_eq!(outcome(&gateway, "web", &[0, 0, 0]), "malformed");
    let (id, binary) = (encoded(old), ("content-type", "application/octet-stream"));
    gateway
        .post("web", &[binary, (header, &id)], [2])
        .expect_status(202);
    let twice = gateway.post("web", &[binary, (header, &id), (header, &id)], [2]);
    assert!(twice.expect_status(400).text.contains("is repeated"));
    nats.publish("in.app", &[], framed(old, &[2]));
    // That is how a gateway's own sink writes the header.
    let wrapped = |id| format!("{header}={}", encoded(id));
    nats.publish("in.app", &[("gts-encoded-header", &wrapped(old))], [2]);

    for (index, message) in nats.messages("OUT", 4).iter().enumerate() {
        let (body, id) = match index % 2 {
            0 => (framed(new, &[2, 4]), None),
            _ => (vec![2, 4], Some(wrapped(new))),
        };
        assert_eq!(message.body, body);
        assert_eq!(message.header("gts-encoded-header"), id.as_deref());
    }

    let process = |more: &[&str], record: &[u8]| {
        let args = [&["process", "--as", "app", "--raw"], more].concat();
        project.run_with_input(&args, record).json()
    };
    assert_eq!(process(&[], &framed(old, &[2]))["type"], ride);
    let in_header = process(&["--header", &format!("{header}={id}")], &[2]);
    assert_eq!(in_header["type"], ride);
    assert_eq!(register_ride(&gateway, "trips-value", 1), old);
    let ambiguous = process(&[], &framed(old, &[2]));
    let detail = ambiguous["detail"].as_str().unwrap();
    assert!(
        detail.contains("`rides-value`, `trips-value`"),
        "{ambiguous}"
    );
    assert_eq!(
        process(&["--topic", "rides"], &framed(old, &[2]))["type"],
        ride
    );
}

#[test]
fn a_dead_letter_keeps_the_frame_and_the_topic_that_decides_its_subject() {
    let kafka = Kafka::start();
    kafka.add_topics(&["rides"], 1);
    let (topic, brokers) = (kafka.name("rides"), &kafka.brokers);
    let source = format!(
        "log: {{ type: kafka, brokers: '{brokers}', group: '{topic}', topics: ['{topic}'], principal: app }}"
    );
    let project = project("", &source, FILES);
    let gateway = project.start();
    let next = register_ride(&gateway, "first-value", 1) + 1;
    let key = framed(77, b"key");
    let records = [
        Record::new(framed(next, &[2, 4])).keyed(key),
        Record::new([4, 4]).with("__value_schema_id", framed(next, &[])),
    ];
    kafka.produce("rides", records);
    wait_until("the letters", || {
        project.json_lines("data/dead.jsonl").len() == 2
    });
    for letter in project.json_lines("data/dead.jsonl") {
        assert_eq!(letter["headers"]["gts-reason"], "unknown_type");
    }

    for subject in ["trips-value", &format!("{topic}-value")] {
        assert_eq!(register_ride(&gateway, subject, 2), next);
    }
    project.run(&["dead-letters", "redrive"]).expect_code(0);
    assert_eq!(delivered(&project), [framed(next, &[2, 4]), vec![4, 4]]);
    let lines = project.json_lines("data/all.jsonl");
    assert_eq!(lines[0]["key"], "\0\0\0\0Mkey");
    for line in lines {
        let type_id = line["headers"]["gts-type"].as_str().unwrap();
        assert!(type_id.ends_with("rides.v1.1~"), "{line}");
    }
}

#[test]
fn a_name_of_the_events_own_is_mapped_by_the_configuration() {
    let names = "events: { names: [{ header: x-kind, types: { 'ride.{minor}': 'gts.cab.fleet._.rides.v1.{minor}~' } }] }";
    let project = project("", WEB, &[FILES, names].concat());
    let gateway = project.start();
    for version in [1, 2] {
        register_ride(&gateway, "rides-value", version);
    }
    let headers = [("content-type", "avro/binary"), ("x-kind", "ride.1")];
    gateway
        .post("web", &headers, [0xd2, 0x0f])
        .expect_status(403);
    gateway.post("web", &headers, [2]).expect_status(202);
    assert_eq!(delivered(&project), [[2, 4]]);
    assert_eq!(
        project.json_lines("data/all.jsonl")[0]["headers"]["x-kind"],
        "ride.2"
    );

    project.write(
        "gateway.yaml",
        project.read("gateway.yaml").replace("{minor}~", "{other}~"),
    );
    let output = project.run(&["check"]).expect_code(1);
    let report = output.stdout + &output.stderr;
    assert!(
        report.contains("gateway.yaml:") && report.contains("has no `{other}`"),
        "{report}"
    );
}
