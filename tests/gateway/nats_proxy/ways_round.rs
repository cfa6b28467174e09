//! Every other way to read or write a governed subject.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::platform::*;
use crate::harness::Nats;

fn in_a_domain() -> Shop {
    let shop = Shop::on(
        Nats::with_config("jetstream { domain: hub }"),
        "inboxes: [my.box]",
        "",
    );
    let config = json!({ "name": "EVENTS", "subjects": ["events.>", "logs.>"], "allow_direct": true, "allow_rollup_hdrs": true, "allow_msg_schedules": true });
    assert_done(shop.direct().api("STREAM.UPDATE.EVENTS", config));
    shop.store("sosso");
    shop
}

#[test]
fn a_get_is_presented_in_any_domain() {
    let shop = in_a_domain();
    shop.direct()
        .request("events.forged", "Nats-Subject: logs.a", &salary(6));
    let (mut reader, mut twin) = (shop.wire("analyst"), shop.wire("analyst"));
    twin.subscribe("_INBOX.>");
    let masked = json!({ "type": ORDER, "cents": 2, "channel": "app" });
    for api in ["$JS.API", "$JS.hub.API"] {
        let mut get = |verb: &str, request: Value| {
            reader.request(&format!("{api}.{verb}.EVENTS"), "", &request.to_string())
        };
        for request in [
            json!({ "seq": 1 }),
            json!({ "seq": 6 }),
            json!({ "seq": 6, "no_hdr": true }),
            json!({ "last_by_subj": "events.forged" }),
        ] {
            assert_eq!(
                get("STREAM.MSG.GET", request.clone()).json()["error"]["err_code"],
                10037
            );
            assert_eq!(get("DIRECT.GET", request).status(), "404");
        }
        for request in [
            json!({ "seq": 2, "no_hdr": true }),
            json!({ "seq": 1, "next_by_subj": "events.*" }),
        ] {
            let data = STANDARD.decode(
                get("STREAM.MSG.GET", request.clone()).json()["message"]["data"]
                    .as_str()
                    .unwrap(),
            );
            assert_eq!(
                serde_json::from_slice::<Value>(&data.unwrap()).unwrap(),
                masked
            );
            assert_eq!(get("DIRECT.GET", request).json(), masked);
        }
        assert_eq!(
            get("DIRECT.GET", json!({ "seq": 1, "NO_HDR": true })).status(),
            "400"
        );
        let batch = [
            get("DIRECT.GET", json!({ "seq": 1, "batch": 9 })),
            reader.next(),
            reader.next(),
        ];
        assert_eq!(
            (
                cents(&batch),
                batch[1].header("Nats-Last-Sequence"),
                batch[2].status()
            ),
            (vec![2, 5], Some("2"), "204")
        );
        let lasts = [
            reader.request(
                &format!("{api}.DIRECT.GET.EVENTS"),
                "",
                r#"{"multi_last":["events.>"]}"#,
            ),
            reader.next(),
        ];
        assert_eq!((cents(&lasts), lasts[1].status()), (vec![5], "204"));
        assert_eq!(
            reader
                .request(&format!("{api}.DIRECT.GET.EVENTS.events.forged"), "", "")
                .status(),
            "404"
        );
    }
    assert_eq!(twin.received(), []);
}

