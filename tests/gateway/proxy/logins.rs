//! How a client gets its principal, and loses it.

use jsonwebtoken::get_current_timestamp as now;
use serde_json::json;

use super::platform::*;
use super::wire::*;
use crate::edge::certificates::{Authority, Leaf};
use crate::edge::tokens::Key;
use crate::kafka::apache::PASSWORD;

fn bearer(token: &str) -> String {
    format!("n,,\x01auth=Bearer {token}\x01\x01")
}

#[test]
fn a_wrong_or_missing_login_gets_nothing() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    for message in [
        "\0shop\0wrong",
        "\0shop\0billing-token",
        "ops\0shop\0shop-token",
        "shop",
    ] {
        let mut wire = Wire::connect(gateway.address("log"));
        assert_eq!(wire.log_in("PLAIN", message).error_code, 58, "{message:?}");
        assert_eq!(wire.brokers(), None);
    }
    assert_eq!(Wire::connect(gateway.address("log")).brokers(), None);
    platform.audited(json!({ "action": "login", "reason": "unauthenticated", "detail": "a Metadata request came before a login" }));
    assert_eq!(
        gateway
            .metrics()
            .sum("proxy_refusals_total", &[("cause", "login")]),
        5.0
    );
    assert!(!gateway.log().contains("-token"), "{}", gateway.log());

    let mut wire = platform.wire(&gateway, "shop");
    assert_eq!(wire.log_in("PLAIN", "\0shop\0shop-token").error_code, 0);
    assert_eq!(wire.log_in("PLAIN", "\0ops\0ops-token").error_code, 58);
}

#[test]
fn a_fixed_principal_needs_no_login() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("principal: shop");
    platform.produce(&gateway, "", &[], &[order(1)]).unwrap();
    assert_eq!(
        body(&take(&platform.consumer(&mut client(&gateway, ""), "shop."), 1)[0])["n"],
        1
    );
}

#[test]
fn a_revoked_token_ends_its_own_connections_and_no_other() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    let (mut revoked, mut other) = (
        platform.wire(&gateway, "shop"),
        platform.wire(&gateway, "billing"),
    );
    platform.write_policies(&POLICIES.replace("TOKEN(shop)", "TOKEN(rotated)"));
    assert!(revoked.is_closed());
    assert!(other.brokers().is_some());
    gateway.wait_for_log("the credential no longer holds");
}

#[test]
fn a_json_web_token_lasts_until_it_expires_unless_it_is_renewed() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let key = Key::new("a");
    platform.project.write("keys.json", key.jwks());
    let gateway = platform.start("jwt: [{ issuer: one, audience: gateway, jwks: { file: keys.json }, principals: { shop: shop } }]");
    let connect = || Wire::connect(gateway.address("log"));
    assert_eq!(
        connect()
            .log_in("OAUTHBEARER", &bearer(&Key::new("a").token(json!({}))))
            .error_code,
        58
    );

    let (mut expiring, mut renewed) = (connect(), connect());
    let short = bearer(&key.token(json!({ "exp": now() + 5 })));
    assert!((1..=5000).contains(&expiring.log_in("OAUTHBEARER", &short).session_lifetime_ms));
    assert_eq!(renewed.log_in("OAUTHBEARER", &short).error_code, 0);
    assert_eq!(
        renewed
            .log_in("OAUTHBEARER", &bearer(&key.token(json!({}))))
            .error_code,
        0
    );
    assert!(expiring.is_closed());
    assert_eq!(
        renewed.write(&platform.kafka.name("orders"), batch(&[order(1)])),
        0
    );
}

