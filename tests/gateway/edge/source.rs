//! Requests with one event.

use serde_json::json;

use super::platform::*;
use crate::harness::{client, send};

#[test]
fn each_bad_event_gets_its_reason_and_the_next_one_passes() {
    let project = project("");
    let gateway = project.start();
    let good = event("abc", "bad");
    let with = |member: &str| format!("{{{member},{}", &good[1..]).into_bytes();
    let cases: [(&str, Vec<u8>, u16, &str); 14] = [
        ("empty", vec![], 400, "malformed"),
        ("blank", b" \r\n".to_vec(), 400, "malformed"),
        (
            "cut short",
            good.as_bytes()[..40].to_vec(),
            400,
            "malformed",
        ),
        (
            "not UTF-8",
            [b"{\"a\":\"\xff\",", &good.as_bytes()[1..]].concat(),
            400,
            "malformed",
        ),
        ("a repeated key", with(r#""id":"1""#), 400, "malformed"),
        (
            "a repeated key in escapes",
            with(r#""\u0069d":"1""#),
            400,
            "malformed",
        ),
        ("open brackets", vec![b'['; 100_000], 400, "malformed"),
        (
            "nested too deep",
            with(&format!("\"a\":{}{}", "[".repeat(200), "]".repeat(200))),
            400,
            "malformed",
        ),
        (
            "no identifier",
            br#"{"id":"1"}"#.to_vec(),
            400,
            "missing_id",
        ),
        (
            "a bad identifier",
            br#"{"gtsId":"gts.Abc.v1~"}"#.to_vec(),
            400,
            "invalid_id",
        ),
        (
            "another vendor's",
            event("xyz", "bad").into(),
            403,
            "denied",
        ),
        (
            "not registered",
            good.replace("purchase", "refund").into(),
            422,
            "unknown_type",
        ),
        (
            "does not fit",
            good.replace(":5", ":\"five\"").into(),
            422,
            "schema_violation",
        ),
        (
            "one byte too large",
            padded("bad", (1 << 20) + 1).into(),
            413,
            "too_large",
        ),
    ];
    for (name, body, status, reason) in &cases {
        let reply = gateway.post("web", &[ABC], body);
        let problem = reply.json();
        assert_eq!(
            (reply.status, &problem["reason"]),
            (*status, &json!(reason)),
            "{name}: {problem}"
        );
        assert_eq!(
            reply.header("content-type"),
            Some("application/problem+json"),
            "{name}"
        );
        assert_ne!(problem["detail"].as_str().unwrap(), "", "{name}");
        for member in problem.as_object().unwrap().keys() {
            assert!(
                ["outcome", "type", "reason", "detail", "errors"].contains(&member.as_str()),
                "{name}"
            );
        }
        assert!(!reply.text.contains("own-audit"), "{name} shows a rule");
        gateway
            .post("web", &[ABC], event("abc", name))
            .expect_status(202);
    }
    assert_eq!(delivered_ids(&project), cases.map(|case| case.0));
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("outcome", "rejected")]),
        14.0
    );
}

#[test]
fn a_routed_event_is_in_the_sink_when_it_is_answered() {
    let project = project("");
    let gateway = project.start();
    for (id, body) in [
        ("plain", event("abc", "plain")),
        ("marked", format!("\u{feff}{}", event("abc", "marked"))),
        ("largest", padded("largest", 1 << 20)),
    ] {
        let reply = gateway
            .post("web", &[ABC, ("gts-key", "user%2042")], body)
            .expect_status(202);
        assert_eq!(
            reply.json(),
            json!({"outcome": "routed", "type": type_of("abc")})
        );
        let delivery = deliveries(&project).pop().unwrap();
        assert_eq!(
            (&delivery["event"]["id"], &delivery["key"]),
            (&json!(id), &json!("user 42"))
        );
    }
}