#[test]
fn what_copies_or_deletes_messages_needs_admin_in_any_domain() {
    let shop = in_a_domain();
    let mut wire = shop.wire("shop");
    let stream = |more: Value| with(json!({ "name": "shop-a", "subjects": ["shop.a.>"] }), more);
    let push = |field: &str, subject: &str| json!({ "stream_name": "EVENTS", "config": { field: subject } });
    for api in ["$JS.API", "$JS.hub.API"] {
        for (request, body, cause) in [
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "sources": [{ "name": "EVENTS" }] })),
                "admin",
            ),
            (
                "STREAM.CREATE.shop-a",
                json!({ "name": "shop-a", "mirror": { "name": "EVENTS" } }),
                "admin",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "republish": { "src": ">", "dest": "events.x" } })),
                "admin",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "subject_transform": { "dest": "events.x" } })),
                "admin",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "ſources": [{ "name": "EVENTS" }] })),
                "does not know",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "subjects": ["live.>"] })),
                "own",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "subjects": ["_INBOX.>"] })),
                "admin",
            ),
            (
                "STREAM.CREATE.shop-a",
                stream(json!({ "subjects": ["*.*.x"] })),
                "admin",
            ),
            (
                "STREAM.CREATE.OTHER",
                json!({ "name": "OTHER", "subjects": ["shop.b"] }),
                "own",
            ),
            (
                "STREAM.UPDATE.EVENTS",
                json!({ "name": "EVENTS", "max_msgs": 1 }),
                "admin",
            ),
            ("STREAM.DELETE.EVENTS", json!({}), "admin"),
            ("STREAM.PURGE.EVENTS", json!({}), "admin"),
            (
                "STREAM.PURGE.KV_secrets",
                json!({ "filter": "$KV.secrets.a" }),
                "admin",
            ),
            ("STREAM.MSG.DELETE.EVENTS", json!({ "seq": 1 }), "admin"),
            (
                "STREAM.SNAPSHOT.EVENTS",
                json!({ "deliver_subject": "_INBOX.a" }),
                "admin",
            ),
            ("STREAM.RESTORE.shop-a", json!({}), "admin"),
            ("STREAM.LEADER.STEPDOWN.EVENTS", json!({}), "admin"),
            ("STREAM.PEER.REMOVE.EVENTS", json!({}), "admin"),
            ("ACCOUNT.PURGE.A", json!({}), "admin"),
            ("STREAM.TEMPLATE.CREATE.shop-a", json!({}), "does not know"),
            ("STREAM.DELETE.*", json!({}), "does not know"),
            (
                "CONSUMER.CREATE.EVENTS",
                push("deliver_subject", "logs.copy"),
                "admin",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                push("deliver_subject", "live.a"),
                "admin",
            ),
            (
                "CONSUMER.DURABLE.CREATE.EVENTS.shop-a",
                push("deliver_subject", "$JS.API.STREAM.DELETE.EVENTS"),
                "admin",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                push("DELIVER_Subject", "logs.copy"),
                "does not know",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                push("deliver_ſubject", "logs.copy"),
                "does not know",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                push("ack_policy", "flow_control"),
                "not offered",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                json!({ "stream_name": "EVENTS", "config": { "headers_only": true } }),
                "headers_only",
            ),
            (
                "CONSUMER.CREATE.EVENTS",
                json!({ "stream_name": "EVENTS", "config": { "direct": true } }),
                "admin",
            ),
        ] {
            assert_refused(
                wire.request(&format!("{api}.{request}"), "", &body.to_string())
                    .json(),
                cause,
            );
        }
    }
    let twice = r#"{"stream_name":"EVENTS","config":{"deliver_subject":"logs.copy"},"config":{"ack_policy":"none"}}"#;
    assert_eq!(
        wire.request("$JS.API.CONSUMER.CREATE.EVENTS", "", twice)
            .json()["config"]
            .get("deliver_subject"),
        None
    );
    assert_eq!(shop.nats.count("EVENTS"), 5);
    shop.audited(json!({ "principal": "shop", "action": "admin", "request": "STREAM.DELETE", "decision": "deny" }));

    assert_eq!(
        wire.api("STREAM.UPDATE.shop-a", stream(json!({})))["error"]["err_code"],
        10059
    );
    assert_done(wire.api(
        "STREAM.CREATE.shop-a",
        stream(json!({ "mirror": null, "sources": [] })),
    ));
    let mut operator = shop.wire("operator");
    assert_done(operator.api(
        "STREAM.UPDATE.shop-a",
        stream(json!({ "sources": [{ "name": "EVENTS" }] })),
    ));
    assert_eq!(
        operator.api("STREAM.PURGE.EVENTS", Value::Null)["purged"],
        5
    );
}

