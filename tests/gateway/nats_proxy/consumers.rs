//! Withheld deliveries under each ack policy, pulled and pushed.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::Nats;

#[test]
fn a_pull_is_filled_past_a_withheld_run_longer_than_max_ack_pending() {
    for nats in [
        Nats::with_config("feature_flags { js_ack_fc_v2: true }"),
        Nats::of_version(Nats::OLDEST, ""),
    ] {
        let shop = Shop::on(nats, "", "");
        shop.store(&format!("o{}oos", "s".repeat(300)));
        let mut reader = shop.wire("billing");
        for policy in ["explicit", "none"] {
            let name = format!("billing-{policy}");
            let limit = if policy == "none" {
                json!({})
            } else {
                json!({ "max_ack_pending": 5 })
            };
            assert_done(reader.consumer("EVENTS", &name, with(durable(&name, policy), limit)));
            let got = reader.pull(
                &format!("EVENTS.{name}"),
                json!({ "batch": 3, "expires": 60 * SECOND }),
            );
            assert_eq!(cents(&got), [1, 302, 303]);
            let last = if policy == "none" { 3 } else { 303 };
            assert_eq!(got[2].sequences(), (303, last));
            let rest = reader.pull(
                &format!("EVENTS.{name}"),
                json!({ "batch": 4, "expires": SECOND / 2 }),
            );
            assert_eq!(
                (rest[0].status(), rest[0].header("Nats-Pending-Messages")),
                ("408", Some("4"))
            );
            if policy == "explicit" {
                shop.wait_for_acks(&name, 0, 3);
                got.iter().for_each(|it| reader.ack(it));
                shop.wait_for_acks(&name, 304, 0);
            }
        }
    }
}

#[test]
fn a_pull_by_bytes_counts_what_the_reader_got() {
    let shop = Shop::start();
    shop.store("sssssssssossssssoo");
    let mut reader = shop.wire("billing");
    reader.consumer("EVENTS", "billing-a", durable("billing-a", "explicit"));
    let got = reader.pull(
        "EVENTS.billing-a",
        json!({ "batch": 100, "max_bytes": 400, "expires": 60 * SECOND }),
    );
    assert_eq!((cents(&got), got[2].status()), (vec![10, 17], "409"));
    let bytes: usize = got[..2]
        .iter()
        .map(|it| it.subject.len() + it.reply.len() + it.body.len())
        .sum();
    assert_eq!(
        got[2].header("Nats-Pending-Bytes"),
        Some(&*(400 - bytes).to_string())
    );
    assert_eq!(got[2].header("Nats-Pending-Messages"), Some("98"));

    shop.store("so");
    assert_eq!(reader.request(&got[1].reply, "", "+NXT").cents(), 18);
    assert_eq!(reader.request(&got[0].reply, "", "+NXT 1").cents(), 20);
    shop.wait_for_acks("billing-a", 17, 2);
}

#[test]
fn under_ack_all_nothing_is_acknowledged_that_the_reader_has_not() {
    let shop = Shop::start();
    shop.store(&format!("o{}", "s".repeat(30)));
    let mut first = shop.wire("billing");
    first.consumer(
        "EVENTS",
        "billing-a",
        with(durable("billing-a", "all"), json!({ "max_ack_pending": 8 })),
    );
    let got = first.pull("EVENTS.billing-a", json!({ "batch": 1 }));
    drop(first);

    // This connection sees only withheld deliveries, and the first one's order is still open.
    let mut second = shop.wire("billing");
    let nothing = second.pull(
        "EVENTS.billing-a",
        json!({ "batch": 50, "expires": SECOND }),
    );
    assert_eq!(nothing[0].status(), "408");
    shop.wait_for_acks("billing-a", 0, 8);

    shop.wire("billing").ack(&got[0]);
    shop.store("oss");
    let got = second.pull(
        "EVENTS.billing-a",
        json!({ "batch": 1, "expires": 60 * SECOND }),
    );
    assert_eq!(cents(&got), [32]);
    second.pull(
        "EVENTS.billing-a",
        json!({ "batch": 9, "expires": SECOND / 2 }),
    );
    let info = shop
        .direct()
        .api("CONSUMER.INFO.EVENTS.billing-a", Value::Null);
    assert!(
        info["ack_floor"]["stream_seq"].as_u64().unwrap() < 32,
        "{info}"
    );
    second.ack(&got[0]);
    shop.wait_for_acks("billing-a", 34, 0);
}

