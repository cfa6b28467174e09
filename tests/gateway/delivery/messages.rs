//! What NATS messages carry, and what becomes of those that a side cannot carry.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use serde_json::json;

use super::platform::{ABC, Platform, XYZ};
use super::traffic::{Listener, number, numbers, order, orders, wait_for_acks};
use crate::harness::{Nats, block_on};

/// Publishes bytes that no client library would, and waits until the stream has them.
fn publish_raw(nats: &Nats, subject: &[u8], head: &[u8], body: &str) {
    let mut socket = TcpStream::connect(nats.url().trim_start_matches("nats://")).unwrap();
    let sizes = format!(" answer {} {}\r\n", head.len(), head.len() + body.len());
    let hello = b"CONNECT {\"verbose\":false,\"headers\":true}\r\nSUB answer 1\r\nHPUB ";
    socket
        .write_all(
            &[
                hello,
                subject,
                sizes.as_bytes(),
                head,
                body.as_bytes(),
                b"\r\n",
            ]
            .concat(),
        )
        .unwrap();
    assert!(
        BufReader::new(socket)
            .lines()
            .any(|line| line.unwrap().contains("\"seq\""))
    );
}

#[test]
fn a_bad_header_is_dead_lettered_and_those_behind_it_flow() {
    let nats = Nats::start();
    let gateway = Platform::on(&nats).start();
    let cases: [(&[u8], &str); 4] = [
        (b"NATS/1.0\r\ncity: K\xf6ln\r\n\r\n", "city=K%F6ln"),
        (b"NATS/1.0\r\ntwo words: a\r\n\r\n", "two%20words=a"),
        (b"NATS/1.0\r\nno colon\r\n\r\n", "no%20colon"),
        (b"garbage\r\n\r\n", "garbage"),
    ];
    for (n, (head, _)) in cases.iter().enumerate() {
        publish_raw(&nats, b"in.abc.orders", head, &order(ABC, 1000 + n));
        nats.publish_all(orders("abc", n * 20..(n + 1) * 20));
    }
    // Neither a subject that is not text, nor a status line like the server's own, does any harm.
    publish_raw(
        &nats,
        b"in.abc.K\xf6ln",
        b"NATS/1.0\r\n\r\n",
        &order(ABC, 80),
    );
    publish_raw(
        &nats,
        b"in.abc.orders",
        b"NATS/1.0 409 Consumer Deleted\r\n\r\n",
        &order(ABC, 81),
    );

    wait_for_acks(&nats);
    // Event 80 has a subject of its own, so it keeps no order with the others.
    let mut delivered = numbers(&nats.messages("OUT", 82), "out.abc");
    delivered.remove(delivered.iter().position(|n| *n == 80).unwrap());
    assert_eq!(delivered, Vec::from_iter((0..80).chain([81])));
    let dead = nats.messages("DEAD", cases.len());
    for (n, ((_, kept), letter)) in cases.iter().zip(&dead).enumerate() {
        assert_eq!(
            (
                letter.header("gts-reason"),
                letter.header("gts-encoded-header")
            ),
            (Some("malformed"), Some(*kept))
        );
        assert_eq!(letter.body, order(ABC, 1000 + n));
    }
    assert!(gateway.logged("is down").is_empty());
}

#[test]
fn headers_and_the_key_pass_but_for_commands_credentials_and_forgeries() {
    let nats = Nats::start();
    let _gateway = Platform::on(&nats).start();
    let headers = [
        ("tag", "first"),
        ("tag", "second"),
        ("GTS-Key", "a%20b%FF"),
        ("Nats-Expected-Stream", "IN"),
        ("Authorization", "Bearer hunter2"),
        ("gts-principal", "forged"),
        ("gts-reason", "forged"),
    ];
    nats.publish("in.abc.orders", &headers, order(ABC, 0));
    nats.publish("in.abc.orders", &headers, order(XYZ, 1));

    let (delivery, letter) = (
        nats.messages("OUT", 1).remove(0),
        nats.messages("DEAD", 1).remove(0),
    );
    for message in [&delivery, &letter] {
        assert_eq!(
            message
                .headers
                .get_all("tag")
                .map(|value| value.as_str())
                .collect::<Vec<_>>(),
            ["first", "second"]
        );
        assert_eq!(
            (message.header("gts-key"), message.header("gts-principal")),
            (Some("a%20b%FF"), Some("abc"))
        );
        let all = format!("{:?}", message.headers);
        assert!(
            !all.contains("forged") && !all.contains("hunter2") && !all.contains("Expected"),
            "{all}"
        );
    }
    assert_eq!(
        ["gts-type", "gts-route", "gts-hops"].map(|name| delivery.header(name)),
        [ABC, "abc", "1"].map(Some)
    );
    assert_eq!(
        ["gts-reason", "gts-source"].map(|name| letter.header(name)),
        ["denied", "bus"].map(Some)
    );
    assert!(letter.header("gts-position").unwrap().starts_with("IN/2@"));
    assert!(humantime::parse_rfc3339(letter.header("gts-time").unwrap()).is_ok());
    assert!(!letter.header("gts-detail").unwrap().is_empty());
}