#[test]
fn no_header_reply_subject_or_spelling_writes_past_the_policies() {
    let shop = in_a_domain();
    let mut wire = shop.wire("shop");
    for header in [
        "Nats-Rollup: all",
        "Nats-Rollup: sub",
        "nats-rollup: all",
        "Nats-Schedule-Target: events.a",
        "Nats-Schedule-Source: events.a",
        "Nats-Trace-Dest: events.a",
        "Nats-Subject: logs.a",
        "Nats-Future: 1",
    ] {
        assert_refused(wire.request("logs.a", header, "text").json(), "admin");
        assert_refused(wire.request("$JS.API.INFO", header, "").json(), "admin");
    }
    assert_refused(
        wire.request("events.a", "Nats-Incr: +1", &order(1)).json(),
        "admin",
    );
    assert_done(wire.consumer("EVENTS", "shop-a", durable("shop-a", "explicit")));
    for (subject, reply, body) in [
        ("logs.a", "events.a", "text"),
        ("logs.a", "$JS.API.STREAM.PURGE.EVENTS", "text"),
        ("logs.a", "$JS.hub.API.$KV.secrets.a", "text"),
        ("$JS.API.INFO", "events.a", ""),
        ("$JS.API.DIRECT.GET.EVENTS", "logs.a", r#"{"seq":1}"#),
        ("$JS.API.STREAM.MSG.GET.EVENTS", "logs.a", r#"{"seq":1}"#),
        ("$JS.API.CONSUMER.MSG.NEXT.EVENTS.shop-a", "logs.a", "1"),
        ("$JS.ACK.EVENTS.shop-a.1.1.1.1.0", "logs.a", "+NXT"),
        ("$JS.hub.API.$KV.secrets.a", "", "text"),
        ("$JS.SNAPSHOT.RESTORE.EVENTS.x", "", "text"),
        ("$SYS.REQ.ACCOUNT.PING.CONNZ", "", ""),
        ("_R_.abc.def", "", "text"),
        ("events.*", "", &order(1)),
        ("$KV.*.a", "", "text"),
    ] {
        assert_eq!(
            wire.publish(subject, reply, "", body).errors().len(),
            1,
            "{subject} {reply}"
        );
    }
    assert_eq!(wire.send("pub\tevents.a\t4\r\ntext\r\n").errors().len(), 1);
    assert_eq!(shop.nats.count("EVENTS"), 5);
    assert_done(
        shop.wire("operator")
            .request("events.a", "Nats-Rollup: all", &order(1))
            .json(),
    );
    assert_eq!(shop.nats.count("EVENTS"), 1);
}

#[test]
fn no_wildcard_or_stream_shows_anothers_inbox_or_deliveries() {
    let shop = in_a_domain();
    let mut direct = shop.direct();
    assert_done(direct.api(
        "STREAM.CREATE.TRAP",
        json!({ "name": "TRAP", "subjects": ["my.>"], "no_ack": true }),
    ));
    let (mut auditor, mut spy) = (shop.wire("auditor"), shop.wire("billing"));
    for subject in [
        ">",
        "*.>",
        "_INBOX.>",
        "_INBOX.*.*",
        "my.>",
        "my.box.>",
        "_INBOX.gts.>",
        "_INBOX.secret",
    ] {
        assert!(spy.subscribe(subject).is_empty());
    }
    for subject in ["$JS.API.>", "$JS.ACK.>", "$JS.>", "$JS.EVENT.>", "$SYS.>"] {
        assert_eq!(spy.subscribe(subject).len(), 1, "{subject}");
    }
    for (name, inbox) in [
        ("auditor-a", "_INBOX.secret"),
        ("auditor-b", "my.box.secret"),
    ] {
        auditor.subscribe(inbox);
        assert_done(auditor.consumer(
            "EVENTS",
            name,
            with(
                durable(name, "explicit"),
                json!({ "deliver_subject": inbox }),
            ),
        ));
        assert!((1..=5).all(|n| auditor.next_of(inbox).cents() == n));
        assert_eq!(
            spy.subscribe(&format!("_INBOX.gts.push._.EVENTS.{name}"))
                .len(),
            1
        );
    }
    auditor.api("STREAM.MSG.GET.EVENTS", json!({ "seq": 2 }));
    direct.api("STREAM.MSG.GET.EVENTS", json!({ "seq": 2 }));
    assert_eq!(spy.received(), []);
    shop.wait_for_acks("auditor-a", 0, 5);
    crate::harness::wait_until("the stream to hold the deliveries", || {
        shop.nats.count("TRAP") == 5
    });
    // The stream keeps a delivery under its first subject, and any other message under its inbox.
    direct.publish("my.box.other", "", "", &order(6));
    crate::harness::wait_until("the stream to hold the order", || {
        shop.nats.count("TRAP") == 6
    });
    for (sequence, is_shown) in [(1, false), (2, true), (6, false)] {
        let got = spy.api("STREAM.MSG.GET.TRAP", json!({ "seq": sequence }));
        assert_eq!(got.get("message").is_some(), is_shown, "{got}");
    }

    // A subscription to the deliver subject of another's consumer ends at its first delivery.
    let mut thief = shop.wire("analyst");
    thief.subscribe("deliver.audit");
    assert_done(direct.consumer(
        "EVENTS",
        "auditor-c",
        with(
            durable("auditor-c", "explicit"),
            json!({ "deliver_subject": "deliver.audit" }),
        ),
    ));
    crate::harness::wait_until("the refusal", || !thief.errors().is_empty());
    assert_eq!(thief.received(), []);
    assert_eq!(
        direct.api("CONSUMER.INFO.EVENTS.auditor-c", Value::Null)["ack_floor"]["stream_seq"],
        0
    );
}
