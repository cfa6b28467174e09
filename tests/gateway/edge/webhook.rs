//! The HTTP sink.

use std::time::Duration;

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::mock::{Answer, Mock};
use crate::harness::{Nats, Project, eventually, free_port, wait_until};

fn over_http(url: &str, keys: &str) -> Project {
    project_with_sink("", &format!("{{ type: http, url: '{url}', {keys} }}"))
}

/// From the stream `IN` to the webhook, with dead letters in a file.
fn over_nats(nats: &Nats, url: &str, keys: &str) -> Project {
    nats.add_stream("IN", &["in.>"]);
    let server = nats.url();
    platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources:
  bus: {{ type: nats, url: "{server}", stream: IN, consumer: gateway, subjects: ["in.{{principal}}"] }}
sinks:
  hook: {{ type: http, url: "{url}", {keys} }}
  disk: {DISK}
routes:
  - {{ name: all, match: "gts.*", sink: hook }}
dead_letter: {{ sink: disk, topic: dead }}
"#
    ))
}

#[test]
fn a_webhook_gets_the_bytes_and_headers_but_no_credentials() {
    let webhook = Mock::start();
    let project = over_http(
        &webhook.url("/in?v=1"),
        "token: { file: token }, headers: { x-tenant: ours }",
    );
    let gateway = project.write("token", "hook-token\n").start();
    let body = padded(1, 300);
    let headers = [
        ABC,
        ("content-type", "application/x-www-form-urlencoded"),
        ("cookie", "session=1"),
        ("proxy-authorization", "Basic a"),
        ("connection", "x-hop, gts-principal"),
        ("x-hop", "1"),
        ("keep-alive", "timeout=5"),
        ("nats-rollup", "all"),
        ("x-tenant", "theirs"),
        ("x-trace", "one"),
        ("x-trace", "two"),
        ("gts-topic", "elsewhere"),
        ("gts-key", "a%20%FF"),
        ("idempotency-key", "mine"),
    ];
    gateway.post("web", &headers, &body).expect_status(202);

    let request = &webhook.seen(1)[0];
    assert_eq!(
        (request.path.as_str(), &request.body[..]),
        ("/in?v=1", body.as_bytes())
    );
    for (name, values) in [
        ("authorization", &["Bearer hook-token"][..]),
        ("content-type", &["application/json"]),
        ("x-tenant", &["ours"]),
        ("x-trace", &["one", "two"]),
        ("gts-principal", &["abc-app"]),
        ("gts-topic", &["events"]),
        ("gts-key", &["a%20%FF"]),
    ] {
        assert_eq!(request.all(name), values, "{name}");
    }
    for name in [
        "cookie",
        "proxy-authorization",
        "connection",
        "x-hop",
        "keep-alive",
        "nats-rollup",
    ] {
        assert!(!request.headers.contains_key(name), "{name}");
    }
    assert!(matches!(request.all("idempotency-key")[..], [key] if key != "mine"));
}

#[test]
fn a_refusal_is_sink_refused_and_is_not_tried_again() {
    let webhook = Mock::start();
    let project = over_http(&webhook.url("/in/hunter2"), "refuse_statuses: [404, 307]");
    let gateway = project.start();
    for status in [400, 404, 413, 307] {
        webhook.once(Answer {
            status,
            header: Some(("location", webhook.url("/moved"))),
            body: "hunter2".into(),
        });
        let reply = gateway
            .post("web", &[ABC], event("abc", status))
            .expect_status(502);
        assert_eq!(reply.json()["reason"], "sink_refused");
        assert!(!reply.text.contains("hunter2"), "{}", reply.text);
    }
    assert_eq!(
        webhook
            .seen(4)
            .iter()
            .map(|request| &request.path)
            .collect::<Vec<_>>(),
        ["/in/hunter2"; 4]
    );
}

#[test]
fn an_outage_is_answered_with_503_and_shows_no_secret() {
    let url = format!(
        "http://user:hunter2@127.0.0.1:{}/hunter2?key=hunter2",
        free_port()
    );
    let project = over_http(&url, "");
    let gateway = project.start();
    for body in [event("abc", 1), format!("[{}]", event("abc", 2))] {
        let reply = gateway.post("web", &[ABC], body).expect_status(503);
        assert!(reply.header("retry-after").unwrap().parse::<u32>().unwrap() >= 1);
        assert_eq!(
            reply.header("content-type"),
            Some("application/problem+json")
        );
        assert!(!reply.text.contains("127.0.0.1"), "{}", reply.text);
    }
    for text in [gateway.log(), gateway.get("/readyz").text] {
        assert!(
            text.contains("refused") && !text.contains("hunter2"),
            "{text}"
        );
    }
}

