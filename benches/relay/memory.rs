//! The memory of a sidecar with 100 types: idle, saturated, and over time.

use std::time::{Duration, Instant};

use crate::contender::{Running, broker, stream_source};
use crate::harness::{block_on, wait_until};
use crate::usage::resident;
use crate::workload::Workload;

const WORKLOAD: Workload = Workload { types: 100 };
/// Events are added this many at a time, once the backlog is down to as many.
const REFILL: usize = 100_000;

pub(crate) fn measure() {
    let seconds =
        std::env::var("GTS_BENCH_SECONDS").map_or(600, |seconds| seconds.parse().unwrap());
    let nats = broker();
    // The streams forget old events, so that the run does not fill the disk.
    for name in ["IN", "OUT"] {
        let mut config = block_on(nats.jetstream().get_stream(name))
            .unwrap()
            .cached_info()
            .config
            .clone();
        (config.max_messages, config.duplicate_window) =
            (3 * REFILL as i64, Duration::from_secs(10));
        block_on(nats.jetstream().update_stream(config)).unwrap();
    }
    let delivered = || {
        block_on(nats.jetstream().get_stream("OUT"))
            .unwrap()
            .cached_info()
            .state
            .last_sequence as usize
    };

    let running = Running::gateway(WORKLOAD, stream_source(&nats), &nats);
    println!(
        "\nMemory with 100 types, resident MiB\n  idle        {:.1}",
        resident(running.process())
    );
    let (start, mut published, mut tenths) = (Instant::now(), 0, 1);
    while tenths <= 10 {
        nats.publish_all(WORKLOAD.messages().take(REFILL));
        wait_until("the backlog to shrink", || delivered() >= published);
        published += REFILL;
        while tenths <= 10 && start.elapsed() >= Duration::from_secs(seconds) * tenths / 10 {
            println!(
                "  after {:>3} s {:.1} ({} events)",
                start.elapsed().as_secs(),
                resident(running.process()),
                delivered()
            );
            tenths += 1;
        }
    }
    println!(
        "  at most     {:.1}",
        running.process().peak_memory().unwrap()
    );
}
