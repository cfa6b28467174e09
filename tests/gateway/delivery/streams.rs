//! Streams and consumers that are missing, made by others, or removed.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use async_nats::jetstream::consumer::{DeliverPolicy, pull};
use serde_json::json;

use super::platform::{Platform, down_cause, nats_sink};
use super::traffic::{consumer, numbers, orders, wait_for_acks};
use crate::harness::{Nats, block_on, eventually};

#[test]
fn a_missing_stream_is_a_clear_error() {
    let nats = Nats::start();
    let sink = json!({ "type": "nats", "url": nats.url(), "stream": "OUT" });
    for (platform, stream) in [
        (Platform::with_sink(nats_sink(&nats)).reading(&nats), "IN"),
        (Platform::with_sink(sink), "OUT"),
    ] {
        let log = platform.written().run(&["run"]).expect_code(2).stderr;
        assert!(
            log.contains(&format!("the stream `{stream}` does not exist"))
                && log.contains("provision: true"),
            "{log}"
        );
    }
}

#[test]
fn a_stream_that_a_late_server_lacks_is_named_and_waited_for() {
    let mut nats = Nats::start();
    nats.add_stream("OUT", &["out.>"]);
    nats.stop();
    let gateway = Platform::with_sink(nats_sink(&nats)).reading(&nats).spawn();
    gateway.wait_for_log("started");
    nats.restart();
    gateway.wait_for_log("the stream `IN` does not exist");
    nats.add_stream("IN", &["in.>"])
        .publish_all(orders("abc", 0..1));
    assert_eq!(numbers(&nats.messages("OUT", 1), "out.abc"), [0]);
}

#[test]
fn provision_makes_missing_streams_and_makes_them_again() {
    let nats = Nats::start();
    let sink = json!({ "type": "nats", "url": nats.url(), "provision": true, "stream": "OUT", "subjects": ["out.>", "dead"] });
    let mut platform = Platform::with_sink(sink).reading(&nats);
    platform.config["sources"]["bus"]["provision"] = json!(true);
    let _gateway = platform.start();
    nats.publish_all(orders("abc", 0..3));
    wait_for_acks(&nats);

    // The new events have the sequences of the old ones, and must not pass for their duplicates.
    block_on(nats.jetstream().delete_stream("IN")).unwrap();
    wait_for_acks(&nats);
    nats.publish_all(orders("abc", 3..6));
    wait_for_acks(&nats);
    assert_eq!(
        numbers(&nats.messages("OUT", 6), "out.abc"),
        Vec::from_iter(0..6)
    );

    block_on(nats.jetstream().delete_stream("OUT")).unwrap();
    nats.publish_all(orders("abc", 6..7));
    assert_eq!(numbers(&nats.messages("OUT", 1), "out.abc"), [6]);
}

#[test]
fn a_consumer_made_by_others_keeps_its_start_and_never_gives_up_on_an_event() {
    let nats = Nats::start();
    let platform = Platform::on(&nats);
    nats.publish_all(orders("abc", 0..4));
    let theirs = pull::Config {
        durable_name: Some("gts-gateway".to_owned()),
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: 3 },
        max_deliver: 1,
        ..Default::default()
    };
    block_on(nats.jetstream().create_consumer_on_stream(theirs, "IN")).unwrap();
    let _gateway = platform.start();
    assert_eq!(numbers(&nats.messages("OUT", 2), "out.abc"), [2, 3]);
    let config = consumer(&nats).unwrap().config;
    assert_eq!(
        (config.max_deliver, config.filter_subject.as_str()),
        (-1, "in.*.>")
    );
}

#[test]
fn check_names_what_is_wrong_with_a_nats_source() {
    for (key, value, expected) in [
        (
            "url",
            json!("http://alice:hunter2@127.0.0.1"),
            "starts with `nats://` or `tls://`",
        ),
        ("stream", json!("a.b"), "`stream` must be a name"),
        (
            "subjects",
            json!(["in.x{principal}"]),
            "must each be a whole token",
        ),
        (
            "subjects",
            json!(["in.{principal}.>", "in.eu.{principal}"]),
            "overlap",
        ),
        ("subjects", json!(["out.{principal}"]), "bus"),
        ("jetstream", json!(false), "need JetStream"),
        (
            "auth",
            json!({ "token": "hunter2", "nkey": "hunter2" }),
            "choose one way",
        ),
        ("tls", json!({ "ca": "missing.pem" }), "there is no file"),
        ("in_flight", json!({ "events": 0 }), "at least 1"),
    ] {
        let mut platform =
            Platform::with_sink(json!({ "type": "nats", "url": "nats://localhost:4222" }));
        platform.config["sources"]["bus"] = json!({ "type": "nats", "url": "127.0.0.1", "stream": "IN", "subjects": ["in.{principal}"] });
        platform.config["sources"]["bus"][key] = value;
        let output = platform.written().run(&["check"]).expect_code(1);
        let said = output.stdout + &output.stderr;
        assert!(
            said.contains(expected) && said.contains("gateway.yaml:") && !said.contains("hunter2"),
            "{key}: {said}"
        );
    }
}