#[test]
fn a_broker_event_is_retried_in_order_until_the_webhook_takes_or_refuses_it() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    let throttled = Answer {
        status: 429,
        header: Some(("retry-after", "2".into())),
        ..Answer::default()
    };
    webhook
        .once(500)
        .once(throttled)
        .once(408)
        .once(200)
        .once(422);
    let project = over_nats(&nats, &webhook.url("/"), "");
    for id in ["retried", "refused", "last"] {
        nats.publish(
            "in.abc-app",
            &[
                ("odd(name)", "a b"),
                ("host", "elsewhere"),
                ("content-length", "1"),
            ],
            event("abc", id),
        );
    }
    let _gateway = project.start();

    let seen = webhook.seen(6);
    let ids: Vec<_> = seen
        .iter()
        .map(|it| serde_json::from_slice::<Value>(&it.body).unwrap()["id"].clone())
        .collect();
    assert_eq!(
        ids,
        [
            "retried", "retried", "retried", "retried", "refused", "last"
        ]
    );
    assert!(
        seen[2].at - seen[1].at >= Duration::from_secs(2),
        "Retry-After is honoured"
    );
    assert_eq!(
        seen[0].all("idempotency-key"),
        seen[3].all("idempotency-key")
    );
    assert_ne!(
        seen[3].all("idempotency-key"),
        seen[4].all("idempotency-key")
    );
    assert_eq!(seen[0].all("gts-encoded-header"), ["odd%28name%29=a%20b"]);
    assert_ne!(seen[0].all("host"), ["elsewhere"]);

    let letter = eventually("the dead letter", || {
        project.json_lines("data/dead.jsonl").pop()
    });
    assert_eq!(
        (&letter["headers"]["gts-reason"], &letter["event"]["id"]),
        (&json!("sink_refused"), &json!("refused"))
    );
}

#[test]
fn a_webhook_that_does_not_answer_in_time_is_asked_again() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    let project = over_nats(&nats, &webhook.url("/"), "timeout: 500ms");
    webhook.hold(true);
    nats.publish("in.abc-app", &[], event("abc", 1));
    let gateway = project.spawn();
    webhook.seen(2);
    assert_eq!(gateway.metrics().sum_or_zero("events_total", &[]), 0.0);
    webhook.hold(false);
    wait_until("the delivery", || {
        gateway
            .metrics()
            .sum("events_total", &[("outcome", "routed")])
            == 1.0
    });
}

#[test]
fn check_refuses_a_webhook_that_is_its_own_source() {
    for (listen, url, code) in [
        ("127.0.0.1:8080", "http://127.0.0.1:8080/events", 1),
        ("0.0.0.0:8080", "http://localhost:8080/events", 1),
        ("127.0.0.1:8080", "http://127.0.0.1:8081/events", 0),
    ] {
        let project = over_http(url, "");
        let config = project.read("gateway.yaml").replace(
            "http, listen: \"127.0.0.1:0",
            &format!("http, listen: \"{listen}"),
        );
        project
            .write("gateway.yaml", config)
            .run(&["check"])
            .expect_code(code);
    }
}

#[test]
fn the_idempotency_key_can_be_quoted_and_the_content_type_is_mapped() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    let project = over_nats(&nats, &webhook.url("/"), "quote_idempotency_key: true");
    let headers = [
        ("ce-specversion", "1.0"),
        ("ce-id", "1"),
        ("ce-source", "/shop"),
        ("ce-type", &type_of("abc")),
        ("ce-datacontenttype", "application/vnd.abc+json"),
    ];
    nats.publish("in.abc-app", &headers, event("abc", 1));
    let _gateway = project.start();
    let request = &webhook.seen(1)[0];
    assert!(matches!(
        request.all("idempotency-key")[0].as_bytes(),
        [b'"', .., b'"']
    ));
    assert_eq!(request.all("content-type"), ["application/vnd.abc+json"]);
    assert!(request.all("ce-datacontenttype").is_empty());
}
