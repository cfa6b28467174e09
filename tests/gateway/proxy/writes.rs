//! What a producer may write, and what it is told.

use std::time::{Duration, Instant};

use kafka_protocol::messages::{InitProducerIdRequest, ProduceResponse};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::json;

use super::platform::*;
use super::wire::*;
use crate::harness::{free_port, wait_until};

#[test]
fn in_every_codec_a_bad_record_fails_its_batch_and_never_reaches_the_log() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start_with_letters("");
    for (codec, n) in CODECS.into_iter().zip(0..) {
        let options = [("compression.type", codec)];
        let refused = platform.produce(
            &gateway,
            "shop",
            &options,
            &[order(-1), bad_order(), order(-2)],
        );
        assert_eq!(refused, Err(Code::InvalidRecord), "{codec}");
        platform
            .produce(&gateway, "shop", &options, &[order(n), order(n), order(n)])
            .unwrap();
    }
    let expected: Vec<_> = (0..5).flat_map(|n| [n; 3]).collect();
    assert_eq!(numbers(&platform.kafka.records("orders", 15)), expected);

    let letters = platform.letters(5);
    assert_eq!(letters.len(), 5);
    assert_eq!(letters[0]["event"]["n"], "many");
    for (name, value) in [
        ("gts-reason", "schema_violation"),
        ("gts-source", "log"),
        ("gts-principal", "shop"),
    ] {
        assert_eq!(letters[0]["headers"][name], value);
    }
    let logged = &gateway.logged("refused an event")[0];
    assert!(
        logged["detail"].as_str().unwrap().contains("/n"),
        "{logged}"
    );
    assert!(
        gateway
            .get("/console/overview")
            .text
            .contains("schema_violation")
    );
    let metrics = gateway.metrics();
    assert_eq!(
        metrics.sum("events_total", &[("source", "log"), ("outcome", "routed")]),
        15.0
    );
    assert_eq!(
        metrics.sum(
            "events_total",
            &[("source", "log"), ("reason", "schema_violation")]
        ),
        5.0
    );
    assert_eq!(metrics.sum("proxy_refused_with_batch_total", &[]), 10.0);
    assert_eq!(
        metrics.sum(
            "type_events_total",
            &[("type", ORDER), ("outcome", "routed")]
        ),
        15.0
    );
}

#[test]
fn an_idempotent_producer_goes_on_after_a_refusal_with_batches_in_flight() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    let bodies: Vec<_> = (0..30)
        .map(|n| if n % 10 == 0 { bad_order() } else { order(n) })
        .collect();
    let options = [("batch.num.messages", "1"), ("linger.ms", "0")];
    assert_eq!(
        platform.produce(&gateway, "shop", &options, &bodies),
        Err(Code::InvalidRecord)
    );
    let expected: Vec<_> = (0..30).filter(|n| n % 10 != 0).collect();
    assert_eq!(numbers(&platform.kafka.records("orders", 27)), expected);
}

#[test]
fn a_later_batch_cannot_overtake_a_refused_one_even_on_another_connection() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let mut wire = platform.wire(&gateway, "shop");
    let init = InitProducerIdRequest::default().with_transactional_id(None);
    let id = crate::harness::eventually("a producer id", || {
        Some(wire.call(4, &init).producer_id.0).filter(|id| *id >= 0)
    });
    let sent =
        |epoch, sequence, value| batch_around(0, (id, epoch, sequence), 1, &records(&[value], &[]));
    assert_eq!(wire.write(&orders, sent(0, 0, bad_order())), 87);
    assert_eq!(
        platform
            .wire(&gateway, "shop")
            .write(&orders, sent(0, 1, order(1))),
        45
    );
    assert_eq!(wire.write(&orders, sent(1, 0, order(2))), 0);
    assert_eq!(numbers(&platform.kafka.records("orders", 1)), [2]);
}

