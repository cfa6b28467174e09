//! Each reader's own view of one topic.

use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::{Message, Offset};
use serde_json::{Value, json};

use super::platform::*;
use super::wire::*;
use crate::harness::wait_until;

#[test]
fn in_every_codec_each_reader_gets_its_view_at_the_brokers_offsets() {
    let Some(platform) = Platform::new() else {
        return;
    };
    for codec in CODECS {
        let options = [
            ("compression.type", codec),
            ("linger.ms", "20000"),
            ("batch.num.messages", "4"),
        ];
        platform.store(
            &options,
            &[refund(0), order(1), "no event".to_owned(), refund(3)],
        );
    }
    let gateway = platform.start("");
    let (order, refund) = (
        |n| order(n).parse::<Value>().unwrap(),
        |n| refund(n).parse::<Value>().unwrap(),
    );
    let cast = json!({ "type": OLD_ORDER, "n": 1, "email": "a@example.com" });
    for (reader, of_batch) in [
        (
            "archive",
            vec![(0, refund(0)), (1, order(1)), (3, refund(3))],
        ),
        ("billing", vec![(1, cast)]),
    ] {
        let batches = (0..5).flat_map(|batch| {
            of_batch
                .iter()
                .map(move |(at, body)| (batch * 4 + at, body.clone()))
        });
        let expected: Vec<_> = batches.collect();
        let read = take(
            &platform.consumer(&mut client(&gateway, reader), &format!("{reader}.")),
            expected.len(),
        );
        assert_eq!(
            read.iter()
                .map(|it| (it.offset(), body(it)))
                .collect::<Vec<_>>(),
            expected
        );
    }
    let masked = take(
        &platform.consumer(&mut client(&gateway, "analyst"), "analyst."),
        15,
    );
    assert!(masked.iter().all(|it| body(it)["email"] != "a@example.com"));
    assert_eq!(body(&masked[1])["note"], "new");

    let metrics = gateway.metrics();
    for (result, count) in [
        ("passed", 25),
        ("cast", 5),
        ("masked", 5),
        ("withheld", 10),
        ("unreadable", 15),
        ("failed", 0),
    ] {
        assert_eq!(
            metrics.sum("presented_total", &[("proxy", "log"), ("result", result)]),
            f64::from(count),
            "{result}"
        );
    }
    platform.audited(
        json!({ "principal": "billing", "action": "subscribe", "reason": "denied", "id": REFUND }),
    );
}

#[test]
fn a_batch_that_needs_no_change_arrives_as_the_broker_sent_it() {
    let Some(platform) = Platform::new() else {
        return;
    };
    platform.store(&[("compression.type", "gzip")], &vec![order(1); 50]);
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let direct = Wire::connect(platform.kafka.brokers.parse().unwrap()).fetch(&orders);
    assert!(!direct.records.as_ref().unwrap().is_empty());
    assert_eq!(platform.wire(&gateway, "archive").fetch(&orders), direct);
}

#[test]
fn a_long_withheld_run_stalls_nobody_and_is_committed() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let run = vec![refund(0); 60];
    platform.store(
        &[("batch.num.messages", "1")],
        &[&run[..], &[order(1)], &run].concat(),
    );
    let gateway = platform.start("");
    let mut config = client(&gateway, "billing");
    let consumer = platform.consumer(config.set("max.partition.fetch.bytes", "200"), "billing.");
    assert_eq!(take(&consumer, 1)[0].offset(), 60);
    wait_until("the end to be committed", || {
        assert!(
            consumer
                .poll(std::time::Duration::from_millis(50))
                .is_none()
        );
        consumer.commit_consumer_state(CommitMode::Sync).ok();
        let committed = consumer.committed(TIMEOUT).unwrap();
        committed
            .elements()
            .iter()
            .any(|it| it.offset() == Offset::Offset(121))
    });
}

#[test]
fn what_cannot_be_cast_or_inflated_is_withheld_logged_and_dead_lettered_once() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let orders = platform.kafka.name("orders");
    let mut direct = Wire::connect(platform.kafka.brokers.parse().unwrap());
    for stored in [
        batch(&[bad_order()]),
        inflating_to(200_000),
        batch(&[order(2)]),
    ] {
        assert_eq!(direct.write(&orders, stored), 0);
    }
    let mut gateway = platform.start_with_letters("max_inflated_bytes: 100000");
    for group in ["billing.first", "billing.again"] {
        assert_eq!(
            take(
                &platform.consumer(&mut client(&gateway, "billing"), group),
                1
            )[0]
            .offset(),
            2
        );
    }
    assert_eq!(gateway.logged("withheld an event").len(), 2);
    gateway.terminate().expect_code(0);
    let letters = platform.letters(2);
    let found: Vec<_> = letters
        .iter()
        .map(|it| json!([it["headers"]["gts-reason"], it["headers"]["gts-position"]]))
        .collect();
    assert_eq!(
        found,
        [
            json!(["cast_failed", format!("{orders}/0/0")]),
            json!(["malformed", format!("{orders}/0/1")])
        ]
    );
}
