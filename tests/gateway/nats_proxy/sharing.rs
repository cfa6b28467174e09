//! Queue groups, consumers and work queues that others use too.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::wait_until;

#[test]
fn a_queue_group_takes_only_its_owners_and_only_equals_on_any_replica() {
    let shop = Shop::start();
    let replica = shop.project.start();
    // With this, the server never says that a request has no responders.
    let mut monitor = shop.direct();
    monitor.subscribe(">");
    let refusal = |queue: &str, subject: &str| {
        [format!(
            "Permissions Violation for Subscription to \"{subject}\" using queue \"{queue}\" (denied)"
        )]
    };
    let (mut auditor, mut billing) = (shop.wire("auditor"), log_in(&replica, "billing"));
    assert_eq!(
        billing.subscribe("live.a auditor-q"),
        refusal("auditor-q", "live.a")
    );
    assert_eq!(billing.subscribe("> billing-q"), refusal("billing-q", ">"));
    assert!(auditor.subscribe("live.a shared").is_empty());
    assert_eq!(
        billing.subscribe("live.* shared"),
        refusal("shared", "live.*")
    );
    assert!(
        auditor.subscribe("logs.a shared").is_empty()
            && billing.subscribe("logs.a shared").is_empty()
    );

    let mut producer = shop.wire("shop");
    (0..20).for_each(|n| _ = producer.publish("live.a", "", "", &salary(n)));
    producer.errors();
    assert_eq!(auditor.received().len(), 20);

    auditor.send("UNSUB live.a/shared\r\n").errors();
    let mut analyst = shop.wire("analyst");
    assert!(
        billing.subscribe("live.a shared").is_empty()
            && analyst.subscribe("live.a shared").is_empty()
    );

    // A reload makes the two unequal, which costs one of them its connection.
    write_policies(
        &shop.project,
        &POLICIES.replace("roles: [orders, anonymous]", "roles: [auditor]"),
    );
    analyst.until_closed();
    assert!(billing.errors().is_empty());
}

#[test]
fn a_consumer_is_shared_only_among_equals() {
    let shop = Shop::start();
    shop.store("soso");
    let (mut auditor, mut billing, mut analyst) = (
        shop.wire("auditor"),
        shop.wire("billing"),
        shop.wire("analyst"),
    );
    let one = json!({ "batch": 1 });
    // Its maker keeps its claim while it is away.
    assert_done(auditor.consumer("EVENTS", "shared-made", durable("shared-made", "explicit")));
    assert_eq!(
        billing.pull("EVENTS.shared-made", one.clone())[0].status(),
        "403"
    );
    assert_refused(
        billing.consumer("EVENTS", "shared-made", durable("shared-made", "explicit")),
        "take events",
    );
    assert_refused(
        billing.api("CONSUMER.DELETE.EVENTS.shared-made", Value::Null),
        "take events",
    );
    assert_refused(
        auditor.consumer(
            "EVENTS",
            "billing-lent",
            durable("billing-lent", "explicit"),
        ),
        "take events",
    );

    // Without a maker, its readers decide.
    assert_done(shop.wire("operator").consumer(
        "EVENTS",
        "shared-old",
        durable("shared-old", "explicit"),
    ));
    let first = billing.pull("EVENTS.shared-old", one.clone());
    assert_eq!(
        auditor.pull("EVENTS.shared-old", one.clone())[0].status(),
        "403"
    );
    assert_refused(
        auditor.request(&first[0].reply, "", "+ACK").json(),
        "take events",
    );
    assert_eq!(
        [
            cents(&first),
            cents(&analyst.pull("EVENTS.shared-old", one))
        ],
        [[2], [4]]
    );
    shop.wait_for_acks("shared-made", 0, 0);
    assert!(
        shop.gateway
            .metrics()
            .sum("proxy_refusals_total", &[("cause", "unequal_members")])
            >= 6.0
    );
}