#[test]
fn a_route_that_its_sink_refuses_is_dead_lettered_alone() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    for (name, topic) in [
        ("homeless", "nowhere"),
        ("reserved", "$JS.API.STREAM.PURGE.OUT"),
    ] {
        let route = json!({ "name": name, "match": "gts.abc.*", "sink": "out", "topic": topic });
        platform.config["routes"]
            .as_array_mut()
            .unwrap()
            .push(route);
    }
    platform.config["routes"][1]["topic"] = json!("nowhere");
    let gateway = platform.start();
    nats.publish_all(orders("abc", 0..1).chain(orders("xyz", 1..2)));
    gateway.post("web", &[], order(ABC, 2)).expect_status(202);

    wait_for_acks(&nats);
    assert_eq!(nats.count("OUT"), 2);
    let dead = nats.messages("DEAD", 5);
    assert!(
        dead.iter()
            .all(|letter| letter.header("gts-reason") == Some("sink_refused"))
    );
    let mut routes: Vec<_> = dead
        .iter()
        .map(|letter| (number(&letter.body), letter.header("gts-route").unwrap()))
        .collect();
    routes.sort_unstable();
    assert_eq!(
        routes,
        [
            (0, "homeless"),
            (0, "reserved"),
            (1, "xyz"),
            (2, "homeless"),
            (2, "reserved")
        ]
    );
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("reason", "sink_refused")]),
        1.0
    );
}

#[test]
fn a_request_that_no_sink_takes_is_an_error_and_no_dead_letter() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["routes"][0]["topic"] = json!("nowhere");
    let gateway = platform.start();
    assert_eq!(
        gateway
            .post("web", &[], order(ABC, 0))
            .expect_status(502)
            .json()["reason"],
        "sink_refused"
    );
    assert_eq!(nats.count("DEAD"), 0);
}

#[test]
fn an_event_too_large_for_the_dead_letter_sink_is_kept_in_parts_and_redriven() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    let mut small = block_on(nats.jetstream().get_stream("DEAD"))
        .unwrap()
        .cached_info()
        .config
        .clone();
    small.max_message_size = 100_000;
    block_on(nats.jetstream().update_stream(small)).unwrap();
    let mut gateway = platform.start();
    let large = order(XYZ, 0).replace("x\"", &format!("{}\"", "y".repeat(700_000)));
    nats.publish(
        "in.abc.orders",
        &[("gts-key", "k"), ("long", &"z".repeat(5_000))],
        &large,
    );
    nats.publish_all(orders("abc", 1..2));

    wait_for_acks(&nats);
    let parts = nats.messages("DEAD", 8);
    assert!(
        parts
            .iter()
            .map(|part| part.header("gts-part").unwrap().to_owned())
            .eq((1..=8).map(|i| format!("{i}/8")))
    );
    gateway.terminate();

    platform.policies["principals"]["abc"]["roles"] = json!(["abc", "xyz"]);
    platform
        .written()
        .run(&["dead-letters", "redrive"])
        .expect_code(0);
    let redriven = nats.messages("OUT", 2).remove(1);
    assert!(redriven.body == large);
    assert_eq!(
        (
            redriven.header("gts-key"),
            redriven.header("long").map(str::len)
        ),
        (Some("k"), Some(5_000))
    );
}

#[test]
fn a_request_sent_again_with_its_idempotency_key_is_stored_once() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["sources"]["other"] =
        json!({ "type": "http", "listen": "127.0.0.1:0", "principal": "xyz" });
    let gateway = platform.start();
    let batch = format!("[{},{}]", order(ABC, 1), order(ABC, 2));
    for _ in 0..2 {
        gateway
            .post("web", &[("idempotency-key", "one")], order(ABC, 0))
            .expect_status(202);
        gateway
            .post("web", &[("idempotency-key", "two")], &batch)
            .expect_status(202);
        gateway
            .post("other", &[("idempotency-key", "one")], order(XYZ, 3))
            .expect_status(202);
        gateway.post("web", &[], order(ABC, 4)).expect_status(202);
    }
    let stored: Vec<_> = nats
        .messages("OUT", 6)
        .iter()
        .map(|message| number(&message.body))
        .collect();
    assert_eq!(stored, [0, 1, 2, 3, 4, 4]);
}

#[test]
fn core_nats_flows_without_any_stream() {
    let nats = Nats::start();
    let mut platform =
        Platform::with_sink(json!({ "type": "nats", "url": nats.url(), "jetstream": false }));
    platform.config["sources"]["bus"] = json!({ "type": "nats", "url": nats.url(), "jetstream": false, "subjects": ["in.{principal}.>"] });
    let _replicas = [platform.start(), platform.start()];
    let (mut delivered, mut dead) = (Listener::on(&nats, "out.>"), Listener::on(&nats, "dead"));
    let client = nats.client();
    for (subject, body) in
        orders("abc", 0..200).chain([("in.xyz.orders".to_owned(), order(ABC, 200))])
    {
        block_on(client.publish(subject, body.into())).unwrap();
    }
    let mut numbers = numbers(&delivered.take(200), "out.abc");
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..200));
    assert_eq!(dead.take(1)[0].header("gts-reason"), Some("denied"));
}
