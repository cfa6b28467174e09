//! Shadow mode, reloads, readiness, the tap and the drain.

use std::io::{BufRead, BufReader};

use kafka_protocol::messages::{FetchResponse, HeartbeatRequest};
use serde_json::json;

use super::platform::*;
use super::wire::*;
use crate::harness::{client as http, wait_until};
use crate::kafka::broker::Kafka;

#[test]
fn shadow_mode_reports_and_changes_nothing() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (mut gateway, orders) = (
        platform.start_with_letters("mode: shadow\nstamp: true"),
        platform.kafka.name("orders"),
    );
    let sent = [bad_order(), refund(1), "no event".to_owned(), order(1)];
    let posing = [("gts-principal", "ops")];
    assert_eq!(
        platform
            .wire(&gateway, "shop")
            .write(&orders, batch_with(&sent, &posing)),
        0
    );
    let mut billing = platform.wire(&gateway, "billing");
    assert_eq!(
        billing.write(&orders, batch_with(&[order(2)], &[("gts-hops", "9")])),
        0
    );
    assert_eq!(billing.write(&orders, batch(&[order(3)])), 0);
    assert_eq!(
        Wire::connect(gateway.address("log")).write(&orders, batch(&[order(4)])),
        0
    );
    assert_ne!(
        billing
            .call(
                3,
                &HeartbeatRequest::default().with_group_id(text("legacy"))
            )
            .error_code,
        30
    );

    let direct = Wire::connect(platform.kafka.brokers.parse().unwrap()).fetch(&orders);
    assert!(direct.records.as_ref().unwrap()[61..].starts_with(&records(&sent, &posing)));
    assert_eq!(billing.fetch(&orders), direct);

    let metrics = gateway.metrics();
    for reason in [
        "schema_violation",
        "malformed",
        "loop",
        "denied",
        "unauthenticated",
    ] {
        assert_eq!(
            metrics.sum("shadowed_total", &[("source", "log"), ("reason", reason)]),
            1.0,
            "{reason}"
        );
    }
    assert_eq!(metrics.sum("events_total", &[("outcome", "rejected")]), 0.0);
    assert_eq!(
        metrics.sum("presented_total", &[("result", "withheld")]),
        1.0
    );
    platform.audited(
        json!({ "principal": "billing", "action": "emit", "shadow": "denied", "id": ORDER }),
    );
    platform.audited(
        json!({ "principal": "billing", "action": "subscribe", "shadow": "denied", "id": REFUND }),
    );
    platform.audited(
        json!({ "principal": "billing", "kind": "group", "name": "legacy", "shadow": "denied" }),
    );
    gateway.terminate().expect_code(0);
    assert_eq!(platform.project.read("data/dead.jsonl"), "");
}

#[test]
fn shadow_mode_lends_the_proxys_own_login_to_nobody() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (brokers, password) = (
        platform.kafka.broker().address("SASL_PLAINTEXT"),
        crate::kafka::apache::PASSWORD,
    );
    let gateway = platform.start(&format!(
        "mode: shadow\nbrokers: '{brokers}'\nupstream: {{ sasl: {{ mechanism: plain, username: admin, password: {password} }} }}"
    ));
    assert_eq!(Wire::connect(gateway.address("log")).brokers(), None);
    assert!(platform.wire(&gateway, "shop").brokers().is_some());
}

#[test]
fn a_reload_applies_to_open_connections() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (
        platform.start("mode: shadow"),
        platform.kafka.name("orders"),
    );
    let (mut wire, mut stranger) = (
        platform.wire(&gateway, "billing"),
        Wire::connect(gateway.address("log")),
    );
    let mut changes_to = |code, value: String| {
        wait_until("the reload", || {
            wire.write(&orders, batch(std::slice::from_ref(&value))) == code
        })
    };
    changes_to(0, order(1));
    assert!(stranger.brokers().is_some());
    platform.configure("", "");
    changes_to(87, order(1));
    assert_eq!(stranger.brokers(), None);

    platform.write_policies(&POLICIES.replace("roles: [orders]", "roles: [writer]"));
    changes_to(0, order(1));
    let new = json!({ "type": "gts.x.shop._.cart.v1~" }).to_string();
    changes_to(87, new.clone());
    platform.project.write(
        "schemas/cart.json",
        json!({ "$id": "gts.x.shop._.cart.v1~" }).to_string(),
    );
    changes_to(0, new);
    platform.configure(
        "topics: [{ match: '>', types: [gts.x.shop._.refund.*] }]",
        "",
    );
    changes_to(87, order(1));
    assert_eq!(gateway.metrics().sum("config_restart_required", &[]), 0.0);
    platform.configure("max_connections: 9", "");
    gateway.wait_for_log("these changes need a restart");
}