#[test]
fn a_push_consumers_numbers_and_heartbeats_show_no_gap() {
    let shop = Shop::start();
    shop.store("sossoss");
    let mut reader = shop.wire("analyst");
    for (policy, last) in [("none", 2), ("explicit", 5)] {
        let inbox = format!("_INBOX.{policy}");
        reader.subscribe(&inbox);
        let config = json!({ "ack_policy": policy, "deliver_subject": inbox, "idle_heartbeat": SECOND / 5, "flow_control": true });
        let made = reader.consumer("EVENTS", policy, config);
        assert_eq!(made["config"]["deliver_subject"], inbox);
        assert!(!made.to_string().contains("gts"), "{made}");
        let mut sequences = Vec::new();
        loop {
            let got = reader.next_of(&inbox);
            if got.status().is_empty() {
                sequences.push(got.sequences());
                continue;
            }
            let delivered = sequences.last().map_or(0, |it| it.1);
            assert_eq!(
                got.header("Nats-Last-Consumer"),
                Some(&*delivered.to_string())
            );
            if got.header("Nats-Last-Stream") == Some("7") {
                break;
            }
        }
        assert_eq!((sequences.len(), sequences[1]), (2, (5, last)));
    }
    assert_eq!(
        reader.api("CONSUMER.INFO.EVENTS.none", Value::Null)["delivered"]["consumer_seq"],
        2
    );
}

#[test]
fn consumers_from_before_the_proxy_keep_their_place() {
    let shop = Shop::start();
    shop.store("oso");
    for (name, subject) in [
        ("billing-inbox", "_INBOX.old"),
        ("billing-named", "deliver.billing"),
    ] {
        let start = json!({ "deliver_subject": subject, "deliver_policy": "by_start_sequence", "opt_start_seq": 2 });
        assert_done(
            shop.direct()
                .consumer("EVENTS", name, with(durable(name, "explicit"), start)),
        );
        let info = shop
            .wire("billing")
            .api(&format!("CONSUMER.INFO.EVENTS.{name}"), Value::Null);
        // As after a reconnection, this connection has asked for nothing.
        let mut reader = shop.wire("billing");
        assert!(
            reader
                .subscribe(info["config"]["deliver_subject"].as_str().unwrap())
                .is_empty()
        );
        let got = reader.next();
        assert_eq!(got.cents(), 3);
        reader.ack(&got);
        shop.wait_for_acks(name, 3, 0);
        assert_done(reader.consumer("EVENTS", name, info["config"].clone()));
    }
}

#[test]
fn killing_the_gateway_loses_no_acknowledged_publish_and_no_open_delivery() {
    let mut shop = Shop::start();
    let (mut producer, mut reader) = (shop.wire("shop"), shop.wire("billing"));
    reader.consumer(
        "EVENTS",
        "billing-a",
        with(
            durable("billing-a", "explicit"),
            json!({ "ack_wait": SECOND }),
        ),
    );
    (1..=400).for_each(|n| {
        _ = producer.ask(
            "events.a",
            "",
            &if n % 2 == 0 { order(n) } else { salary(n) },
        )
    });
    let confirmed = (0..200)
        .map(|_| producer.next().json()["seq"].as_u64().unwrap())
        .max()
        .unwrap();
    assert_eq!(
        reader
            .pull(
                "EVENTS.billing-a",
                json!({ "batch": 50, "expires": 60 * SECOND })
            )
            .len(),
        50
    );
    shop.gateway.kill();

    shop.gateway = shop.project.start();
    let mut missing: std::collections::BTreeSet<u64> = (2..=confirmed).step_by(2).collect();
    let mut reader = shop.wire("billing");
    while !missing.is_empty() {
        let got = reader
            .pull(
                "EVENTS.billing-a",
                json!({ "batch": 1, "expires": 50 * SECOND }),
            )
            .remove(0);
        missing.remove(&got.cents());
        reader.ack(&got);
    }
}