#[test]
fn a_consumer_is_private_to_its_owner() {
    let shop = Shop::start();
    shop.store("oo");
    let (mut billing, mut analyst) = (shop.wire("billing"), shop.wire("analyst"));
    assert_done(billing.consumer("EVENTS", "billing-a", durable("billing-a", "explicit")));
    let forged = json!({ "gts.principal": "analyst" });
    assert_done(billing.consumer(
        "EVENTS",
        "shared9x",
        json!({ "ack_policy": "explicit", "inactive_threshold": 600 * SECOND, "metadata": forged }),
    ));
    for name in ["billing-a", "shared9x"] {
        let delivery = billing
            .pull(&format!("EVENTS.{name}"), json!({ "batch": 1 }))
            .remove(0);
        for verb in ["INFO", "DELETE", "PAUSE", "RESET", "UNPIN"] {
            assert_refused(
                analyst.api(&format!("CONSUMER.{verb}.EVENTS.{name}"), Value::Null),
                "denied",
            );
        }
        assert_refused(
            analyst.consumer("EVENTS", name, json!({ "ack_policy": "explicit" })),
            "denied",
        );
        assert_eq!(
            analyst.pull(&format!("EVENTS.{name}"), json!({ "batch": 1 }))[0].status(),
            "403"
        );
        assert_refused(
            analyst.request(&delivery.reply, "", "+TERM").json(),
            "denied",
        );
        assert_eq!(analyst.request(&delivery.reply, "", "+NXT").status(), "403");
        assert_eq!(
            analyst
                .publish(&format!("$JS.FC.EVENTS.{name}.x"), "", "", "")
                .errors()
                .len(),
            1
        );
        shop.wait_for_acks(name, 0, 1);
    }
    assert_refused(
        analyst.consumer("EVENTS", "billing-next", json!({})),
        "not the principal's own",
    );
    assert_refused(
        analyst.consumer("EVENTS", "legacy", durable("legacy", "none")),
        "not the principal's own",
    );
    assert_refused(
        analyst.consumer("EVENTS", "analyst-a", durable("billing-b", "none")),
        "differs",
    );
    assert_eq!(analyst.api("CONSUMER.LIST.EVENTS", Value::Null)["total"], 0);
    assert_eq!(
        billing.api("CONSUMER.NAMES.EVENTS", Value::Null)["consumers"],
        json!(["billing-a", "shared9x"])
    );
    assert_eq!(
        billing.api("CONSUMER.DELETE.EVENTS.shared9x", Value::Null)["success"],
        true
    );
    assert_eq!(
        billing.api("CONSUMER.DELETE.EVENTS.shared9x", Value::Null)["error"]["err_code"],
        10014
    );
    assert_eq!(
        billing.pull("EVENTS.shared9x", json!({ "batch": 1 }))[0].status(),
        "503"
    );
}

#[test]
fn a_work_queue_is_read_only_by_who_may_see_all_of_it() {
    let shop = Shop::start();
    let mut direct = shop.direct();
    assert_done(direct.api(
        "STREAM.CREATE.JOBS",
        json!({ "name": "JOBS", "subjects": ["jobs.>"], "retention": "workqueue" }),
    ));
    for body in [salary(1), "no event".to_owned(), order(3)] {
        direct.request("jobs.a", "", &body);
    }
    let (mut billing, mut auditor) = (shop.wire("billing"), shop.wire("auditor"));
    assert_refused(
        billing.consumer("JOBS", "billing-a", durable("billing-a", "explicit")),
        "work queue",
    );
    assert_done(direct.consumer("JOBS", "shared", durable("shared", "explicit")));
    assert_eq!(
        billing.pull("JOBS.shared", json!({ "batch": 1 }))[0].status(),
        "403"
    );
    let got = auditor.pull("JOBS.shared", json!({ "batch": 2 }));
    assert_eq!(cents(&got), [1, 3]);
    got.iter().for_each(|it| auditor.ack(it));
    wait_until("only the unreadable message to be left", || {
        shop.nats.count("JOBS") == 1
    });
}
