//! The gateway drains or crashes.

use std::time::{Duration, Instant};

use serde_json::json;

use super::platform::Platform;
use super::sized;
use super::traffic::{Listener, assert_outcomes, consumer, mixed, numbers, orders, wait_for_acks};
use crate::harness::{Nats, wait_until};

#[test]
fn sigkill_loses_and_duplicates_nothing() {
    let (kills, each) = (sized(4, 12), sized(1_000, 4_200));
    let nats = Nats::start();
    let platform = Platform::on(&nats).with_short_ack_wait();
    let mut unacknowledged = Vec::new();
    for round in 0..kills {
        nats.publish_all(mixed(round * each..(round + 1) * each));
        let mut listener = Listener::on(&nats, "out.>");
        let mut gateway = platform.run();
        listener.take(each / 4);
        gateway.kill();
        unacknowledged.push(consumer(&nats).unwrap().num_ack_pending);
    }
    println!(
        "{} events, {kills} kills, unacknowledged at each: {unacknowledged:?}",
        kills * each
    );
    assert!(
        unacknowledged.iter().any(|count| *count > 0),
        "no kill hit an event in flight"
    );
    let _gateway = platform.start();
    assert_outcomes(&nats, &nats, kills * each);
}

#[test]
fn strict_ordering_holds_through_a_crash() {
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["sources"]["bus"]["ordering"] = json!("strict");
    platform.config["sources"]["bus"]["ack_wait"] = json!("500ms");
    let (kills, each) = (sized(2, 10), sized(150, 1_000));
    for round in 0..kills {
        nats.publish_all(orders("abc", round * each..(round + 1) * each));
        let mut listener = Listener::on(&nats, "out.>");
        let _killed = platform.run();
        listener.take(each / 3);
    }
    let _gateway = platform.start();
    wait_for_acks(&nats);
    assert_eq!(
        numbers(&nats.messages("OUT", 1), "out.abc"),
        Vec::from_iter(0..kills * each)
    );
}

/// A file removes no duplicates, and the long `ack_wait` shows up any event that was left behind.
#[test]
fn sigterm_under_load_leaves_no_duplicate_and_keeps_the_order() {
    let (rounds, each) = (sized(2, 5), sized(1_500, 40_000));
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["sources"]["bus"]["ack_wait"] = json!("10m");
    platform.config["sinks"]["disk"] = json!({ "type": "file", "dir": "data" });
    platform.config["routes"][1] =
        json!({ "name": "copy", "match": "gts.abc.*", "sink": "disk", "topic": "copy" });
    for round in 0..rounds {
        nats.publish_all(orders("abc", round * each..(round + 1) * each));
        let mut listener = Listener::on(&nats, "out.>");
        let mut gateway = platform.run();
        listener.take(each / 10);
        let signalled = Instant::now();
        gateway.terminate().expect_code(0);
        println!(
            "drained in {:?}, at event {}",
            signalled.elapsed(),
            nats.count("OUT")
        );
        assert!(signalled.elapsed() < Duration::from_secs(25));
    }
    assert!(
        nats.count("OUT") < rounds * each,
        "no signal came under load"
    );
    let _gateway = platform.start();
    wait_for_acks(&nats);
    let lines = platform.project.json_lines("data/copy.jsonl");
    let written: Vec<_> = lines
        .iter()
        .map(|line| line["event"]["n"].as_u64().unwrap() as usize)
        .collect();
    assert_eq!(written.len(), rounds * each);
    assert!(
        written.iter().copied().eq(0..rounds * each),
        "the order changed"
    );
}

#[test]
fn sigterm_while_the_sink_is_down_returns_the_events() {
    let (source, mut sink) = (Nats::start(), Nats::start());
    let mut platform = Platform::between(&source, &sink);
    platform.config["sources"]["bus"]["ack_wait"] = json!("10m");
    sink.stop();
    source.publish_all(mixed(0..2_000));
    let mut gateway = platform.spawn();
    wait_until("the events to be held", || {
        consumer(&source).is_some_and(|info| info.num_pending == 0)
    });
    gateway.terminate().expect_code(0);

    sink.restart();
    let _gateway = platform.start();
    let delivered = numbers(&assert_outcomes(&source, &sink, 2_000), "out.abc");
    assert!(
        delivered.is_sorted(),
        "{:?}",
        delivered.windows(2).find(|pair| !pair.is_sorted())
    );
}

#[test]
fn replicas_join_and_leave_under_load() {
    let (rounds, each) = (sized(4, 12), sized(1_000, 8_000));
    let nats = Nats::start();
    let platform = Platform::on(&nats).with_short_ack_wait();
    let mut replicas = vec![platform.start(), platform.start(), platform.start()];
    let mut shared = false;
    for round in 0..rounds {
        let mut listener = Listener::on(&nats, "out.>");
        std::thread::scope(|scope| {
            scope.spawn(|| nats.publish_all(mixed(round * each..(round + 1) * each)));
            listener.take(each / 4);
            let mut leaving = replicas.remove(0);
            if round % 2 == 0 {
                leaving.terminate().expect_code(0);
            } else {
                leaving.kill();
            }
            replicas.push(platform.start());
        });
        shared |= replicas
            .iter()
            .filter(|replica| replica.metrics().sum("events_total", &[]) > 0.0)
            .count()
            > 1;
    }
    assert_outcomes(&nats, &nats, rounds * each);
    assert!(shared, "one replica did all the work");
}
