//! Random traffic under random faults. `GTS_SIMULATION_SEEDS` runs more seeds than the default.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::sink::{Mode, Stored};
use super::state::Kind;
use super::world::{Gateway, World};
use crate::flow::{InFlight, Ordering};

const LANES: [&str; 6] = ["p0.a", "p0.b", "p0.c", "p1.a", "p2.a", "slow.a"];
const MAX_PADDING: usize = 6000;

/// The faults of one run. Each level adds to the one before, and promises less.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Faults {
    /// Drains with healthy sinks. Each event is delivered once, in order.
    Drains,
    /// Outages of sinks and of the registry, without drains. The same holds.
    Outages,
    /// Crashes, drains and rebalances during outages. Events repeat, and first come in order.
    Crashes,
    /// Single failures, lost confirmations and `max_wait`. Only `strict` and a webhook keep order.
    Everything,
}

fn publish(world: &World, count: usize) {
    use Kind::*;
    let kinds = [
        Bus, Bus, Bus, Bus, Bus, Both, Both, Hook, Remote, Refused, Denied, Invalid, Unknown,
    ];
    let mut lane = LANES[0];
    for _ in 0..count {
        if fastrand::u8(..4) == 0 {
            lane = fastrand::choice(LANES).unwrap();
        }
        let padding = if fastrand::u8(..30) == 0 {
            fastrand::usize(..MAX_PADDING)
        } else {
            0
        };
        world
            .broker
            .publish(lane, fastrand::choice(kinds).unwrap(), padding);
    }
}

fn heal(world: &World) {
    world.sinks().iter().for_each(|sink| sink.set(Mode::Up));
    world.registry_is_down.store(false, Relaxed);
}

/// Publishes and injects faults for a while.
async fn disturb(world: &World, faults: Faults) {
    for _ in 0..fastrand::usize(2..8) {
        publish(world, fastrand::usize(..50));
        if faults >= Faults::Outages {
            let modes = [
                Mode::Up,
                Mode::Up,
                Mode::Down,
                Mode::Busy,
                Mode::Silent,
                Mode::Dropping,
                Mode::Flaky,
            ];
            let usable = if faults == Faults::Everything {
                modes.len()
            } else {
                modes.len() - 1
            };
            fastrand::choice(world.sinks())
                .unwrap()
                .set(modes[fastrand::usize(..usable)]);
            world
                .registry_is_down
                .store(fastrand::u8(..4) == 0, Relaxed);
        }
        if faults >= Faults::Crashes && fastrand::u8(..4) == 0 {
            world.broker.revoke(fastrand::choice(LANES).unwrap());
        }
        sleep(Duration::from_millis(
            fastrand::choice([1, 3, 10, 100, 700, 3000]).unwrap(),
        ))
        .await;
    }
}

async fn drain(gateway: &Gateway) {
    let began = Instant::now();
    gateway.pipeline.drain().await;
    assert!(began.elapsed() <= Duration::from_secs(20));
    assert_eq!(gateway.metric("in_flight", ""), 0);
}

fn simulate(seed: u64) -> World {
    fastrand::seed(seed);
    let faults = [
        Faults::Drains,
        Faults::Outages,
        Faults::Crashes,
        Faults::Everything,
    ][seed as usize % 4];
    let mut world = World::new();
    world.ordering = if fastrand::u8(..4) == 0 {
        Ordering::Strict
    } else {
        Ordering::Pipelined
    };
    world.limit = InFlight {
        events: fastrand::choice([1, 8, 64, 4096]).unwrap(),
        bytes: fastrand::choice([1000, 40_000, 16 << 20]).unwrap(),
    };
    world.max_wait =
        (faults == Faults::Everything && fastrand::bool()).then_some(Duration::from_secs(2));
    let case = format!(
        "seed {seed}: {faults:?}, {:?}, {:?}",
        world.ordering, world.limit
    );
    println!("{case}");

    let restarts = if faults == Faults::Outages { 0 } else { 2 };
    for _ in 0..restarts {
        world.run(async |gateway| {
            disturb(&world, faults).await;
            if faults == Faults::Drains || fastrand::bool() {
                drain(gateway).await;
            }
        });
    }
    world.run(async |gateway| {
        disturb(&world, faults).await;
        heal(&world);
        world.settle().await;
        drain(gateway).await;
        if restarts == 0 {
            let stores = world.stores.lock();
            assert_eq!(
                gateway.metric("dead_letters_total", ""),
                stores.letters.len()
            );
            assert_eq!(
                gateway.metric("deliveries_total", "\"ok\""),
                stores.deliveries.values().map(Vec::len).sum::<usize>()
            );
            drop(stores);
            assert_eq!(
                gateway.metric("events_total", ""),
                world.broker.log.lock().records.len()
            );
        }
    });
    assert_guarantees(&world, faults);
    world
}

