//! The proxy's own TLS and login to the broker.

use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use super::platform::*;
use super::wire::*;
use crate::harness::mock::{Answer, Mock};
use crate::harness::{Gateway, wait_until};
use crate::kafka::apache::PASSWORD;

/// A token for `admin` that expires in this many seconds. The broker's `REAUTH` listener takes it.
pub fn unsigned_token(seconds: i64) -> String {
    let now = jsonwebtoken::get_current_timestamp() as i64;
    let parts = [
        json!({ "alg": "none" }),
        json!({ "sub": "admin", "iat": now - 100, "exp": now + seconds }),
    ];
    parts
        .map(|it| URL_SAFE_NO_PAD.encode(it.to_string()) + ".")
        .concat()
}

fn sasl(mechanism: &str, password: &str) -> String {
    format!("sasl: {{ mechanism: {mechanism}, username: admin, password: {password} }}")
}

fn spawn(platform: &Platform, listener: &str, upstream: &str) -> Gateway {
    let broker = platform.kafka.broker();
    for file in ["broker.pem", "client.pem", "client.key"] {
        platform.project.write(file, broker.files.read(file));
    }
    let keys = format!(
        "brokers: '{}'\nupstream: {{ {upstream} }}",
        broker.address(listener)
    );
    platform.configure(&keys, "").spawn()
}

#[test]
fn the_proxy_logs_in_with_tls_and_each_mechanism() {
    let Some(platform) = Platform::new() else {
        return;
    };
    for (listener, upstream) in [
        ("SASL_PLAINTEXT", sasl("plain", PASSWORD)),
        ("SASL_PLAINTEXT", sasl("scram-sha-256", PASSWORD)),
        (
            "SASL_SSL",
            sasl("SCRAM-SHA-512", PASSWORD) + ", tls: { ca: broker.pem }",
        ),
        (
            "SSL",
            "tls: { ca: broker.pem, cert: client.pem, key: client.key }".to_owned(),
        ),
    ] {
        let gateway = spawn(&platform, listener, &upstream);
        gateway.wait_until_ready();
        platform
            .produce(&gateway, "shop", &[], &[order(1)])
            .unwrap();
    }
    assert_eq!(platform.kafka.records("orders", 4).len(), 4);
}

#[test]
fn a_failed_login_or_handshake_makes_the_gateway_unready_and_names_its_cause() {
    let Some(platform) = Platform::new() else {
        return;
    };
    for (listener, upstream, cause) in [
        (
            "SASL_PLAINTEXT",
            sasl("scram-sha-256", "hunter2"),
            "invalid credentials",
        ),
        (
            "SASL_PLAINTEXT",
            "sasl: { mechanism: oauthbearer, token: hunter2 }".to_owned(),
            "does not offer OAUTHBEARER",
        ),
        ("SASL_PLAINTEXT", String::new(), "`upstream.sasl`"),
        ("PLAINTEXT", sasl("plain", "hunter2"), "has no SASL"),
        ("SSL", "tls: { ca: client.pem }".to_owned(), "certificate"),
    ] {
        let gateway = spawn(&platform, listener, &upstream);
        gateway.wait_for_log("proxy is down");
        let readiness = gateway.get("/readyz").expect_status(503).text;
        assert!(readiness.contains(cause), "{cause}: {readiness}");
        assert!(!gateway.log().contains("hunter2"));
    }
}

/// Writes on one connection for longer than two of the broker's sessions.
fn outlast_sessions(platform: &Platform, gateway: &Gateway, mut meanwhile: impl FnMut()) {
    gateway.wait_until_ready();
    let (mut wire, started) = (platform.wire(gateway, "shop"), Instant::now());
    wait_until("two sessions to pass", || {
        meanwhile();
        assert_eq!(
            wire.write(&platform.kafka.name("orders"), batch(&[order(1)])),
            0
        );
        started.elapsed() > Duration::from_secs(7)
    });
}

#[test]
fn a_session_is_renewed_with_the_token_that_is_in_its_file_by_then() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let rotate = || _ = platform.project.write("token", unsigned_token(6));
    rotate();
    let gateway = spawn(
        &platform,
        "REAUTH",
        "sasl: { mechanism: oauthbearer, token: { file: token } }",
    );
    outlast_sessions(&platform, &gateway, rotate);
}

#[test]
fn a_token_comes_from_an_oauth_endpoint_and_is_reused() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let endpoint = Mock::start();
    let body = json!({ "access_token": unsigned_token(3600), "expires_in": 3600 }).to_string();
    endpoint.always(Answer { body, ..200.into() });
    let url = endpoint.url("/token");
    let upstream = format!(
        "sasl: {{ mechanism: oauthbearer, token_url: '{url}', username: id, password: secret, scope: 'a b' }}"
    );
    outlast_sessions(&platform, &spawn(&platform, "REAUTH", &upstream), || {});
    let [request] = &endpoint.seen(1)[..] else {
        panic!("more than one request")
    };
    assert_eq!(request.all("authorization"), ["Basic aWQ6c2VjcmV0"]);
    assert_eq!(request.body, "grant_type=client_credentials&scope=a+b");
}
