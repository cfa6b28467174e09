//! Whatever an event waits for, it holds up only its own subject.

use serde_json::json;

use super::platform::{ABC, Platform, XYZ, nats_sink};
use super::sized;
use super::traffic::{consumer, numbers, order, orders, wait_for_acks};
use crate::harness::{Nats, block_on, wait_until};

/// `abc`'s events go to a second server, which is down. The gateway may hold only a few events.
fn with_a_dead_sink(nats: &Nats) -> (Platform, Nats) {
    let (mut platform, mut down) = (Platform::on(nats), Nats::start());
    down.add_stream("OUT", &["out.>"]);
    platform.config["sinks"]["down"] = nats_sink(&down);
    platform.config["routes"][0]["sink"] = json!("down");
    platform.config["sources"]["bus"]["in_flight"] = json!({ "events": 256 });
    down.stop();
    (platform, down)
}

#[test]
fn a_dead_sink_holds_up_only_what_feeds_it() {
    let count = sized(1_000, 20_000);
    for subjects in [1, 7, count] {
        let nats = Nats::start();
        let (platform, mut down) = with_a_dead_sink(&nats);
        nats.publish_all((0..count).map(|n| (format!("in.abc.{}", n % subjects), order(ABC, n))));
        nats.publish_all(orders("xyz", 0..500));
        let gateway = platform.start();
        assert_eq!(
            numbers(&nats.messages("OUT", 500), "out.xyz"),
            Vec::from_iter(0..500)
        );
        assert!(gateway.metrics().sum("in_flight", &[]) <= 256.0);

        down.restart();
        wait_for_acks(&nats);
        let mut delivered = numbers(&down.messages("OUT", count), "out.abc");
        delivered.sort_by_key(|n| n % subjects);
        let mut expected = Vec::from_iter(0..count);
        expected.sort_by_key(|n| n % subjects);
        assert!(
            delivered == expected,
            "lost, repeated or out of order on {subjects} subjects"
        );
    }
}

#[test]
fn a_rate_holds_up_only_its_own_principal_and_rejects_nothing() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.policies["roles"]["abc"][0]["rate"] = json!("20/s");
    let count = sized(3_000, 30_000);
    nats.publish_all(orders("abc", 0..count).chain(orders("xyz", 0..100)));
    let gateway = platform.start();
    wait_until("the other vendor's events", || {
        gateway
            .metrics()
            .sum("deliveries_total", &[("route", "xyz")])
            == 100.0
    });
    assert!(nats.count("OUT") < count);

    platform.policies["roles"]["abc"][0]["rate"] = json!("100000/s");
    platform.written();
    gateway.signal("HUP");
    wait_for_acks(&nats);
    assert!(
        numbers(&nats.messages("OUT", count + 100), "out.abc")
            .into_iter()
            .eq(0..count)
    );
    assert_eq!(nats.count("DEAD"), 0);
}

#[test]
fn paused_events_outlive_a_restart_of_their_server() {
    let mut nats = Nats::start();
    let (platform, mut down) = with_a_dead_sink(&nats);
    nats.publish_all(orders("abc", 0..1_000));
    let _gateway = platform.start();
    wait_until("the events to be held", || {
        consumer(&nats).is_some_and(|info| info.num_pending == 0)
    });

    nats.stop();
    down.restart();
    wait_until("the events in memory to leave", || down.count("OUT") > 0);
    nats.restart();
    wait_for_acks(&nats);
    assert!(
        numbers(&down.messages("OUT", 1_000), "out.abc")
            .into_iter()
            .eq(0..1_000)
    );
}

/// The new stream has other events at the sequences that the gateway has paused.
#[test]
fn a_paused_event_is_not_mistaken_for_one_of_a_new_stream() {
    let nats = Nats::start();
    let (platform, mut down) = with_a_dead_sink(&nats);
    nats.publish_all(orders("abc", 0..1_000));
    let _gateway = platform.start();
    wait_until("the events to be held", || {
        consumer(&nats).is_some_and(|info| info.num_pending == 0)
    });

    block_on(nats.jetstream().delete_stream("IN")).unwrap();
    nats.add_stream("IN", &["in.>"]);
    nats.publish_all((5_000..6_000).map(|n| {
        (
            "in.xyz.orders".to_owned(),
            order(if n % 2 == 0 { ABC } else { XYZ }, n),
        )
    }));
    nats.publish_all(orders("abc", 1_000..1_001));
    down.restart();
    wait_until("the last event", || {
        numbers(&down.messages("OUT", 1), "out.abc").contains(&1_000)
    });
    assert!(
        numbers(&down.messages("OUT", 1), "out.abc")
            .iter()
            .all(|n| *n <= 1_000)
    );
    assert_eq!(
        (
            nats.messages("OUT", 500).len(),
            nats.messages("DEAD", 500).len()
        ),
        (500, 500)
    );
}
