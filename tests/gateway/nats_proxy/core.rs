//! Publishes, subscriptions and requests, without consumers.

use serde_json::json;

use super::platform::*;
use crate::harness::{Nats, wait_until};

#[test]
fn a_refused_publish_gets_an_error_and_the_connection_lives() {
    let shop = Shop::on(
        Nats::start(),
        "",
        "sinks: { disk: { type: file, dir: data } }\ndead_letter: { sink: disk, topic: dead }",
    );
    let mut producer = shop.wire("shop");
    for (subject, body, reason, code) in [
        ("events.a", invalid(), "schema_violation", 422),
        ("events.a", "stale connection".to_owned(), "malformed", 400),
        ("events.a", order(1).replace("abc", "xyz"), "denied", 403),
        ("bare.a", salary(1), "denied", 403),
    ] {
        let expected = format!("Permissions Violation for Publish to \"{subject}\" ({reason})");
        assert_eq!(
            producer.publish(subject, "", "", &body).errors(),
            [expected]
        );
        let answer = producer.request(subject, "", &body);
        assert_eq!(answer.json()["error"]["code"], code);
        assert!(
            answer
                .header("Nats-Service-Error")
                .unwrap()
                .starts_with(reason)
        );
        assert_refused(answer.json(), reason);
    }
    let spaced = order(7).replace(',', " ,\n");
    assert_eq!(
        producer
            .request("events.a", "a:  1\r\na: 2", &spaced)
            .json()["seq"],
        1
    );
    let stored = shop.nats.messages("EVENTS", 1);
    assert_eq!((stored.len(), &*stored[0].body), (1, spaced.as_bytes()));
    assert_eq!(stored[0].headers.get_all("a").count(), 2);

    let count = |labels: &[_]| shop.gateway.metrics().sum("events_total", labels);
    assert_eq!(count(&[("source", "bus"), ("outcome", "routed")]), 1.0);
    assert_eq!(count(&[("reason", "denied")]), 4.0);
    shop.audited(json!({ "principal": "shop", "source": "bus", "reason": "denied" }));
    wait_until("the dead letters", || {
        shop.project.json_lines("data/dead.jsonl").len() == 8
    });
}

