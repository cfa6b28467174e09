//! No sender or sink stops the rest, and memory has a bound. Times are on the simulated clock.

use std::time::Duration;

use gts_gateway_engine::Verdict;
use gts_gateway_event::Event;
use gts_gateway_state::Sender;
use tokio::time::{Instant, sleep, timeout};

use super::sink::Mode;
use super::state::{CAST_ROUTES, Kind};
use super::world::{World, within};
use crate::flow::InFlight;
use crate::supervise;

const SOON: Duration = Duration::from_secs(3);

fn publish(world: &World, lane: &str, kind: Kind, count: usize) {
    (0..count).for_each(|_| _ = world.broker.publish(lane, kind, 0));
}

fn events(kind: Kind, count: usize, padding: usize) -> impl Iterator<Item = Event> {
    (0..count).map(move |n| Event::new(kind.body(n, padding)))
}

#[test]
fn a_backlog_moves_in_batches() {
    let world = World::new();
    publish(&world, "p0.a", Kind::Bus, 2000);
    world.run(async |_| world.settle().await);
    assert!(world.stores.lock().numbers("bus").into_iter().eq(0..2000));
    assert!(world.bus.connection.lock().sends <= 20);
}

#[test]
fn principals_that_are_stuck_on_large_events_do_not_stop_the_source() {
    for mode in [Mode::Down, Mode::Silent] {
        let mut world = World::new();
        world.limit.bytes = 160_000;
        world.bus.set(mode);
        for number in 0..60 {
            world
                .broker
                .publish(&format!("p{}.a", number % 5), Kind::Bus, 9000);
        }
        publish(&world, "p9.a", Kind::Hook, 20);
        world.run(async |_| {
            within(SOON, "the sixth principal", || world.count("hook") == 20).await;
            world.bus.set(Mode::Up);
            world.settle().await;
        });
        assert_eq!(world.count("bus"), 60);
    }
}

#[test]
fn a_flood_of_stuck_subjects_does_not_stop_the_source() {
    let mut world = World::new();
    world.limit.events = 64;
    world.bus.set(Mode::Down);
    (0..500).for_each(|number| publish(&world, &format!("p0.{number}"), Kind::Bus, 1));
    publish(&world, "p1.a", Kind::Hook, 20);
    world.run(async |_| {
        within(SOON, "the other principal", || world.count("hook") == 20).await;
        world.bus.set(Mode::Up);
        world.settle().await;
    });
    assert_eq!(world.count("bus"), 500);
    assert!(
        world.broker.log.lock().pauses <= 1000,
        "lanes were resumed without room"
    );
}

#[test]
fn a_rate_delays_only_its_own_principal() {
    let mut world = World::new();
    world.limit.events = 64;
    publish(&world, "slow.a", Kind::Bus, 500);
    publish(&world, "p1.a", Kind::Hook, 20);
    world.run(async |_| {
        within(SOON, "the other principal", || world.count("hook") == 20).await;
        assert!(world.count("bus") < 250);
        world.settle().await;
    });
    assert!(world.stores.lock().numbers("bus").into_iter().eq(0..500));
}

#[test]
fn a_healthy_sink_runs_ahead_of_one_that_is_down() {
    let mut world = World::new();
    world.limit.events = 400;
    world.hook.set(Mode::Down);
    publish(&world, "p0.a", Kind::Both, 500);
    world.run(async |gateway| {
        within(SOON, "a lane's share", || world.count("bus") > 100).await;
        sleep(SOON).await;
        assert!(gateway.metric("in_flight", "") <= 400 / 3);
        assert_eq!(world.broker.unacked(), 500);
        world.hook.set(Mode::Up);
        world.settle().await;
    });
    for sink in ["bus", "hook"] {
        assert!(world.stores.lock().numbers(sink).into_iter().eq(0..500));
    }
}

#[test]
fn a_lane_keeps_pace_with_a_slow_webhook_so_that_a_drain_repeats_nothing() {
    let world = World::new();
    world.hook.connection.lock().latency = Duration::from_secs(1);
    publish(&world, "p0.a", Kind::Both, 100);
    world.run(async |gateway| {
        sleep(Duration::from_millis(5500)).await;
        gateway.pipeline.drain().await;
    });
    assert_eq!(
        (
            world.count("bus"),
            world.count("hook"),
            world.broker.unacked()
        ),
        (6, 6, 94)
    );
}

