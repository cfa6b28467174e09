//! The one task of a broker source. The main function is [`run`].

use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tokio_util::sync::CancellationToken;

use super::floor::Terms;
use super::job::{Done, Job};
use super::lanes::Lanes;
use super::stage::Stage;
use crate::transport::Source;

const TICK: Duration = Duration::from_millis(250);
/// How many events and answers are handled between two looks at the clock and the drain.
const BURST: usize = 64;
/// How long a drain waits for sinks, and then for the source's broker.
const FINISH_FLIGHTS: Duration = Duration::from_secs(13);
const CLOSE_SOURCE: Duration = Duration::from_secs(5);

/// Moves the events of `source` until `draining`, then drains it.
pub(super) async fn run(
    mut source: impl Source,
    stage: Stage,
    terms: Terms,
    draining: CancellationToken,
) {
    flow(&mut source, &stage, terms, draining).await;
    if timeout(CLOSE_SOURCE, source.close()).await.is_err() {
        tracing::warn!(
            name = stage.source,
            "source did not close in time; its last events may come again"
        );
    }
}

async fn flow<'a, S: Source>(
    source: &'a mut S,
    stage: &'a Stage,
    terms: Terms,
    draining: CancellationToken,
) {
    let mut lanes = Lanes::new(source, stage, terms);
    let mut jobs = FuturesUnordered::new();
    let run = |job: Job<'a, S::Ack>| job.run(stage);
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut drain = pin!(draining.cancelled());
    loop {
        let burst = async {
            for _ in 0..BURST {
                step(&mut lanes, &mut jobs, run).await;
            }
        };
        tokio::select! {
            biased;
            () = &mut drain => break,
            _ = ticks.tick() => lanes.tick(),
            () = burst => tokio::task::coop::consume_budget().await,
        }
    }

    lanes.stop();
    let finish = async {
        while lanes.has_flights() {
            step(&mut lanes, &mut jobs, run).await;
        }
    };
    if timeout(FINISH_FLIGHTS, finish).await.is_err() {
        tracing::warn!(
            name = stage.source,
            "a sink did not answer in time; its events will come again"
        );
    }
}

/// Handles one answer or one event, and is cancel safe. Answers come first: they free room, and a
/// failure stops its lane before more is sent.
async fn step<'a, S: Source, F: Future<Output = Done<'a, S::Ack>>>(
    lanes: &mut Lanes<'a, S>,
    jobs: &mut FuturesUnordered<F>,
    run: impl Fn(Job<'a, S::Ack>) -> F,
) {
    jobs.extend(lanes.new_jobs().map(run));
    tokio::select! {
        biased;
        Some(done) = jobs.next() => lanes.done(done),
        incoming = lanes.next() => lanes.arrived(incoming),
    }
}
