//! JetStream to JetStream: the rate when saturated, and the latency at half of that rate.

use std::time::{Duration, Instant};

use async_nats::HeaderMap;
use futures_util::StreamExt;

use crate::contender::{Contender, Running, broker, stream_source};
use crate::harness::{Nats, block_on, eventually};
use crate::report::{Mark, Rounds, THROUGHPUT};
use crate::workload::Workload;

const WORKLOAD: Workload = Workload { types: 1000 };
const BACKLOG: usize = 300_000;
const WARM_UP: Duration = Duration::from_secs(1);
const OPEN_LOOP: Duration = Duration::from_secs(5);
/// Only one event in this many is timed, so that listening does not load the machine.
const TIMED: usize = 10;

pub(crate) fn compare() {
    let saturated = Rounds::of(saturated);
    saturated.print("JetStream to JetStream, saturated", THROUGHPUT);
    let rate = saturated.bare(0) / 2.0;
    let title = format!("JetStream to JetStream, open loop at {rate:.0} events/s");
    Rounds::of(|contender| latency(contender, rate)).print(&title, ["p50 µs", "p99 µs"]);
}

fn start(contender: Contender, nats: &Nats) -> Running {
    match contender {
        Contender::Bare => Running::bare(&["bare-jetstream", &nats.url()]),
        Contender::Gateway => Running::gateway(WORKLOAD, stream_source(nats), nats),
    }
}

/// Works off a backlog. Its first and last tenth are not timed.
fn saturated(contender: Contender) -> [f64; 2] {
    let nats = broker();
    nats.publish_all(WORKLOAD.messages().take(BACKLOG));
    let running = start(contender, &nats);
    let reach = |count| {
        Mark::now(
            &running,
            eventually("events to flow", || {
                Some(nats.count("OUT")).filter(|now| *now >= count)
            }),
        )
    };
    let (first, last) = (reach(BACKLOG / 10), reach(BACKLOG * 9 / 10));
    reach(BACKLOG);
    assert_eq!(nats.count("OUT"), BACKLOG);
    last.since(&first)
}

/// Publishes on a fixed schedule. An event is timed from when it was due, so a stall counts in full.
fn latency(contender: Contender, rate: f64) -> [f64; 2] {
    let nats = broker();
    let _running = start(contender, &nats);
    let (client, begin) = (nats.client(), Instant::now());
    let count = (rate * (WARM_UP + OPEN_LOOP).as_secs_f64()) as usize;
    let due = move |n: usize| begin + Duration::from_secs_f64(n as f64 / rate);

    let mut latencies = block_on(async {
        // Every tenth principal, and so every tenth event.
        let mut subscriptions = Vec::new();
        for n in (0..crate::workload::PRINCIPALS).step_by(TIMED) {
            subscriptions.push(
                client
                    .subscribe(format!("out.{}", crate::workload::principal(n)))
                    .await
                    .unwrap(),
            );
        }
        let heard = futures_util::stream::select_all(subscriptions).take(count.div_ceil(TIMED));
        let timed = heard.filter_map(move |message| async move {
            let due = due(message.headers?.get("n")?.as_str().parse().ok()?);
            (due > begin + WARM_UP).then(|| due.elapsed())
        });
        let listener = tokio::spawn(timed.collect::<Vec<_>>());
        for (n, (subject, body)) in WORKLOAD.messages().take(count).enumerate() {
            if due(n) > Instant::now() {
                tokio::time::sleep_until(due(n).into()).await;
            }
            let mut headers = HeaderMap::new();
            if n % TIMED == 0 {
                headers.insert("n", n.to_string());
            }
            client
                .publish_with_headers(subject, headers, body.into())
                .await
                .unwrap();
        }
        tokio::time::timeout(Duration::from_secs(60), listener)
            .await
            .expect("events are missing")
            .unwrap()
    });
    latencies.sort_unstable();
    [50, 99].map(|percent| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e6)
}