#[test]
fn a_refusal_names_its_record_spares_other_partitions_and_keeps_its_turn() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let mut wire = platform.wire(&gateway, "shop");
    let answers = wire.produce(
        &orders,
        &[batch(&[order(1), bad_order()]), batch(&[order(2)])],
    );
    assert_eq!((answers[0].error_code, answers[1].error_code), (87, 0));
    assert_eq!(answers[0].record_errors[0].batch_index, 1);
    assert!(
        answers[0]
            .error_message
            .as_ref()
            .unwrap()
            .starts_with("schema_violation: ")
    );

    // The long poll of an empty partition is answered first.
    wire.send(11, &fetch(&orders, 300));
    wire.send(9, &produce(&orders, 1, &[batch(&[bad_order()])]));
    wire.receive::<kafka_protocol::messages::FetchResponse>(11)
        .unwrap();
    assert_eq!(
        wire.receive::<ProduceResponse>(9).unwrap().responses[0].partition_responses[0].error_code,
        87
    );

    let denied = &platform
        .wire(&gateway, "billing")
        .produce(&orders, &[batch(&[order(3)])])[0];
    assert!(
        denied
            .error_message
            .as_ref()
            .unwrap()
            .starts_with("denied: ")
    );
    platform.audited(json!({ "principal": "billing", "action": "emit", "decision": "deny", "source": "log", "id": ORDER }));
    assert_eq!(numbers(&platform.kafka.records("orders", 1)), [2]);
}

#[test]
fn without_acks_a_refusal_closes_the_connection_and_loses_nothing_else() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let mut wire = platform.wire(&gateway, "shop");
    let frames =
        [order(1), bad_order(), order(2)].map(|it| frame(9, &produce(&orders, 0, &[batch(&[it])])));
    wire.0.write_all(&frames.concat()).unwrap();
    assert!(wire.is_closed());
    assert_eq!(numbers(&platform.kafka.records("orders", 2)), [1, 2]);
}

#[test]
fn headers_that_pose_as_the_gateways_are_dropped_and_stamps_are_added() {
    let sent = [
        ("trace", "a"),
        ("GTS-Principal", "ops"),
        ("gts-type", "gts.x.shop._.order.v1~"),
        ("trace", "b"),
    ];
    for (keys, expected) in [
        (
            "",
            vec![
                ("trace", "a"),
                ("gts-type", "gts.x.shop._.order.v1~"),
                ("trace", "b"),
            ],
        ),
        (
            "stamp: true",
            vec![
                ("trace", "a"),
                ("trace", "b"),
                ("gts-type", ORDER),
                ("gts-principal", "shop"),
            ],
        ),
    ] {
        let Some(platform) = Platform::new() else {
            return;
        };
        let gateway = platform.start(keys);
        let mut wire = platform.wire(&gateway, "shop");
        assert_eq!(
            wire.write(
                &platform.kafka.name("orders"),
                batch_with(&[order(1)], &sent)
            ),
            0
        );
        let stored = platform.kafka.records("orders", 1).remove(0);
        let expected: Vec<_> = expected
            .iter()
            .map(|(name, value)| (name.to_string(), Some(value.as_bytes().to_vec())))
            .collect();
        assert_eq!(
            (stored.headers, stored.body),
            (expected, Some(order(1).into()))
        );
        let forged = batch_with(&[order(1)], &[("gts-signature", "forged")]);
        assert_eq!(wire.write(&platform.kafka.name("orders"), forged), 87);
    }
}

#[test]
fn a_topics_rule_bounds_its_types_gives_a_default_or_lets_all_pass() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start(&format!(
        "topics: [{{ match: '*-orders', types: 'gts.x.shop._.order.*', default_type: '{ORDER}' }}, {{ match: '>', governed: false }}]"
    ));
    let mut wire = platform.wire(&gateway, "shop");
    for (topic, value, code) in [
        ("orders", r#"{"n":1}"#.to_owned(), 0),
        ("orders", r#"{"n":"x"}"#.to_owned(), 87),
        ("orders", refund(1), 87),
        ("logs", "any text".to_owned(), 0),
    ] {
        assert_eq!(
            wire.write(
                &platform.kafka.name(topic),
                batch(std::slice::from_ref(&value))
            ),
            code,
            "{value}"
        );
    }
    assert!(
        wire.fetch(&platform.kafka.name("logs"))
            .records
            .unwrap()
            .ends_with(b"any text\0")
    );
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("reason", "denied")]),
        1.0
    );
}