#[test]
fn only_a_known_bearer_token_names_the_principal() {
    let project = project("");
    let gateway = project.start();
    for (headers, why) in [
        (&[][..], "no credentials"),
        (&[("gts-principal", "abc-app")], "no credentials"),
        (
            &[("authorization", "Bearer wrong-secret-token")],
            "not known",
        ),
        (
            &[("authorization", "Basic abc-secret-token")],
            "Bearer TOKEN",
        ),
        (&[("authorization", "Bearer")], "Bearer TOKEN"),
        (&[ABC, XYZ], "more than one"),
    ] {
        let reply = gateway.post("web", headers, event("abc", 1));
        assert_unauthenticated(&reply, why);
        assert_eq!(reply.header("www-authenticate"), Some("Bearer"));
        assert!(!reply.text.contains("secret-token"));
    }
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("reason", "unauthenticated")]),
        6.0
    );
    let headers = [
        ("authorization", "bearer  xyz-secret-token"),
        ("GTS-Principal", "abc-app"),
    ];
    gateway
        .post("web", &headers, event("xyz", 2))
        .expect_status(202);
    assert_eq!(delivered_ids(&project), ["2"]);
    assert_eq!(last_principal(&project), "xyz-app");
    for text in [
        gateway.log(),
        gateway.stdout(),
        project.read("data/events.jsonl"),
    ] {
        assert!(!text.contains("secret-token"), "{text}");
    }
}

#[test]
fn a_fixed_principal_is_not_changed_by_credentials() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    gateway
        .post("web", &[XYZ], event("xyz", 1))
        .expect_status(403);
    gateway
        .post("web", &[XYZ], event("abc", 2))
        .expect_status(202);
    assert_eq!(last_principal(&project), "abc-app");
}

#[test]
fn a_page_of_another_site_cannot_borrow_a_fixed_principal() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    for (origin, status) in [
        ("https://other.example", 401),
        ("null", 401),
        (&gateway.url("web", ""), 202),
    ] {
        gateway
            .post("web", &[("origin", origin)], event("abc", 1))
            .expect_status(status);
    }
}

#[test]
fn an_event_over_its_rate_is_told_when_to_return() {
    let project = project("principal: slow");
    project.write(
        "policy.yaml",
        policy("").replace("principals:", "principals:\n  slow: { roles: [metered] }"),
    );
    let gateway = project.start();
    gateway.post("web", &[], event("abc", 1)).expect_status(202);
    let reply = gateway.post("web", &[], event("abc", 2)).expect_status(429);
    assert!((1..=60).contains(&reply.header("retry-after").unwrap().parse::<u32>().unwrap()));
}

#[test]
fn what_is_no_event_gets_a_problem_too() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    let compressed = gateway.post("web", &[("content-encoding", "gzip")], event("abc", 1));
    assert!(
        compressed.text.contains("Content-Encoding"),
        "{compressed:?}"
    );
    for (reply, status) in [
        (send(client().get(gateway.url("web", "/events"))), 405),
        (send(client().post(gateway.url("web", "/metrics"))), 404),
        (compressed, 400),
    ] {
        assert_eq!(
            reply.expect_status(status).header("content-type"),
            Some("application/problem+json")
        );
    }
    let refused = send(client().get(gateway.url("web", "/events")));
    assert_eq!(refused.header("allow"), Some("POST"));
}

#[test]
fn check_names_each_fault_of_a_source_with_its_line() {
    let issuer = |keys: &str| format!("jwt: [{{ issuer: a, audience: b, {keys} }}]");
    for (keys, fault) in [
        ("max_connections: 0".to_owned(), "more than zero"),
        (issuer("jwks: {}"), "either `file` or `url`"),
        (
            issuer("jwks: { url: 'ftp://user:hunter2@127.0.0.1/' }"),
            "must start with http",
        ),
        (
            issuer("jwks: { file: keys.json }, algorithms: [HS256]"),
            "HS256",
        ),
        (
            issuer("jwks: { file: keys.json }, principals: { a: '{name}' }"),
            "needs one on the left",
        ),
        (
            format!(
                "principal: abc-app, {}",
                issuer("jwks: { file: keys.json }")
            ),
            "principal",
        ),
    ] {
        let project = project(&keys);
        let output = project
            .write("keys.json", r#"{"keys": []}"#)
            .run(&["check"])
            .expect_code(1);
        let text = output.stdout + &output.stderr;
        assert!(
            text.contains(fault) && text.contains("gateway.yaml:6") && !text.contains("hunter2"),
            "{text}"
        );
    }
}

#[test]
fn the_webhook_handshake_is_answered_and_a_large_head_is_refused() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    let request =
        crate::harness::client().request(http::Method::OPTIONS, gateway.url("web", "/events"));
    let reply = crate::harness::send(request.header("webhook-request-origin", "events.example"))
        .expect_status(200);
    assert_eq!(
        reply.header("webhook-allowed-origin"),
        Some("events.example")
    );
    for (size, status) in [(30_000, 202), (40_000, 431)] {
        gateway
            .post("web", &[("x-large", &"a".repeat(size))], event("abc", 1))
            .expect_status(status);
    }
}