#[test]
fn a_client_certificate_names_the_principal_while_its_authority_is_trusted() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (mesh, project) = (Authority::new(), &platform.project);
    mesh.issue(&["127.0.0.1"]).install(project);
    let shop = mesh.issue(&["shop.example"]);
    project
        .write("mesh.crt", mesh.0.pem())
        .write("shop.crt", shop.certificate.pem())
        .write("shop.key", shop.key.serialize_pem());
    let gateway = platform.start("tls: { cert: tls.crt, key: tls.key, clients: [{ ca: mesh.crt, principals: { shop.example: shop } }] }");
    let [ca, certificate, key] =
        ["mesh.crt", "shop.crt", "shop.key"].map(|it| project.path(it).display().to_string());
    let options = [
        ("security.protocol", "ssl"),
        ("ssl.ca.location", &ca),
        ("ssl.certificate.location", &certificate),
        ("ssl.key.location", &key),
    ];
    let large = order(1).replace("new", &"x".repeat(300_000));
    platform
        .produce(&gateway, "", &options, &[large.clone(), large])
        .unwrap();
    let mut config = client(&gateway, "archive");
    take(
        &platform.consumer(
            config
                .set("security.protocol", "sasl_ssl")
                .set("ssl.ca.location", &ca),
            "archive.",
        ),
        2,
    );

    let connect = |leaf: Option<&Leaf>| {
        Wire::secure(
            gateway.address("log"),
            "127.0.0.1",
            mesh.config(rustls::DEFAULT_VERSIONS, leaf),
        )
    };
    assert_eq!(
        connect(Some(&Authority::new().issue(&["shop.example"]))).brokers(),
        None
    );
    gateway.wait_for_log("not from a trusted authority");
    let mut open = connect(Some(&shop));
    assert!(open.brokers().is_some());
    project.write("mesh.crt", Authority::new().0.pem());
    assert!(open.is_closed());
}

#[test]
fn with_login_broker_the_name_that_the_broker_accepts_is_the_principal() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let brokers = platform.kafka.broker().address("SASL_PLAINTEXT");
    let gateway = platform.start(&format!("login: broker\nstamp: true\nbrokers: '{brokers}'"));
    for mechanism in ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] {
        let options = [("sasl.mechanisms", mechanism), ("sasl.password", PASSWORD)];
        platform
            .produce(&gateway, "admin", &options, &[order(1)])
            .unwrap();
    }
    assert!(
        platform
            .kafka
            .records("orders", 3)
            .iter()
            .all(|it| it.header("gts-principal") == Some("admin"))
    );

    let mut wire = Wire::connect(gateway.address("log"));
    assert_eq!(wire.log_in("PLAIN", "\0shop\0shop-token").error_code, 58);
    assert_eq!(Wire::connect(gateway.address("log")).brokers(), None);
    // The policies still judge its events, and the broker's own ACLs guard its groups.
    let mut wire = Wire::connect(gateway.address("log"));
    wire.log_in("PLAIN", &format!("\0admin\0{PASSWORD}"));
    assert_eq!(
        wire.write(&platform.kafka.name("orders"), batch(&[bad_order()])),
        87
    );
    let heartbeat =
        kafka_protocol::messages::HeartbeatRequest::default().with_group_id(text("billing.a"));
    assert_ne!(wire.call(3, &heartbeat).error_code, 30);
}

#[test]
fn with_login_broker_a_token_counts_only_if_the_broker_takes_it() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let brokers = platform.kafka.broker().address("REAUTH");
    let gateway = platform.start(&format!("login: broker\nbrokers: '{brokers}'"));
    let mut wire = Wire::connect(gateway.address("log"));
    let accepted = wire.log_in("OAUTHBEARER", &bearer(&super::upstream::unsigned_token(60)));
    assert!(accepted.session_lifetime_ms > 0 && accepted.auth_bytes.is_empty());

    let mut wire = Wire::connect(gateway.address("log"));
    let challenged = wire.log_in(
        "OAUTHBEARER",
        &bearer(&super::upstream::unsigned_token(-60)),
    );
    assert!(challenged.error_code == 0 && !challenged.auth_bytes.is_empty());
    assert_eq!(wire.brokers(), None);
    gateway.wait_for_log("a Metadata request came before a login");
}
