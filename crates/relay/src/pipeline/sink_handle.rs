//! An open sink, and its outages as all lanes see them. The main type is [`SinkHandle`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use gts_gateway_telemetry::{SinkMetrics, Telemetry};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};

use super::refusals::Refusals;
use crate::health::Part;
use crate::{Messages, SendError, Sink, Status};

/// An outage is over once nothing has failed for this long. An unready gateway gets no events to
/// try, so it would otherwise stay unready.
const FORGET_AFTER: Duration = Duration::from_secs(5);
/// The least time between two log lines about one sink's failures.
const LOG_EVERY: Duration = Duration::from_secs(30);
/// The least time between two retries of a failing sink, however many lanes wait for it.
const RETRY_SPACING: Duration = Duration::from_millis(20);

/// An open sink, with its settings.
pub struct NamedSink {
    /// The transport.
    pub sink: Box<dyn Sink>,
    /// Its name, and the state of its connection.
    pub status: Status,
    /// How long an event waits for it in an outage.
    pub max_wait: Option<Duration>,
    /// After this many refusals in a row it counts as down. Zero means never.
    pub max_refusals: u32,
}

/// An open sink, with its metrics and its current outage.
pub(super) struct SinkHandle {
    sink: Box<dyn Sink>,
    status: Status,
    pub(super) metrics: SinkMetrics,
    pub(super) max_wait: Option<Duration>,
    pub(super) keeps_order: bool,
    pub(super) uses_ids: bool,
    pub(super) refusals: Refusals,
    /// Whether `history` has an outage, so that a confirmation need not lock it.
    is_failing: AtomicBool,
    history: Mutex<History>,
    recovered: Notify,
}

#[derive(Default)]
struct History {
    outage: Option<Failures>,
    last_logged: Option<Instant>,
    next_retry: Option<Instant>,
}

/// A series of failures without a confirmation.
struct Failures {
    since: Instant,
    expires: Instant,
    last: SendError,
    is_logged: bool,
}

/// When to try a failed message again.
#[derive(Debug, Clone, Copy)]
pub(super) struct Retry {
    pub(super) retry_after: Option<Duration>,
    /// When the sink's `max_wait` runs out for the message.
    pub(super) give_up_at: Option<Instant>,
}

impl SinkHandle {
    pub(super) fn new(
        NamedSink {
            sink,
            status,
            max_wait,
            max_refusals,
        }: NamedSink,
        telemetry: &Telemetry,
    ) -> Self {
        Self {
            metrics: telemetry.sink(status.name()),
            keeps_order: sink.keeps_order(),
            uses_ids: sink.uses_ids(),
            refusals: Refusals::new(max_refusals),
            sink,
            status,
            max_wait,
            is_failing: AtomicBool::new(false),
            history: Mutex::default(),
            recovered: Notify::new(),
        }
    }

    pub(super) fn name(&self) -> &str {
        self.status.name()
    }

    pub(super) fn send(&self, messages: Messages) {
        self.sink.send(messages);
    }

    pub(super) async fn close(&self) {
        self.sink.close().await;
    }

    pub(super) fn health(&self) -> Part {
        if let Some(cause) = self.status.down_cause() {
            return Part::new(self.name(), Some(cause));
        }
        let history = self.history.lock();
        let outage = history.outage.as_ref();
        let outage = outage.filter(|outage| outage.expires > Instant::now());
        match outage.map(|outage| &outage.last) {
            None | Some(SendError::Busy { .. }) => Part::new(self.name(), None),
            Some(error) => Part {
                is_reachable: matches!(error, SendError::Failing(_)),
                ..Part::new(self.name(), Some(error.to_string()))
            },
        }
    }

    /// Notes that the sink has confirmed or refused a message, which ends an outage.
    #[inline]
    pub(super) fn answered(&self) {
        if self.is_failing.load(Ordering::Relaxed) {
            let mut history = self.history.lock();
            self.is_failing.store(false, Ordering::Relaxed);
            history.next_retry = None;
            if history.outage.take().is_some_and(|outage| outage.is_logged) {
                tracing::info!(name = self.name(), "sink is back");
            }
            self.recovered.notify_waiters();
        }
    }

    /// Notes that a message sent at `sent_at` has failed. It returns when the outage began.
    pub(super) fn failed(&self, error: &SendError, sent_at: Instant) -> Instant {
        self.metrics.retried();
        let now = Instant::now();
        let mut history = self.history.lock();
        self.is_failing.store(true, Ordering::Relaxed);
        let earlier = history
            .outage
            .take()
            .filter(|outage| outage.expires > sent_at);
        let (since, mut is_logged) =
            earlier.map_or((now, false), |outage| (outage.since, outage.is_logged));
        let cause = error.to_string();
        // A transport that has lost its connection has logged that itself.
        let is_news = !is_logged && self.status.down_cause().is_none();
        if is_news
            && history
                .last_logged
                .is_none_or(|last| now - last > LOG_EVERY)
        {
            (history.last_logged, is_logged) = (Some(now), true);
            tracing::warn!(name = self.name(), cause, "sink is down; waiting for it");
        }
        history.outage = Some(Failures {
            since,
            expires: now + FORGET_AFTER + (now - sent_at) + error.retry_after().unwrap_or_default(),
            last: error.clone(),
            is_logged,
        });
        since
    }

    /// Waits before the retry that follows `failures` failed tries.
    pub(super) async fn back_off(self: Arc<Self>, retry: Retry, failures: u32) {
        let wait = async {
            sleep(backoff(failures).max(retry.retry_after.unwrap_or_default())).await;
            self.turn().await;
        };
        match retry
            .give_up_at
            .filter(|deadline| *deadline > Instant::now())
        {
            Some(deadline) => timeout_at(deadline, wait).await.unwrap_or_default(),
            None => wait.await,
        }
    }

    /// Waits for a turn to try a failing sink, or for it to recover.
    async fn turn(&self) {
        let recovered = self.recovered.notified();
        let turn = {
            let mut history = self.history.lock();
            if history.outage.is_none() {
                return;
            }
            let turn = history
                .next_retry
                .map_or_else(Instant::now, |next| next.max(Instant::now()));
            history.next_retry = Some(turn + RETRY_SPACING);
            turn
        };
        timeout_at(turn, recovered).await.ok();
    }
}

/// From about 50 ms after one failure to about 2 s. Jitter spreads out the replicas.
pub(super) fn backoff(failures: u32) -> Duration {
    let millis = (25_u64 << failures.min(7)).min(2000);
    Duration::from_millis(fastrand::u64(millis * 3 / 4..=millis))
}
