//! The task that fetches for one broker source. The main function is [`run`].

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval, timeout};
use tokio_util::sync::CancellationToken;

use super::MAX_BATCH;
use super::context::SourceContext;
use super::lanes::Lanes;
use crate::flow::FlowConfig;
use crate::window::Load;
use crate::{Fetch, Source};

const TICK: Duration = Duration::from_millis(250);
/// How long a drain waits for the sinks, and then for the source's broker.
const FINISH_IN_FLIGHT: Duration = Duration::from_secs(13);
const CLOSE_SOURCE: Duration = Duration::from_secs(5);

/// Moves the events of `source` to their lanes until `draining`, then drains it.
pub(super) async fn run<S: Source>(
    mut source: S,
    context: Arc<SourceContext>,
    flow: FlowConfig,
    draining: CancellationToken,
) {
    let mut fetch = Fetch::new(MAX_BATCH.min(Load::from(flow.limit) / 4));
    let mut lanes = Lanes::new(Arc::clone(&context), flow);
    let backlog = Arc::clone(&lanes.backlog);
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut drain = pin!(draining.cancelled());
    loop {
        tokio::select! {
            biased;
            () = &mut drain => break,
            _ = ticks.tick() => lanes.tick(&mut source),
            () = backlog.changed.notified() => lanes.answer_calls(&mut source),
            () = source.fetch(backlog.has_room(), &mut fetch) => lanes.push(&mut source, &mut fetch),
        }
        tokio::task::coop::consume_budget().await;
    }

    lanes.begin_drain();
    let keep_alive = async {
        loop {
            source.fetch(false, &mut fetch).await;
            tokio::task::coop::consume_budget().await;
        }
    };
    let finish = async {
        tokio::select! {
            biased;
            () = lanes.drained() => {}
            () = keep_alive => {}
        }
    };
    if timeout(FINISH_IN_FLIGHT, finish).await.is_err() {
        tracing::warn!(
            name = context.name,
            "a sink did not answer in time; its events will come again"
        );
    }
    lanes.close().await;
    drop(fetch);
    if timeout(CLOSE_SOURCE, source.close()).await.is_err() {
        tracing::warn!(
            name = context.name,
            "source did not close in time; its last events may come again"
        );
    }
}
