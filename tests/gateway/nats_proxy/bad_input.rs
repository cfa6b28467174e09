//! Clients that break the protocol, stop reading, or flood.

use serde_json::json;

use super::platform::*;
use super::wire::Wire;
use crate::harness::{Nats, wait_until};

#[test]
fn a_broken_frame_costs_only_its_sender() {
    let shop = Shop::on(Nats::start(), "max_subscriptions: 100", "");
    let mut bystander = shop.wire("shop");
    let long = format!("SUB {}", "a".repeat(5000));
    for (bytes, error) in [
        (&*long, "maximum control line exceeded"),
        ("PUB logs.a 99999999\r\n", "Maximum Payload Violation"),
        ("PUB logs.a 2\r\nabc\r\n", "Unknown Protocol Operation"),
        ("HPUB logs.a 9 2\r\n", "Unknown Protocol Operation"),
        (
            "CONNECT {\"user\":\"operator\"}\r\n",
            "Unknown Protocol Operation",
        ),
    ] {
        assert_eq!(shop.wire("rival").send(bytes).until_closed(), [error]);
    }
    let mut stranger = Wire::greeted(shop.gateway.address("bus")).unwrap();
    assert_eq!(
        stranger.send("PUB events.a 0\r\n\r\n").until_closed(),
        ["Authorization Violation"]
    );

    let mut wire = shop.wire("rival");
    wire.send(b"HPUB logs.a 18 18\r\nNATS/1.0\r\na: \xff\r\n\r\n\r\n")
        .send(b"PUB logs.\xff 0\r\n\r\n");
    assert_eq!(
        wire.publish("logs.a", "", "a: b\nNats-Rollup: all", "")
            .errors()
            .len(),
        3
    );
    let padded = order(1).replace("app", &"x".repeat((1 << 20) - order(1).len() - 30));
    assert_refused(
        wire.request("events.a", "Nats-Msg-Id: 1", &padded).json(),
        "too_large",
    );

    let flood: String = (0..5000)
        .map(|n| format!("SUB live.{n} {n}\r\nUNSUB {n}\r\n"))
        .collect();
    assert!(wire.send(flood).errors().is_empty());
    let flood: String = (0..500).map(|n| format!("SUB live.{n} {n}\r\n")).collect();
    assert_eq!(wire.send(flood).errors().len(), 401);
    assert_eq!(
        bystander.request("events.a", "", &order(1)).json()["seq"],
        1
    );
}

#[test]
fn a_slow_consumer_is_closed_and_the_proxy_holds_little_for_it() {
    let shop = Shop::on(
        Nats::with_config("max_pending: 256MB\nwrite_deadline: 5m"),
        "",
        "",
    );
    let mut slow = shop.wire("billing");
    slow.subscribe("logs.a");
    let (mut producer, body) = (shop.direct(), "x".repeat(64 << 10));
    (0..1000).for_each(|_| _ = producer.publish("logs.a", "", "", &body));
    producer.errors();
    wait_until("the slow client to be closed", || {
        let metrics = shop.gateway.metrics();
        assert!(metrics.sum("proxy_buffered_bytes", &[]) < 2e6);
        metrics.sum("proxy_connections", &[]) == 0.0
    });
    assert_eq!(
        shop.gateway
            .metrics()
            .sum("proxy_refusals_total", &[("cause", "slow_client")]),
        1.0
    );
    assert_eq!(
        shop.wire("shop").request("events.a", "", &order(1)).json()["seq"],
        json!(1)
    );
}

#[test]
fn check_names_each_mistake() {
    let keys = "handshake_first: true\nmax_subscriptions: 0\ninboxes: ['a.*']\nupstream: { proxy_key: hunter2, auth: { user: a } }\nwebsocket: { listen: nowhere }";
    let output = project("nats://127.0.0.1:1", keys, "")
        .run(&["check"])
        .expect_code(1);
    let said = output.stdout + &output.stderr;
    for mistake in [
        "needs `tls`",
        "cannot be 0",
        "prefix of inboxes",
        "not the seed",
        "go together",
        "`nowhere` is not an address",
    ] {
        assert!(said.contains(mistake), "{mistake}: {said}");
    }
}
