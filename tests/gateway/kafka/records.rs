//! The key, headers, timestamp and body of a record that goes from Kafka to Kafka.

use super::broker::{Kafka, Record};
use super::fixture::{ORDER, REFUND, Setup, event, sink, source};
use crate::harness::wait_until;

/// The headers that the gateway did not set.
fn producer_headers(record: &Record) -> Vec<(String, Option<Vec<u8>>)> {
    record
        .headers
        .iter()
        .filter(|(name, _)| !name.starts_with("gts-"))
        .cloned()
        .collect()
}

#[test]
fn a_record_is_delivered_unchanged() {
    let kafka = Kafka::start();
    let numbers = format!(r#"{{ "type": "{ORDER}", "amount": 9007199254740993, "rate": 1.10 }}"#);
    let mut headers = Record::new(event(ORDER, 1))
        .with("hop", "a")
        .with("bin", b"\0\xff\r\n")
        .with("hop", "b")
        .with("a b", "");
    headers.headers.push(("null".to_owned(), None));
    let cloud = Record::new(r#"{"amount":1}"#)
        .with("ce_specversion", "1.0")
        .with("ce_type", ORDER)
        .with("ce_id", "7");
    let records = [
        Record::new(numbers).keyed(b"\0\xff key"),
        Record::new(event(ORDER, 0)).keyed(""),
        headers,
        Record::default().keyed("deleted").with("gts-type", ORDER),
        cloud
            .with("ce_source", "/shop")
            .with("ce_subject", "café 100%25")
            .with("content-type", "application/json"),
        Record::new(r#"{"amount":2}"#),
    ];
    // Recent, so that a cluster with retention keeps them.
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
    let records: Vec<_> = records
        .into_iter()
        .zip(1..)
        .map(|(record, age)| Record {
            timestamp: Some(now - age),
            ..record
        })
        .collect();
    kafka
        .add_topics(&["in.abc", "out", "dead"], 1)
        .produce("in.abc", records.clone());

    let mut setup = Setup::on(&kafka);
    setup.sources = source(&kafka, &format!("default_type: '{ORDER}'"));
    let project = setup.project();
    let _gateway = project.start();
    let delivered = kafka.records("out", records.len());
    assert_eq!(delivered.len(), records.len());
    for (sent, got) in records.iter().zip(&delivered) {
        assert_eq!(
            (&got.body, &got.key, got.timestamp, producer_headers(got)),
            (
                &sent.body,
                &sent.key,
                sent.timestamp,
                producer_headers(sent)
            )
        );
        assert_eq!(
            ["gts-type", "gts-principal", "gts-hops"].map(|name| got.header(name)),
            [ORDER, "abc", "1"].map(Some)
        );
    }
}

#[test]
fn a_bad_event_is_dead_lettered_and_its_partition_goes_on() {
    let kafka = Kafka::start();
    let bad = [
        (Record::new("{").keyed("k").with("trace", "7"), "malformed"),
        (Record::new(""), "malformed"),
        (Record::new("[".repeat(100_000)), "malformed"),
        (Record::default().keyed("untyped tombstone"), "missing_id"),
        (
            Record::new(event(REFUND, 0)).with("gts-principal", "xyz"),
            "denied",
        ),
        (
            Record::new(event("gts.abc.shop.orders.lost.v1~", 0)),
            "unknown_type",
        ),
        (Record::new(event(ORDER, 0)).with("gts-hops", "8"), "loop"),
    ];
    kafka.add_topics(&["in.abc", "out", "dead"], 1);
    kafka.produce(
        "in.abc",
        bad.iter()
            .flat_map(|(record, _)| [record.clone(), Record::new(event(ORDER, 1))]),
    );
    let project = Setup::on(&kafka).project();
    let _gateway = project.start();

    assert_eq!(kafka.records("out", bad.len()).len(), bad.len());
    for (index, ((sent, reason), letter)) in
        bad.iter().zip(kafka.records("dead", bad.len())).enumerate()
    {
        assert_eq!(
            ["gts-reason", "gts-principal", "gts-source"].map(|name| letter.header(name)),
            [*reason, "abc", "log"].map(Some)
        );
        assert!(
            letter
                .header("gts-position")
                .unwrap()
                .starts_with(&kafka.name(&format!("in.abc/0/{}@", 2 * index)))
        );
        assert_eq!(
            (producer_headers(&letter), &letter.key),
            (producer_headers(sent), &sent.key)
        );
        assert_eq!(
            letter.body.unwrap_or_default(),
            sent.body.clone().unwrap_or_default()
        );
    }
    wait_until("every offset to be committed", || {
        kafka.committed("group", "in.abc", 1) == 2 * bad.len() as i64
    });
}

#[test]
fn a_topic_created_later_names_its_principal() {
    let kafka = Kafka::start();
    kafka
        .add_topics(&["out", "dead", "in.xyz.other"], 1)
        .produce("in.xyz.other", [Record::new(event(REFUND, 0))]);
    let project = Setup::on(&kafka).project();
    let _gateway = project.start();
    for (count, (principal, type_id)) in [("abc", ORDER), ("xyz", REFUND)].into_iter().enumerate() {
        let topic = format!("in.{principal}");
        kafka
            .add_topics(&[&topic], 1)
            .produce(&topic, [Record::new(event(type_id, 1))]);
        let delivered = kafka.records("out", count + 1);
        assert_eq!(
            (delivered.len(), delivered[count].header("gts-principal")),
            (count + 1, Some(principal))
        );
    }
}

#[test]
fn a_key_lands_in_the_partition_that_java_would_choose() {
    let kafka = Kafka::start();
    kafka.add_topics(&["out", "dead"], 10);
    let mut setup = Setup::on(&kafka);
    setup.sources = Setup::on_files().sources;
    let project = setup.project();
    project
        .start()
        .post(
            "web",
            &[("gts-key", "354afe16-939a-4ea8-8e17-8bb0840b6886")],
            event(ORDER, 0),
        )
        .expect_status(202);
    assert_eq!(kafka.records("out", 1)[0].partition, Some(4));
}

#[test]
fn every_codec_is_read_and_written() {
    const CODECS: [&str; 4] = ["gzip", "snappy", "lz4", "zstd"];
    let kafka = Kafka::start();
    kafka
        .add_topics(&["in.abc", "dead"], 1)
        .add_topics(&CODECS, 1);
    // librdkafka sends a batch uncompressed unless compression makes it smaller.
    let body = event(ORDER, 0).replace('}', &format!(r#","padding":"{}"}}"#, "x".repeat(5000)));
    let mut setup = Setup::on(&kafka);
    let mut routes = Vec::new();
    for codec in CODECS {
        kafka
            .try_produce(
                &[("compression.type", codec)],
                "in.abc",
                [Record::new(body.clone())],
            )
            .unwrap();
        setup.sinks += &format!(
            ", {codec}: {}",
            sink(
                &kafka,
                &format!("options: {{ compression.type: {codec}, debug: msg }}")
            )
        );
        routes.push(format!(
            "{{ name: {codec}, match: 'gts.*', sink: {codec}, topic: '@{codec}' }}"
        ));
    }
    setup.routes = routes.join(", ");
    let project = setup.project();
    let gateway = project.start();
    for codec in CODECS {
        let bodies: Vec<_> = kafka
            .records(codec, CODECS.len())
            .into_iter()
            .map(|record| record.body.unwrap())
            .collect();
        assert_eq!(bodies, [body.as_bytes(); 4], "{codec}");
        gateway.wait_for_log(&format!(", {codec})"));
    }
}

#[test]
fn a_sink_can_leave_cloudevents_attributes_encoded() {
    let kafka = Kafka::start();
    kafka.add_topics(&["decoded", "verbatim"], 1);
    let mut setup = Setup::on(&kafka);
    setup.sources = Setup::on_files().sources;
    let verbatim = sink(&kafka, "verbatim_cloudevents: true");
    setup.sinks = format!(
        "decoded: {0}, dead: {0}, verbatim: {verbatim}",
        sink(&kafka, "")
    );
    let route = |to| format!("{{ name: {to}, match: 'gts.*', sink: {to}, topic: '@{to}' }}");
    setup.routes = format!("{}, {}", route("decoded"), route("verbatim"));
    let attributes = [
        ("ce-specversion", "1.0"),
        ("ce-id", "1"),
        ("ce-type", ORDER),
        ("ce-source", "/a%2Fb"),
    ];
    setup
        .project()
        .start()
        .post("web", &attributes, "{}")
        .expect_status(202);
    for (topic, source) in [("decoded", "/a/b"), ("verbatim", "/a%2Fb")] {
        assert_eq!(kafka.records(topic, 1)[0].header("ce_source"), Some(source));
    }
}