/// Makes the gateway's consumer with more settings.
fn create_consumer(nats: &Nats, settings: serde_json::Value) {
    let mut config = json!({ "durable_name": "gts-gateway", "ack_policy": "explicit" });
    config
        .as_object_mut()
        .unwrap()
        .extend(settings.as_object().unwrap().clone());
    let request = json!({ "stream_name": "IN", "config": config }).to_string();
    let answer = block_on(
        nats.client()
            .request("$JS.API.CONSUMER.CREATE.IN.gts-gateway", request.into()),
    );
    let answer = String::from_utf8(answer.unwrap().payload.into()).unwrap();
    assert!(!answer.contains("\"error\""), "{answer}");
}

#[test]
fn pulls_fit_the_limits_of_a_consumer() {
    for settings in [
        json!({ "max_batch": 3, "max_expires": 500_000_000, "max_bytes": 10_000 }),
        // Each event is larger than this.
        json!({ "max_bytes": 500 }),
        json!({ "priority_groups": ["jobs"], "priority_policy": "overflow" }),
    ] {
        let nats = Nats::of_version(Nats::NEWEST, "");
        let platform = Platform::on(&nats);
        create_consumer(&nats, settings);
        nats.publish_all(orders("abc", 0..10));
        let _gateway = platform.start();
        assert_eq!(
            numbers(&nats.messages("OUT", 10), "out.abc"),
            Vec::from_iter(0..10)
        );
    }
}

#[test]
fn a_source_is_down_while_its_pulls_are_refused() {
    let nats = Nats::start();
    let platform = Platform::on(&nats);
    create_consumer(&nats, json!({ "max_waiting": 2 }));
    let client = nats.client();
    let other = block_on(client.subscribe("other.*")).unwrap();
    for reply in ["other.a", "other.b"] {
        let pull = "$JS.API.CONSUMER.MSG.NEXT.IN.gts-gateway";
        block_on(client.publish_with_reply(pull, reply, "1".into())).unwrap();
    }
    eventually("the other reader's pulls", || {
        consumer(&nats).filter(|it| it.num_waiting == 2)
    });
    let gateway = platform.spawn();
    let cause = || down_cause(&gateway, "sources", "bus");
    eventually("the refusal", || {
        cause().filter(|it| it.contains("MaxWaiting"))
    });

    block_on(async { drop(other) });
    nats.publish_all(orders("abc", 0..10));
    nats.messages("OUT", 1);
    eventually("the source to be up", || cause().is_none().then_some(()));
}

/// Relays clients to `server`, with `from` replaced by `to` in each line that they send.
fn renaming_proxy(server: String, from: &'static str, to: &'static str) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let relay = move |client: TcpStream| -> std::io::Result<()> {
        let mut upstream = TcpStream::connect(&server)?;
        let (mut answers, mut back) = (upstream.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || std::io::copy(&mut answers, &mut back));
        for line in BufReader::new(client).lines() {
            upstream.write_all((line?.replace(from, to) + "\r\n").as_bytes())?;
        }
        Ok(())
    };
    std::thread::spawn(move || listener.incoming().flatten().for_each(|it| drop(relay(it))));
    address
}

#[test]
fn a_server_that_ignores_several_filters_is_refused() {
    // NATS 2.9 passes over `filter_subjects`, as 2.10 does a field of another name.
    let nats = Nats::of_version(Nats::OLDEST, "");
    let mut platform = Platform::on(&nats);
    let server = nats.url().replace("nats://", "");
    let proxy = renaming_proxy(server, "filter_subjects", "filter_unknowns");
    platform.config["sources"]["bus"]["url"] = json!(format!("nats://{proxy}"));
    platform.config["sources"]["bus"]["subjects"] = json!(["in.abc.a", "in.abc.b"]);
    platform.config["sources"]["bus"]["principal"] = json!("abc");
    let log = platform.written().run(&["run"]).expect_code(2).stderr;
    assert!(log.contains("2.10"), "{log}");
}

#[test]
fn a_consumer_that_cannot_be_changed_is_named() {
    let nats = Nats::start();
    let platform = Platform::on(&nats);
    create_consumer(&nats, json!({ "ack_policy": "all" }));
    let log = platform.written().run(&["run"]).expect_code(2).stderr;
    assert!(log.contains("does not take explicit acks"), "{log}");
}

#[test]
fn a_fixed_principal_does_not_follow_a_widened_filter() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["sources"]["bus"]["subjects"] = json!(["in.abc.>"]);
    platform.config["sources"]["bus"]["principal"] = json!("abc");
    let _gateway = platform.start();
    create_consumer(&nats, json!({ "filter_subject": "in.>" }));
    nats.publish(
        "in.xyz.orders",
        &[],
        super::traffic::order(super::platform::ABC, 0),
    );
    wait_for_acks(&nats);
    assert_eq!((nats.count("OUT"), nats.count("DEAD")), (0, 1));
}