#[test]
fn a_rate_delays_and_throttles_and_never_refuses_a_record() {
    let Some(platform) = Platform::new() else {
        return;
    };
    platform.write_policies(&POLICIES.replace("id: writes,", "id: writes, rate: 20/s,"));
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let (mut wire, started) = (platform.wire(&gateway, "shop"), Instant::now());
    let response = wire.call(9, &produce(&orders, 1, &[batch(&vec![order(1); 40])]));
    assert!(started.elapsed() >= Duration::from_secs(1) && response.throttle_time_ms > 0);
    assert_eq!(response.responses[0].partition_responses[0].error_code, 0);

    // A batch of any length passes once. Those behind it must wait for the rate.
    let hurried = produce(&orders, 1, &[batch(&vec![order(2); 5000])]).with_timeout_ms(1500);
    let codes =
        [(); 2].map(|()| wire.call(9, &hurried).responses[0].partition_responses[0].error_code);
    assert_eq!(codes, [0, 19]);
    assert_eq!(
        platform
            .wire(&gateway, "shop-eu")
            .write(&orders, batch(&[order(3)])),
        0
    );
    let metrics = gateway.metrics();
    assert_eq!(metrics.sum("throttled_total", &[("source", "log")]), 3.0);
    assert_eq!(metrics.sum("events_total", &[("outcome", "rejected")]), 0.0);
}

#[test]
fn an_outage_of_the_registry_is_retried_and_withholds_nothing() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (port, orders) = (free_port(), platform.kafka.name("orders"));
    let remote = format!("registry: {{ remote: {{ url: 'http://127.0.0.1:{port}/xregistry' }} }}");
    let gateway = platform.configure("", &remote).start();
    platform.store(&[], &[refund(1)]);
    let mut wire = platform.wire(&gateway, "shop");
    assert_eq!(wire.write(&orders, batch(&[order(2)])), 19);
    let waiting = wire.fetch(&orders);
    assert_eq!((waiting.error_code, waiting.records.unwrap().len()), (0, 0));

    let registry = format!(
        "admin: {{ listen: '127.0.0.1:{port}', principal: ops }}\nregistry: {{ dirs: [schemas] }}\npolicies: [policies.yaml]"
    );
    platform.project.write("registry.yaml", registry);
    let _registry = crate::harness::Gateway::spawn(&mut platform.project.command(&[
        "run",
        "-c",
        "registry.yaml",
    ]));
    wait_until("the write to pass", || {
        wire.write(&orders, batch(&[order(2)])) == 0
    });
    let read = take(
        &platform.consumer(&mut client(&gateway, "shop"), "shop."),
        2,
    );
    assert_eq!(
        read.iter()
            .map(|it| body(it)["n"].clone())
            .collect::<Vec<_>>(),
        [1, 2]
    );
}

#[test]
fn a_transaction_with_a_refused_record_aborts_and_a_later_one_commits() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start("stamp: true"), platform.kafka.name("orders"));
    let producer: BaseProducer = client(&gateway, "shop")
        .set("transactional.id", platform.group("shop."))
        .create()
        .unwrap();
    producer.init_transactions(TIMEOUT).unwrap();
    let commits = |bodies: &[String]| {
        producer.begin_transaction().unwrap();
        for body in bodies {
            let record = BaseRecord::<(), _>::to(&orders).partition(0).payload(body);
            producer.send(record).ok();
            producer.flush(TIMEOUT).unwrap();
        }
        let committed = producer.commit_transaction(TIMEOUT);
        committed
            .inspect_err(|_| producer.abort_transaction(TIMEOUT).unwrap())
            .is_ok()
    };
    assert!(!commits(&[refund(1), order(1), bad_order()]));
    // librdkafka raises its epoch only when it meets the gap in its sequence, as after a broker's refusal.
    assert!((0..2).any(|_| commits(&[order(2), refund(3), order(4)])));

    for (isolation, expected) in [
        ("read_committed", &[2, 4][..]),
        ("read_uncommitted", &[1, 2, 4]),
    ] {
        let mut config = client(&gateway, "billing");
        let consumer = platform.consumer(
            config.set("isolation.level", isolation),
            &format!("billing.{isolation}"),
        );
        let read: Vec<_> = take(&consumer, expected.len())
            .iter()
            .map(|it| body(it)["n"].clone())
            .collect();
        assert_eq!(read, expected);
    }
}