#[test]
fn each_subscriber_gets_its_own_view() {
    let shop = Shop::start();
    let mut readers = ["auditor", "billing", "analyst"].map(|name| shop.wire(name));
    readers
        .iter_mut()
        .for_each(|it| assert!(it.subscribe("*.*").is_empty()));
    let mut direct = shop.direct();
    direct.publish("live.a", "", "", "no event").errors();
    let mut producer = shop.wire("shop");
    producer
        .publish("live.a", "", "", &salary(1))
        .publish("live.a", "", "k: v", &order(2));
    producer
        .publish("bare.a", "", "", r#"{"cents":3}"#)
        .publish("logs.a", "", "", r#"{"cents":4}"#);
    assert!(producer.errors().is_empty());
    let [auditor, billing, analyst] = readers.map(|mut it| it.received());
    assert_eq!(
        (cents(&auditor), &auditor[1].body),
        (vec![1, 2, 3, 4], &order(2))
    );
    assert_eq!(
        (cents(&billing), cents(&analyst)),
        (vec![2, 3, 4], vec![2, 3, 4])
    );
    assert_eq!(
        billing[0].json(),
        json!({ "type": OLD_ORDER, "cents": 2, "email": "a@example.com" })
    );
    assert_eq!(
        analyst[0].json(),
        json!({ "type": ORDER, "cents": 2, "channel": "app" })
    );
    assert_eq!(analyst[0].header("k"), Some("v"));
    let metrics = shop.gateway.metrics();
    assert_eq!(
        metrics.sum(
            "presented_total",
            &[("proxy", "bus"), ("result", "withheld")]
        ),
        2.0
    );
    assert_eq!(
        metrics.sum("presented_total", &[("result", "unreadable")]),
        3.0
    );
}

#[test]
fn withheld_messages_do_not_use_up_a_subscription() {
    let shop = Shop::start();
    let (mut reader, mut producer) = (shop.wire("billing"), shop.wire("shop"));
    reader.send("SUB live.a plain\r\nUNSUB plain 2\r\nSUB live.a billing-q queued\r\nUNSUB queued 2\r\n").errors();
    let mut seen = Vec::new();
    for event in [
        salary(1),
        salary(2),
        order(3),
        salary(4),
        order(5),
        order(6),
    ] {
        producer.publish("live.a", "", "", &event).errors();
        // The second round trip follows the proxy's new subscription, if it had to make one.
        seen.extend([reader.received(), reader.received()].concat());
    }
    seen.sort_by_key(|it| it.sid.clone());
    assert_eq!(cents(&seen), [3, 5, 3, 5]);
}

#[test]
fn a_responder_answers_only_the_requests_that_it_got() {
    let shop = Shop::start();
    let (mut requester, mut responder) = (shop.wire("shop"), shop.wire("billing"));
    assert_eq!(requester.request("live.a", "", &order(1)).status(), "503");
    responder.subscribe("live.a");
    requester.ask("live.a", "", &order(2));
    let request = responder.next();

    let mut rival = shop.wire("rival");
    assert_eq!(
        rival
            .publish(&request.reply, "", "", "forged")
            .errors()
            .len(),
        1
    );
    let inbox = &request.reply[request.reply.rfind("_INBOX").unwrap()..];
    assert!(rival.publish(inbox, "", "", "forged").errors().is_empty());
    // A reply that names a type is an event, which this responder may not emit.
    assert_eq!(
        responder
            .publish(&request.reply, "", "", &order(3))
            .errors()
            .len(),
        1
    );
    responder.publish(&request.reply, "", "gts-principal: operator", "thanks");
    let answer = requester.next();
    assert_eq!((&*answer.body, &*answer.head), ("thanks", ""));

    let mut direct = shop.direct();
    direct.ask("live.a", "", &order(4));
    let request = responder.next();
    responder.publish(&request.reply, "", "", "hello");
    assert_eq!(direct.next().body, "hello");

    direct.subscribe("logs.ask");
    responder.ask("logs.ask", "", "anything");
    let reply = direct.next().reply;
    direct
        .publish(&reply, "", "", &salary(5))
        .publish(&reply, "", "", &order(6));
    assert_eq!(responder.next().json()["type"], OLD_ORDER);
}

#[test]
fn the_gateways_headers_cannot_be_forged_and_ids_are_each_principals_own() {
    let shop = Shop::on(Nats::start(), "stamp: true", "");
    let headers = "Nats-Msg-Id: 1\r\nGTS-Principal: operator\r\ngts-key: a%20b";
    let (mut producer, mut rival) = (shop.wire("shop"), shop.wire("rival"));
    assert_eq!(
        rival.request("events.a", headers, &order(1)).json()["seq"],
        1
    );
    assert_eq!(
        producer.request("events.a", headers, &order(2)).json()["seq"],
        2
    );
    assert_eq!(
        producer.request("events.a", headers, &order(2)).json()["duplicate"],
        true
    );
    let on_the_server = shop.nats.messages("EVENTS", 2)[1]
        .header("Nats-Msg-Id")
        .unwrap()
        .to_owned();
    assert_eq!(
        rival
            .request(
                "events.a",
                &format!("Nats-Msg-Id: {on_the_server}"),
                &order(3)
            )
            .json()["seq"],
        3
    );
    let expecting = format!("Nats-Expected-Last-Msg-Id: {on_the_server}");
    assert_eq!(
        rival.request("events.a", &expecting, &order(4)).json()["seq"],
        4
    );

    let mut reader = shop.wire("auditor");
    reader.consumer("EVENTS", "auditor-a", durable("auditor-a", "none"));
    let got = &reader.pull("EVENTS.auditor-a", json!({ "batch": 2 }))[1];
    let names = [
        "Nats-Msg-Id",
        "gts-principal",
        "gts-type",
        "gts-key",
        "GTS-Principal",
    ];
    assert_eq!(
        names.map(|it| got.header(it)),
        [Some("1"), Some("shop"), Some(ORDER), Some("a%20b"), None]
    );
}

#[test]
fn a_rate_delays_a_producer_and_loses_nothing() {
    let shop = Shop::start();
    write_policies(
        &shop.project,
        &POLICIES.replace("id: shop-emits,", "id: shop-emits, rate: 20/s,"),
    );
    shop.gateway.wait_for_log("reloaded");
    let mut producer = shop.wire("shop");
    (1..=40).for_each(|n| _ = producer.ask("events.a", "", &order(n)));
    assert!((1..=40).all(|n| producer.next().json()["seq"] == n));
    assert!(
        shop.gateway
            .metrics()
            .sum("throttled_total", &[("source", "bus")])
            > 0.0
    );
}