#[test]
fn the_gateway_is_ready_while_the_proxy_reaches_a_broker() {
    let platform = Platform::on(Kafka::mock());
    let gateway = platform.start_with_letters("principal: shop");
    let mut wire = Wire::connect(gateway.address("log"));
    wire.brokers().unwrap();
    assert_eq!(
        gateway
            .metrics()
            .sum("proxy_connections", &[("proxy", "log")]),
        1.0
    );

    platform.kafka.faults().broker_down(1).unwrap();
    assert!(wire.is_closed());
    wait_until("the outage", || gateway.get("/readyz").status == 503);
    assert_eq!(gateway.get("/readyz").json()["proxies"][0]["up"], false);
    let metrics = gateway.metrics();
    assert_eq!(
        metrics.sum("transport_up", &[("kind", "proxy")]) + metrics.sum("proxy_connections", &[]),
        0.0
    );
    platform.kafka.faults().broker_up(1).unwrap();
    gateway.wait_until_ready();
}

#[test]
fn a_drain_answers_what_the_broker_has_and_then_closes() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let mut gateway = platform.start("principal: shop");
    let [mut busy, mut idle, mut silent] = [(); 3].map(|()| Wire::connect(gateway.address("log")));
    idle.brokers().unwrap();
    let taken = || {
        gateway
            .metrics()
            .sum("proxy_bytes_total", &[("direction", "in")])
    };
    let before = taken();
    busy.send(11, &fetch(&platform.kafka.name("orders"), 3000));
    wait_until("the fetch to arrive", || taken() > before);
    gateway.signal("TERM");
    assert!(idle.is_closed() && silent.is_closed());
    assert_eq!(busy.receive::<FetchResponse>(11).unwrap().error_code, 0);
    assert!(busy.is_closed());
    gateway.wait().expect_code(0);
}

#[test]
fn the_tap_shows_each_event_with_its_trace() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    let tap = http().get(gateway.url("admin", "/tap")).send().unwrap();
    let trace = [(
        "traceparent",
        "00-000102030405060708090a0b0c0d0e0f-1011121314151617-01",
    )];
    let batches = [
        batch_with(&[order(1), order(2)], &trace),
        batch_with(&[bad_order()], &trace),
    ];
    platform
        .wire(&gateway, "shop")
        .produce(&platform.kafka.name("orders"), &batches);
    let lines = BufReader::new(tap)
        .lines()
        .map(Result::unwrap)
        .filter(|line| line.contains("outcome"));
    for (line, outcome) in lines.take(3).zip(["routed", "routed", "rejected"]) {
        let has_all = [
            outcome,
            "\"log\"",
            ORDER,
            "000102030405060708090a0b0c0d0e0f",
        ]
        .iter()
        .all(|it| line.contains(it));
        assert!(has_all, "{line}");
    }
}

#[test]
fn an_event_gets_a_span() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let collector = crate::harness::mock::Mock::start();
    collector.always(200);
    let telemetry = format!("telemetry: {{ otlp: {{ url: '{}' }} }}", collector.url(""));
    let gateway = platform.configure("", &telemetry).start();
    platform
        .produce(&gateway, "shop", &[], &[order(1)])
        .unwrap();
    let exported = String::from_utf8_lossy(&collector.seen(1)[0].body).into_owned();
    assert!(
        exported.contains("process log") && exported.contains(ORDER),
        "{exported}"
    );
}