fn assert_guarantees(world: &World, faults: Faults) {
    let log = world.broker.log.lock();
    let stores = world.stores.lock();
    assert_eq!(log.acked_early, [0; 0], "acknowledged before it was safe");
    for (n, record) in log.records.iter().enumerate() {
        assert!(stores.is_safe(n, record.kind), "event {n} is lost");
        let letters = stores.letters.get(&n).map_or(&[][..], Vec::as_slice);
        assert!(
            faults > Faults::Outages || letters.len() <= 1,
            "event {n} has several dead letters"
        );
        for letter in letters {
            let reason = match record.kind {
                _ if world.max_wait.is_some()
                    && letter.reason == "sink_unavailable"
                    && letter.route.is_some() =>
                {
                    continue;
                }
                Kind::Refused => "sink_refused",
                Kind::Denied => "denied",
                Kind::Invalid => "schema_violation",
                Kind::Unknown => "unknown_type",
                kind => panic!("event {n}, {kind:?}, has a dead letter: {}", letter.detail),
            };
            assert_eq!(
                (
                    &*letter.reason,
                    letter.event.body.as_ref(),
                    &letter.position
                ),
                (reason, Some(&record.body), &format!("log/{n}"))
            );
        }
    }

    for (sink, deliveries) in &stores.deliveries {
        let is_in_order = faults < Faults::Everything
            || (world.max_wait.is_none()
                && (*sink == "hook" || world.ordering == Ordering::Strict));
        let (mut ids, mut newest) = (BTreeMap::new(), BTreeMap::new());
        for Stored { n, id, .. } in deliveries {
            let record = &log.records[*n];
            assert!(
                record.kind.sinks().contains(sink),
                "event {n}, {:?}, reached {sink}",
                record.kind
            );
            if let Some(earlier) = ids.insert(n, id.unwrap().to_string()) {
                assert!(faults > Faults::Outages, "event {n} reached {sink} twice");
                assert_eq!(earlier, ids[n], "a repeat of event {n} has another id");
            } else if is_in_order {
                assert!(
                    newest.insert(&record.lane, n) < Some(n),
                    "event {n} reached {sink} out of order"
                );
            }
        }
        assert_eq!(
            ids.values().collect::<BTreeSet<_>>().len(),
            ids.len(),
            "two events share an id"
        );
    }

    // The window, the queues, and one fetch. Each may be passed by one event.
    let bound = world.limit.bytes * 3 / 2 + 3 * (MAX_PADDING + 100);
    assert!(
        log.most_out_bytes <= bound,
        "{} bytes were held",
        log.most_out_bytes
    );
    if world.max_wait.is_none() {
        assert!(
            world
                .sinks()
                .iter()
                .all(|sink| sink.connection.lock().most_messages <= world.limit.events)
        );
    }
}

#[test]
fn the_guarantees_hold_under_random_faults() {
    let seeds = std::env::var("GTS_SIMULATION_SEEDS").map_or(80, |seeds| seeds.parse().unwrap());
    let pauses: usize = (0..seeds)
        .map(|seed| simulate(seed).broker.log.lock().pauses)
        .sum();
    assert!(pauses > 0, "no run made a lane slow enough to be paused");
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let [first, second] = [7, 7].map(|seed| simulate(seed).stores.lock().deliveries.clone());
    assert!(!first.is_empty() && first == second);
}
