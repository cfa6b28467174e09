//! Who a client is, and how the proxy logs in to the server.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value, json};

use super::platform::*;
use super::wire::Wire;
use crate::delivery::access::{certify, operated};
use crate::edge::certificates::Authority;
use crate::edge::tokens::Key;
use crate::harness::{Gateway, Nats, Project, block_on};

const DENIED: &str = "Authorization Violation";

fn may_emit(wire: Result<Wire, String>) -> Result<bool, String> {
    wire.map(|mut wire| {
        wire.publish("live.a", "", "", &order(1))
            .errors()
            .is_empty()
    })
}

fn emits(gateway: &Gateway, login: Value) -> Result<bool, String> {
    may_emit(Wire::log_in(gateway.address("bus"), login))
}

#[test]
fn a_password_a_token_or_a_jwt_names_the_principal_while_it_holds() {
    let (nats, key) = (Nats::start(), Key::new("a"));
    let project = project(
        &nats.url(),
        "jwt: [{ issuer: one, audience: gateway, jwks: { file: keys.json }, principals: { shop: shop } }]",
        "",
    );
    let gateway = project.write("keys.json", key.jwks()).start();
    for (login, expected) in [
        (json!({ "user": "shop", "pass": "shop-token" }), Ok(true)),
        (json!({ "auth_token": "billing-token" }), Ok(false)),
        (json!({ "auth_token": key.token(json!({})) }), Ok(true)),
        (
            json!({ "auth_token": Key::new("a").token(json!({})) }),
            Err(DENIED),
        ),
        (
            json!({ "user": "shop", "pass": "billing-token" }),
            Err(DENIED),
        ),
        (
            json!({ "user": "shop", "auth_token": "billing-token" }),
            Err(DENIED),
        ),
        (json!({ "user": "shop" }), Err(DENIED)),
    ] {
        assert_eq!(
            emits(&gateway, login.clone()),
            expected.map_err(str::to_owned),
            "{login}"
        );
    }
    let (mut revoked, mut other) = (log_in(&gateway, "shop"), log_in(&gateway, "billing"));
    write_policies(&project, &POLICIES.replace("[<shop>]", "[]"));
    revoked.until_closed();
    assert!(other.errors().is_empty());
    assert!(!gateway.log().contains("-token"));
}

#[test]
fn the_proxy_logs_in_by_user_token_key_or_credentials_file_and_over_tls() {
    let (key, trusted, files) = (KeyPair::new_user(), KeyPair::new_user(), Project::new());
    let (operator, credentials) = operated();
    certify(files.write("user.creds", credentials), "server");
    let tls = |first| {
        format!(
            "tls {{ cert_file: {:?}, key_file: {:?}, timeout: 30, handshake_first: {first} }}",
            files.path("server.pem"),
            files.path("server.key")
        )
    };
    let users = |user: &str| format!("authorization {{ timeout: 30, users: [{user}] }}");
    let ca = files.path("server-ca.pem");
    for (server, upstream) in [
        (
            users("{ user: gw, password: pw }"),
            json!({ "auth": { "user": "gw", "password": "pw" } }),
        ),
        (
            "authorization { timeout: 30, token: t }".to_owned(),
            json!({ "auth": { "token": "t" } }),
        ),
        (
            users(&format!("{{ nkey: {} }}", key.public_key())),
            json!({ "auth": { "nkey": key.seed().unwrap() } }),
        ),
        (
            operator,
            json!({ "auth": { "credentials": files.path("user.creds") } }),
        ),
        (tls(false), json!({ "tls": { "ca": ca } })),
        (
            tls(true),
            json!({ "tls": { "ca": ca, "handshake_first": true } }),
        ),
        (
            format!(
                "{}\nproxies {{ trusted: [{{ key: {} }}] }}",
                users("{ user: gw, password: pw, proxy_required: true }"),
                trusted.public_key()
            ),
            json!({ "auth": { "user": "gw", "password": "pw" }, "proxy_key": trusted.seed().unwrap() }),
        ),
    ] {
        let nats = Nats::with_config(&server);
        let project = project(
            &nats.url(),
            &format!("principal: shop\nupstream: {upstream}"),
            "",
        );
        assert_eq!(emits(&project.start(), json!({})), Ok(true), "{upstream}");
    }
}

#[test]
fn with_login_broker_the_principal_is_the_name_that_the_server_accepted() {
    let key = KeyPair::new_user();
    let users = format!(
        "{{ user: shop, password: a, permissions: {{ publish: {{ deny: 'live.b' }} }} }}, {{ user: billing, password: b }}, {{ nkey: {} }}",
        key.public_key()
    );
    let nats = Nats::with_config(&format!(
        "authorization {{ timeout: 30, users: [{users}] }}"
    ));
    let files = project(&nats.url(), "login: broker", "");
    write_policies(
        &files,
        &POLICIES.replace("  rival:", &format!("  {}:", key.public_key())),
    );
    let gateway = files.start();
    assert_eq!(
        emits(&gateway, json!({ "user": "shop", "pass": "a" })),
        Ok(true)
    );
    assert_eq!(
        emits(&gateway, json!({ "user": "billing", "pass": "b" })),
        Ok(false)
    );
    assert_eq!(
        emits(&gateway, json!({ "user": "shop", "pass": "shop-token" })),
        Err(DENIED.into())
    );
    let wire = Wire::greeted(gateway.address("bus")).unwrap();
    let signature = URL_SAFE_NO_PAD.encode(
        key.sign(wire.info["nonce"].as_str().unwrap().as_bytes())
            .unwrap(),
    );
    let mut signed = wire
        .connect(json!({ "nkey": key.public_key(), "sig": signature, "user": "operator" }))
        .unwrap();
    assert_refused(signed.api("STREAM.DELETE.A", Value::Null), "admin");
    assert_eq!(may_emit(Ok(signed)), Ok(true));
    let mut shop = Wire::log_in(
        gateway.address("bus"),
        json!({ "user": "shop", "pass": "a" }),
    )
    .unwrap();
    assert_eq!(
        shop.publish("live.b", "", "", &order(1)).errors(),
        ["Permissions Violation for Publish to \"live.b\""]
    );

    // A server without users accepts any name, and vouches for none.
    let open = Nats::start();
    let files = project(&open.url(), "login: broker", "");
    assert_eq!(
        emits(&files.start(), json!({ "user": "shop", "pass": "x" })),
        Err(DENIED.into())
    );
}

#[test]
fn a_client_certificate_names_the_principal() {
    let (nats, mesh) = (Nats::start(), Authority::new());
    nats.add_stream("EVENTS", &["events.>"]);
    let project = project(
        &nats.url(),
        "tls: { cert: tls.crt, key: tls.key, clients: [{ ca: mesh.crt, principals: { shop.example: shop } }] }",
        "",
    );
    mesh.issue(&["127.0.0.1"]).install(&project);
    let gateway = project.write("mesh.crt", mesh.0.pem()).start();
    let publish = |name: Option<&str>| {
        let leaf = name.map(|name| mesh.issue(&[name]));
        let options = async_nats::ConnectOptions::new()
            .tls_client_config(mesh.config(rustls::DEFAULT_VERSIONS, leaf.as_ref()));
        block_on(async {
            let client = options
                .connect(gateway.address("bus").to_string())
                .await
                .ok()?;
            let jetstream = async_nats::jetstream::new(client);
            let sent = jetstream.publish("events.a", order(1).into()).await;
            Some(sent.unwrap().await.unwrap().sequence)
        })
    };
    assert_eq!(
        [None, Some("other.example"), Some("shop.example")].map(publish),
        [None, None, Some(1)]
    );
}
