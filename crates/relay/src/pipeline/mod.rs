//! Moves events from sources through the engine to sinks. The main type is [`Pipeline`].
//!
//! ```text
//! broker ─▶ source_task ─▶ lane_queue ─▶ lane ─┐                ┌─▶ sink_queue ─▶ sink
//!                                              ├─▶ dispatcher ──┤
//! HTTP request, redrive ─────────────▶ request ─┘                └─▶ sink_queue ─▶ sink
//! ```
//!
//! Each broker source has one task that fetches. Each lane has one task that decides and sends, so
//! lanes run on all cores. A request does the same work on its own task.

mod context;
mod dispatcher;
mod lane;
mod lane_queue;
mod lanes;
mod letters;
mod origin;
mod pending;
mod refusals;
mod request;
mod sink_handle;
mod sink_queue;
mod source_task;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use gts_gateway_state::GatewayState;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::context::DeadLetterPolicy;
use self::context::{Sinks, SourceContext};
pub use self::letters::LetterQueue;
pub use self::pending::{Receipt, full_detail};
pub use self::request::{Outage, REQUEST_TIMEOUT, Request, RequestPipeline};
pub use self::sink_handle::NamedSink;
use crate::flow::{FlowConfig, InFlight};
use crate::health::{Health, Part};
use crate::window::Load;
use crate::{Source, Status, supervise};
pub use refusals::MAX_REFUSALS;

/// The most that is fetched or decided in one step.
const MAX_BATCH: Load = Load {
    events: 256,
    bytes: 1 << 20,
};
/// With the deadlines of `source_task`, this keeps a drain within Kubernetes' default grace period.
const CLOSE_SINKS: Duration = Duration::from_secs(2);

/// The open sinks and the running broker sources of one configuration.
pub struct Pipeline {
    state: Arc<GatewayState>,
    sinks: Arc<Sinks>,
    sources: Vec<Status>,
    proxies: Vec<Status>,
    draining: CancellationToken,
    source_tasks: TaskTracker,
}

impl Pipeline {
    /// A pipeline with these sinks, and no source yet.
    pub fn new(
        state: Arc<GatewayState>,
        sinks: Vec<NamedSink>,
        dead_letters: DeadLetterPolicy,
    ) -> Self {
        Self {
            sinks: Arc::new(Sinks::new(sinks, dead_letters, state.telemetry())),
            state,
            sources: Vec::new(),
            proxies: Vec::new(),
            draining: CancellationToken::new(),
            source_tasks: TaskTracker::new(),
        }
    }

    /// Lists a source in the health report, and returns its status.
    pub fn add_status(&mut self, source: &str) -> Status {
        let status = Status::new("source", source);
        self.sources.push(status.clone());
        status
    }

    /// Lists a proxy in the health report.
    pub fn add_proxy(&mut self, status: Status) {
        self.proxies.push(status);
    }

    /// Moves the events of a broker source until the drain.
    pub fn start_source(&self, name: &str, source: impl Source, flow: FlowConfig) {
        let context = self.context(name, flow.limit);
        self.source_tasks.spawn(supervise::task(source_task::run(
            source,
            context,
            flow,
            self.draining.clone(),
        )));
    }

    /// The entry for events whose sender waits for the answer. They count as events of `source`.
    pub fn requests(&self, source: &str) -> RequestPipeline {
        RequestPipeline::new(self.context(source, InFlight::default()))
    }

    fn context(&self, source: &str, limit: InFlight) -> Arc<SourceContext> {
        Arc::new(SourceContext::new(
            source,
            &self.state,
            &self.sinks,
            limit.into(),
        ))
    }

    /// The state of each source and sink.
    pub fn health(&self) -> Health {
        let part = |status: &Status| Part::new(status.name(), status.down_cause());
        let sinks = self.sinks.iter().map(|sink| sink.health());
        Health::new(
            self.draining.is_cancelled(),
            self.sources.iter().map(part).collect(),
            sinks.collect(),
            self.proxies.iter().map(part).collect(),
        )
    }

    /// Stops taking events from brokers, and makes the gateway unready. Requests still work.
    pub fn begin_drain(&self) {
        self.draining.cancel();
    }

    /// Finishes the events in flight, returns all others to their brokers, and closes the sinks.
    /// It takes at most 20 s from [`Pipeline::begin_drain`].
    pub async fn drain(&self) {
        self.begin_drain();
        self.source_tasks.close();
        self.source_tasks.wait().await;
        timeout(
            CLOSE_SINKS,
            join_all(self.sinks.iter().map(|sink| sink.close())),
        )
        .await
        .ok();
    }
}
