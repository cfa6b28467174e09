//! Counts a source's events, and passes their verdicts to taps and spans.
//! Main type: [`SourceMetrics`].

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use gts_gateway_engine::{Reason, Rejection, Verdict};
use gts_gateway_event::Event;
use parking_lot::Mutex;
use prometheus::{Histogram, IntCounter, IntGauge};

use crate::families::Families;
use crate::tap_record::{Outcome, TapRecord, VerdictRef};
use crate::{Observers, Timings};

/// The least time between two log lines about one source's waits for a rate.
const LOG_EVERY: Duration = Duration::from_secs(30);

/// The handles of one source.
#[derive(Clone)]
pub struct SourceMetrics(Arc<Shared>);

struct Shared {
    name: Arc<str>,
    routed: IntCounter,
    rejected: Vec<(Reason, IntCounter)>,
    shadowed: Vec<(Reason, IntCounter)>,
    dead_letters: IntCounter,
    throttled: IntCounter,
    throttle_logged: Mutex<Option<Instant>>,
    decision_seconds: Histogram,
    in_flight: IntGauge,
    lag: IntGauge,
    shared_lag: IntGauge,
    observers: Arc<Observers>,
}

impl SourceMetrics {
    /// Creates every series up front, so that `rate()` sees the first event of each kind.
    pub(super) fn new(
        name: &str,
        families: &Families,
        observers: &Arc<Observers>,
        shadowed_reasons: impl IntoIterator<Item = Reason>,
    ) -> Self {
        let rejected = |reason: Reason| {
            (
                reason,
                families
                    .events
                    .with_label_values(&[name, "rejected", reason.as_str()]),
            )
        };
        let shadowed = |reason: Reason| {
            (
                reason,
                families
                    .shadowed
                    .with_label_values(&[name, reason.as_str()]),
            )
        };
        Self(Arc::new(Shared {
            name: name.into(),
            routed: families.events.with_label_values(&[name, "routed", ""]),
            rejected: Reason::ALL.into_iter().map(rejected).collect(),
            shadowed: shadowed_reasons.into_iter().map(shadowed).collect(),
            dead_letters: families.dead_letters.with_label_values(&[name]),
            throttled: families.throttled.with_label_values(&[name]),
            throttle_logged: Mutex::default(),
            decision_seconds: families.decision_seconds.with_label_values(&[name]),
            in_flight: families.in_flight.with_label_values(&[name]),
            lag: families.source_lag.with_label_values(&[name]),
            shared_lag: families.source_shared_lag.with_label_values(&[name]),
            observers: observers.clone(),
        }))
    }

    /// Collects how long the decisions of one batch take.
    #[inline]
    pub fn decision_timings(&self) -> Timings<'_> {
        Timings::new(&self.0.decision_seconds)
    }

    /// Counts events as in flight. Each must later be finished or dropped.
    #[inline]
    pub fn received(&self, events: usize) -> Received {
        self.0.in_flight.add(events as i64);
        Received(self.0.observers.spans.as_ref().map(|_| SystemTime::now()))
    }

    /// Takes events out of `in_flight` without an outcome. Their sender will send them again.
    #[inline]
    pub fn dropped(&self, events: usize) {
        if events > 0 {
            self.0.in_flight.sub(events as i64);
        }
    }

    /// Counts events by their final verdicts. Consecutive events with the same labels take one
    /// update.
    pub fn finished<'a>(
        &self,
        events: impl IntoIterator<Item = (&'a Verdict, &'a Event, Received)>,
    ) {
        let (mut total, mut run) = (0, None::<(VerdictRef<'a>, u64)>);
        for (verdict, event, received) in events {
            total += 1;
            let Some(verdict) = VerdictRef::of(verdict) else {
                continue;
            };
            self.0.publish(&verdict, event, received);
            match &mut run {
                Some((first, count)) if first.has_same_labels(&verdict) => *count += 1,
                _ => run
                    .replace((verdict, 1))
                    .iter()
                    .for_each(|(first, count)| self.0.count(first, *count)),
            }
        }
        run.iter()
            .for_each(|(first, count)| self.0.count(first, *count));
        self.dropped(total);
    }

    /// Whether a tap or the span exporter wants each verdict by itself.
    pub fn is_watched(&self) -> bool {
        self.0.observers.spans.is_some() || self.0.observers.taps.are_open()
    }

    /// Counts `events` events with one verdict, which were never in flight. Taps and spans get `first`.
    pub fn judged(&self, verdict: &VerdictRef<'_>, first: &Event, received: Received, events: u64) {
        self.0.publish(verdict, first, received);
        self.0.count(verdict, events);
    }

    /// Counts a dead letter that its sink confirmed.
    pub fn dead_lettered(&self) {
        self.0.dead_letters.inc();
    }

    /// Counts a lane's wait for a rate, and now and then logs whose it is.
    pub fn throttled(&self, why: &Rejection) {
        self.0.throttled.inc();
        let mut logged = self.0.throttle_logged.lock();
        if logged.is_none_or(|last| last.elapsed() > LOG_EVERY) {
            *logged = Some(Instant::now());
            let (name, rule) = (&*self.0.name, why.rule.as_ref().map(|rule| rule.id()));
            tracing::warn!(name, rule, cause = why.detail, "events wait for a rate");
        }
    }

    /// Records how many events wait in the broker, and how many of those every replica counts.
    pub fn lag(&self, events: u64, shared: u64) {
        self.0.shared_lag.set(shared.try_into().unwrap_or(i64::MAX));
        self.0.lag.set(events.try_into().unwrap_or(i64::MAX));
    }
}

/// When an event was received. The clock is read only if spans are exported.
#[derive(Debug, Clone, Copy)]
pub struct Received(Option<SystemTime>);

impl Shared {
    /// Counts `events` events with the outcome, type and principal of `verdict`.
    fn count(&self, verdict: &VerdictRef<'_>, events: u64) {
        let count = |counters: &[(Reason, IntCounter)], reason| {
            if let Some((_, counter)) = counters.iter().find(|(each, _)| *each == reason) {
                counter.inc_by(events);
            }
        };
        match verdict.outcome {
            Outcome::Routed => self.routed.inc_by(events),
            Outcome::Shadowed(reason) => {
                self.routed.inc_by(events);
                count(&self.shadowed, reason);
            }
            Outcome::Rejected(reason) => count(&self.rejected, reason),
        }
        self.observers.usage.count(verdict, events);
    }

    /// Counts one event's casts, and passes its verdict to the taps, the console and the span
    /// exporter.
    #[inline]
    fn publish(&self, verdict: &VerdictRef<'_>, event: &Event, received: Received) {
        let Observers {
            usage,
            taps,
            recent,
            spans,
        } = &*self.observers;
        usage.count_routes(verdict);
        let record = || Arc::new(TapRecord::new(&self.name, verdict, event));
        taps.publish(verdict, record);
        if let Outcome::Rejected(reason) = verdict.outcome {
            recent.offer(reason, record);
        }
        if let (Some(spans), Some(since)) = (spans, received.0) {
            spans.record(&self.name, verdict, event, since);
        }
    }
}
