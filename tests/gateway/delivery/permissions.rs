//! The NATS permissions that docs/nats.md gives, on a real server.

use async_nats::jetstream::{self, consumer::pull};
use async_nats::{Client, ConnectOptions};
use futures_util::StreamExt;
use serde_json::json;

use super::platform::{ABC, Platform, down_cause};
use super::traffic::{numbers, order, orders, wait_for_acks};
use crate::harness::{Nats, block_on, client, eventually, repository, send, wait_until};

/// A server with the manual's users and one for the test, less the right `without`.
fn server(without: &str) -> Nats {
    let page = std::fs::read_to_string(repository("docs/nats.md")).unwrap();
    let recipe = page
        .split("```conf\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert!(recipe.contains(without));
    let config = recipe
        .replace(&format!("\"{without}\""), "\"unused\"")
        .replace("users: [", "users: [\n{ user: test, password: secret }");
    let passwords = ["GATEWAY", "OPERATOR", "ABC"].map(|user| format!("{user}_PASSWORD: secret\n"));
    Nats::with_config(&(passwords.concat() + &config)).login("test", "secret")
}

/// A platform whose source, sink and store all sign in as `user`.
fn sign_in(platform: &mut Platform, nats: &Nats, user: &str) {
    platform.config["registry"]["store"] = json!({ "type": "nats", "url": nats.url() });
    for part in ["/sources/bus", "/sinks/out", "/registry/store"] {
        platform.config.pointer_mut(part).unwrap()["auth"] =
            json!({ "user": user, "password": "secret" });
    }
}

fn platform(nats: &Nats) -> Platform {
    let mut platform = Platform::on(nats);
    platform.config["admin"]["principal"] = json!("abc");
    platform.policies["roles"]["abc"][0]["allow"] = json!(["emit", "write"]);
    sign_in(&mut platform, nats, "gateway");
    platform
}

fn vendor(nats: &Nats) -> Client {
    let options = ConnectOptions::with_user_and_password("abc".into(), "secret".into());
    block_on(
        options
            .custom_inbox_prefix("_INBOX_abc")
            .connect(nats.url()),
    )
    .unwrap()
}

fn add_vendors_consumer(nats: &Nats) {
    let config = pull::Config {
        durable_name: Some("abc".to_owned()),
        filter_subject: "out.abc".to_owned(),
        ..Default::default()
    };
    block_on(nats.jetstream().create_consumer_on_stream(config, "OUT")).unwrap();
}

#[test]
fn they_are_enough_for_the_gateway_its_store_a_vendor_and_a_redrive() {
    const NEW: &str = "gts.abc.shop.orders.sent.v1.0~";
    let nats = server("");
    let platform = platform(&nats);
    let gateway = platform.start();
    add_vendors_consumer(&nats);
    let vendor = vendor(&nats);
    let vendor = block_on(async { jetstream::new(vendor) });
    for (n, type_id) in [ABC, NEW].into_iter().enumerate() {
        let sent = vendor.publish("in.abc.orders", order(type_id, n).into());
        block_on(async { sent.await.unwrap().await.unwrap() });
    }
    wait_for_acks(&nats);
    assert_eq!(
        nats.messages("DEAD", 1)[0].header("gts-reason"),
        Some("unknown_type")
    );

    let register = client().post(gateway.url("admin", "/gts/entities"));
    send(register.json(&json!({ "$id": NEW, "type": "object" }))).expect_status(200);
    let mut operator = Platform {
        config: platform.config,
        ..Platform::with_sink(json!({}))
    };
    operator.policies = platform.policies;
    sign_in(&mut operator, &nats, "operator");
    let project = operator.written();
    assert!(
        project
            .run(&["dead-letters", "list"])
            .expect_code(0)
            .stdout
            .contains(NEW)
    );
    for _ in 0..2 {
        project.run(&["dead-letters", "redrive"]).expect_code(0);
    }
    assert_eq!(numbers(&nats.messages("OUT", 2), "out.abc"), [0, 1]);

    let pending = block_on(async {
        let mut consumer = vendor
            .get_consumer_from_stream::<pull::Config, _, _>("abc", "OUT")
            .await
            .unwrap();
        let mut messages = consumer.messages().await.unwrap().take(2);
        while let Some(message) = messages.next().await {
            message.unwrap().double_ack().await.unwrap();
        }
        consumer.info().await.unwrap().num_ack_pending
    });
    assert_eq!(pending, 0);
    assert!(
        !nats.process().log().contains("Violation"),
        "{}",
        nats.process().log()
    );
}

#[test]
fn a_vendor_cannot_pass_as_another_by_pulling_into_its_subject() {
    let nats = server("");
    let mut platform = platform(&nats);
    platform.policies["roles"]["xyz"][0]["match"] = json!("gts.*");
    let _gateway = platform.start();
    add_vendors_consumer(&nats);
    nats.publish_all(orders("abc", 0..1));
    nats.messages("OUT", 1);
    let vendor = vendor(&nats);
    let pull = vendor.publish_with_reply(
        "$JS.API.CONSUMER.MSG.NEXT.OUT.abc",
        "in.xyz.orders",
        "1".into(),
    );
    block_on(pull).unwrap();
    wait_until("the server to store the delivery", || nats.count("IN") == 2);
    wait_for_acks(&nats);
    assert_eq!(nats.count("OUT"), 1);
}

#[test]
fn a_forbidden_subject_is_a_refusal() {
    let nats = server("out.>");
    let _gateway = platform(&nats).start();
    nats.publish_all(orders("abc", 0..5));
    for letter in nats.messages("DEAD", 5) {
        assert!(
            letter
                .header("gts-detail")
                .unwrap()
                .contains("may not publish there")
        );
    }
}

#[test]
fn a_right_that_a_source_lacks_is_named() {
    let right = "$JS.API.CONSUMER.MSG.NEXT.IN.gts-gateway";
    let nats = server(right);
    let gateway = platform(&nats).spawn();
    eventually("the cause", || {
        down_cause(&gateway, "sources", "bus").filter(|it| it.contains(right))
    });
}

#[test]
fn a_right_that_the_store_lacks_is_named() {
    let nats = server("$KV.gts-registry.>");
    let log = platform(&nats)
        .written()
        .run(&["run"])
        .expect_code(2)
        .stderr;
    assert!(
        log.contains("lacks a right") && log.contains("$KV.gts-registry.format"),
        "{log}"
    );
}

#[test]
fn a_right_that_a_command_lacks_is_named() {
    let right = "$JS.API.STREAM.INFO.DEAD";
    let nats = server(right);
    let mut platform = platform(&nats);
    sign_in(&mut platform, &nats, "operator");
    let log = platform.written().run(&["dead-letters", "list"]).stderr;
    assert!(
        log.contains("lacks a right") && log.contains(right),
        "{log}"
    );
}