#[test]
fn what_casts_make_counts_toward_the_window() {
    let mut world = World::new();
    world.limit = InFlight {
        events: 4096,
        bytes: 1 << 20,
    };
    world.bus.set(Mode::Silent);
    (0..100).for_each(|number| {
        _ = world
            .broker
            .publish(&format!("p0.{number}"), Kind::Cast, 10_000)
    });
    world.run(async |_| {
        sleep(SOON).await;
        world.bus.set(Mode::Up);
        world.settle().await;
    });
    assert_eq!(world.count("bus"), 100 * CAST_ROUTES);
    assert!(world.bus.connection.lock().most_bytes <= 1 << 20);
}

#[test]
fn a_sink_that_answers_later_stays_ready() {
    for (mode, is_up) in [(Mode::Busy, true), (Mode::Down, false)] {
        let world = World::new();
        world.hook.set(mode);
        publish(&world, "p0.a", Kind::Hook, 1);
        world.run(async |gateway| {
            within(SOON, "a retry", || {
                gateway.metric("delivery_retries_total", "") > 0
            })
            .await;
            assert_eq!(gateway.pipeline.health().sinks[1].up, is_up);
        });
    }
}

#[test]
fn a_large_request_to_a_slow_webhook_does_not_stop_others() {
    let world = World::new();
    world.hook.connection.lock().latency = Duration::from_secs(1);
    world.run(async |gateway| {
        let requests = gateway.pipeline.requests("web");
        let mut large = requests.request(Sender::Named("p0"));
        let others = async {
            sleep(SOON).await;
            for principal in ["p0", "p1"] {
                let mut request = requests.request(Sender::Named(principal));
                let verdicts = timeout(SOON, request.submit(events(Kind::Hook, 1, 0), None)).await;
                assert!(matches!(
                    verdicts.unwrap().unwrap()[..],
                    [Verdict::Routed(_)]
                ));
            }
        };
        let (verdicts, ()) =
            tokio::join!(large.submit(events(Kind::Hook, 20, 900_000), None), others);
        assert_eq!(verdicts.unwrap().len(), 20);
    });
}

#[test]
fn a_request_keeps_its_share_until_the_sink_answers_and_is_counted_then() {
    let world = World::new();
    world.bus.set(Mode::Silent);
    world.run(async |gateway| {
        let requests = gateway.pipeline.requests("web");
        for _ in 0..8 {
            let began = Instant::now();
            let outage = requests
                .request(Sender::Named("p0"))
                .submit(events(Kind::Bus, 16, 900_000), None)
                .await;
            assert!(outage.is_err() && began.elapsed() < Duration::from_secs(21));
        }
        assert!(world.bus.connection.lock().most_bytes <= 8 << 20);
        let held = gateway.metric("in_flight", "");
        assert!(held > 0);

        world.bus.set(Mode::Up);
        within(SOON, "the late answers", || {
            gateway.metric("in_flight", "") == 0
        })
        .await;
        assert_eq!(
            (gateway.metric("events_total", "routed"), world.count("bus")),
            (held, held)
        );
    });
}

#[test]
fn a_request_gets_its_verdicts_in_order_and_stops_at_an_outage() {
    let world = World::new();
    world.bus.connection.lock().latency = Duration::from_millis(50);
    world.run(async |gateway| {
        let requests = gateway.pipeline.requests("web");
        let kinds = [
            Kind::Both,
            Kind::Denied,
            Kind::Remote,
            Kind::Unknown,
            Kind::Hook,
            Kind::Bus,
        ];
        let mixed = || {
            kinds
                .iter()
                .enumerate()
                .map(|(n, kind)| Event::new(kind.body(n, 0)))
        };
        let verdicts = requests
            .request(Sender::Named("p0"))
            .submit(mixed(), None)
            .await
            .unwrap();
        let routed: Vec<_> = verdicts
            .iter()
            .map(|verdict| matches!(verdict, Verdict::Routed(_)))
            .collect();
        assert_eq!(routed, [true, false, true, false, true, true]);
        assert!(world.stores.lock().letters.is_empty());
        let Verdict::Routed(both) = &verdicts[0] else {
            panic!()
        };
        assert!(
            both.deliveries()
                .iter()
                .map(|delivery| delivery.sink())
                .eq(["bus", "hook"])
        );

        world.hook.set(Mode::Down);
        requests
            .request(Sender::Named("p0"))
            .submit(mixed(), None)
            .await
            .unwrap_err();
        sleep(SOON).await;
        assert_eq!(world.stores.lock().numbers("bus"), [0, 2, 5, 0]);
        assert_eq!(gateway.metric("in_flight", ""), 0);
    });
}

#[test]
fn a_panic_in_a_source_is_reported() {
    let world = World::new();
    world.broker.log.lock().is_broken = true;
    publish(&world, "p0.a", Kind::Bus, 1);
    world.run(async |_| timeout(SOON, supervise::panicked()).await.unwrap());
    assert_eq!(world.broker.unacked(), 1);
}
