//! A sink, with what the pipeline knows of its outages. The main type is [`Outlet`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};

use crate::config::{self, Config, DeadLetterTarget, SinkKind};
use crate::document::Located;
use crate::fault::{Fault, Faults};
use crate::telemetry::{SinkMetrics, Telemetry};
use crate::transport::file::LineSink;
use crate::transport::{Outgoing, Receipt, SendError, Sending, Sink, Status, http, kafka, nats};

/// An outage is over once nothing has failed for this long. Otherwise an unready gateway, which
/// gets no events to try, would stay unready.
const FORGET_AFTER: Duration = Duration::from_secs(5);
/// The least time between two log lines about one sink's failures.
const LOG_EVERY: Duration = Duration::from_secs(30);
/// The least time between two retries of a failing sink, however many lanes wait for it.
const RETRY_SPACING: Duration = Duration::from_millis(20);

/// Every sink, and where dead letters go.
pub(super) struct Outlets {
    all: Vec<Outlet>,
    pub(super) dead_letters: DeadLetters,
}

/// What becomes of dead letters.
pub(super) enum DeadLetters {
    /// Only HTTP sources may do without.
    Unset,
    Discard,
    Keep {
        sink: String,
        topic: Arc<str>,
    },
}

impl Outlets {
    pub(super) async fn open(config: &Config, telemetry: &Telemetry) -> Result<Self, Faults> {
        let opened = join_all(
            config
                .sinks
                .iter()
                .map(|(name, sink)| Outlet::open(name, sink, telemetry)),
        )
        .await;
        let mut faults = Faults::default();
        let all = opened
            .into_iter()
            .filter_map(|outlet| faults.take(outlet))
            .collect();
        let dead_letters = match config.dead_letter.as_ref() {
            None => DeadLetters::Unset,
            Some(DeadLetterTarget::Discard) => DeadLetters::Discard,
            Some(DeadLetterTarget::Topic { sink, topic }) => DeadLetters::Keep {
                sink: sink.clone(),
                topic: topic.as_str().into(),
            },
        };
        if faults.has_errors() {
            Err(faults)
        } else {
            Ok(Self { all, dead_letters })
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<&Outlet> {
        self.all.iter().find(|outlet| outlet.name() == name)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Outlet> {
        self.all.iter()
    }
}

/// One open sink.
pub(super) struct Outlet {
    sink: Box<dyn Sink>,
    status: Status,
    pub(super) metrics: SinkMetrics,
    pub(super) max_wait: Option<Duration>,
    /// Whether `history` has an outage, so that a confirmation need not lock it.
    failing: AtomicBool,
    history: Mutex<History>,
    recovered: Notify,
}

#[derive(Default)]
struct History {
    outage: Option<Failures>,
    last_logged: Option<Instant>,
    next_retry: Option<Instant>,
}

/// A run of failures without a confirmation.
struct Failures {
    since: Instant,
    shown_until: Instant,
    cause: String,
    logged: bool,
}

/// An outage that an event has met, and can wait out.
pub(super) struct Setback<'a> {
    /// Absent if the routes name a sink that is not open.
    pub(super) outlet: Option<&'a Outlet>,
    pub(super) retry_after: Option<Duration>,
    /// When the sink's `max_wait` runs out for the event.
    pub(super) give_up_at: Option<Instant>,
}

impl Outlet {
    async fn open(
        name: &str,
        config: &Located<config::Sink>,
        telemetry: &Telemetry,
    ) -> Result<Self, Fault> {
        let (status, max_wait) = (
            Status::new("sink", name),
            config.max_wait.map(|wait| wait.0),
        );
        let fault = |cause: String| {
            Fault::error(format!("the sink `{name}` cannot start: {cause}")).at(&config.span)
        };
        let lines = |folder| LineSink::open(name, folder).map_err(|error| fault(error.to_string()));
        let sink: Box<dyn Sink> = match &config.kind {
            SinkKind::Nats(config) => Box::new(
                nats::Publisher::open(config, status.clone())
                    .await
                    .map_err(fault)?,
            ),
            SinkKind::Kafka(config) => Box::new(kafka::sink(config, max_wait, status.clone())?),
            SinkKind::Http(config) => Box::new(http::sink(config)?),
            SinkKind::File(config) => Box::new(lines(Some(&config.dir))?),
            SinkKind::Stdout => Box::new(lines(None)?),
        };
        let (failing, history, recovered) = Default::default();
        Ok(Self {
            sink,
            status,
            metrics: telemetry.sink(name),
            max_wait,
            failing,
            history,
            recovered,
        })
    }

    pub(super) fn name(&self) -> &str {
        self.status.name()
    }

    pub(super) fn keeps_order(&self) -> bool {
        self.sink.keeps_order()
    }

    pub(super) fn uses_ids(&self) -> bool {
        self.sink.uses_ids()
    }

    pub(super) fn send(&self, message: &Outgoing) -> Sending {
        self.sink.send(message)
    }

    pub(super) async fn close(&self) {
        self.sink.close().await;
    }

    /// Why the sink is not usable, if it is not.
    pub(super) fn trouble(&self) -> Option<String> {
        self.status.trouble().or_else(|| {
            let history = self.history.lock();
            let outage = history
                .outage
                .as_ref()
                .filter(|outage| outage.shown_until > Instant::now());
            outage.map(|outage| outage.cause.clone())
        })
    }

    /// The sink's answer to a message of an event that set out at `started`, within `max_wait`.
    pub(super) async fn answer(
        &self,
        sending: Sending,
        started: Instant,
    ) -> Result<Receipt, SendError> {
        let Some(max_wait) = self.max_wait else {
            return sending.await;
        };
        // Even a last try gets a moment, so that a healthy sink is never taken for a silent one.
        let deadline = (started + max_wait).max(Instant::now() + Duration::from_secs(1));
        timeout_at(deadline, sending)
            .await
            .unwrap_or_else(|_| Err(SendError::unavailable("it has not answered")))
    }

    /// Notes that the sink has answered, be it with a refusal.
    pub(super) fn answered(&self) {
        if self.failing.load(Ordering::Relaxed) {
            let mut history = self.history.lock();
            self.failing.store(false, Ordering::Relaxed);
            history.next_retry = None;
            if history.outage.take().is_some_and(|outage| outage.logged) {
                tracing::info!(name = self.name(), "sink is back");
            }
            self.recovered.notify_waiters();
        }
    }

    /// Notes that a try which began at `tried` has failed, and tells since when all have.
    pub(super) fn failed(
        &self,
        cause: &str,
        tried: Instant,
        retry_after: Option<Duration>,
    ) -> Instant {
        self.metrics.retried();
        let now = Instant::now();
        let mut history = self.history.lock();
        self.failing.store(true, Ordering::Relaxed);
        let earlier = history
            .outage
            .take()
            .filter(|outage| outage.shown_until > tried);
        let (since, mut logged) =
            earlier.map_or((now, false), |outage| (outage.since, outage.logged));
        // A transport that has lost its connection has said so itself.
        let is_news = !logged && self.status.trouble().is_none();
        if is_news
            && history
                .last_logged
                .is_none_or(|last| now - last > LOG_EVERY)
        {
            (history.last_logged, logged) = (Some(now), true);
            tracing::warn!(name = self.name(), cause, "sink is down; waiting for it");
        }
        let shown_until = now + FORGET_AFTER + (now - tried) + retry_after.unwrap_or_default();
        history.outage = Some(Failures {
            since,
            shown_until,
            cause: cause.to_owned(),
            logged,
        });
        since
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

impl Setback<'_> {
    /// Waits before the try that follows `failures` failed ones.
    pub(super) async fn rest(self, failures: u32) {
        let rest = async {
            sleep(backoff(failures).max(self.retry_after.unwrap_or_default())).await;
            if let Some(outlet) = self.outlet {
                outlet.turn().await;
            }
        };
        match self
            .give_up_at
            .filter(|deadline| *deadline > Instant::now())
        {
            Some(deadline) => timeout_at(deadline, rest).await.unwrap_or_default(),
            None => rest.await,
        }
    }
}

/// From about 50 ms after one failure to about 2 s, and uneven, so that replicas spread out.
pub(super) fn backoff(failures: u32) -> Duration {
    let millis = (25_u64 << failures.min(7)).min(2000);
    Duration::from_millis(fastrand::u64(millis * 3 / 4..=millis))
}
