//! Counts a source's events, and shows each to whoever watches. Main type: [`SourceMetrics`].

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use prometheus::{Histogram, IntCounter, IntGauge};

use super::Observers;
use super::families::Families;
use super::sighting::{Fate, Sighting, Subject};
use crate::engine::{Reason, Verdict};
use crate::event::Event;

/// The handles of one source.
#[derive(Clone)]
pub(crate) struct SourceMetrics(Arc<Shared>);

struct Shared {
    name: Arc<str>,
    routed: IntCounter,
    rejected: Vec<(Reason, IntCounter)>,
    shadowed: Vec<(Reason, IntCounter)>,
    dead_letters: IntCounter,
    decision_seconds: Histogram,
    in_flight: IntGauge,
    lag: IntGauge,
    observers: Arc<Observers>,
}

impl SourceMetrics {
    /// Makes every series at once, so that a rate over the first event of a kind is not missed.
    pub(super) fn new(name: &str, families: &Families, observers: &Arc<Observers>) -> Self {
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
            shadowed: Fate::SHADOWED.into_iter().map(shadowed).collect(),
            dead_letters: families.dead_letters.with_label_values(&[name]),
            decision_seconds: families.decision_seconds.with_label_values(&[name]),
            in_flight: families.in_flight.with_label_values(&[name]),
            lag: families.source_lag.with_label_values(&[name]),
            observers: observers.clone(),
        }))
    }

    /// Notes how long a decision took.
    pub(crate) fn decided(&self, took: Duration) {
        self.0.decision_seconds.observe(took.as_secs_f64());
    }

    /// Counts an event as in flight until the result is finished or dropped.
    pub(crate) fn received(&self) -> InFlight {
        self.0.in_flight.inc();
        InFlight {
            source: self.0.clone(),
            since: self.0.observers.spans.as_ref().map(|_| SystemTime::now()),
        }
    }

    /// Counts a dead letter that its sink confirmed.
    pub(crate) fn dead_lettered(&self) {
        self.0.dead_letters.inc();
    }

    /// Notes how many events wait in the broker.
    pub(crate) fn lag(&self, events: u64) {
        self.0.lag.set(events.try_into().unwrap_or(i64::MAX));
    }
}

/// An event whose fate is not yet final. One that is dropped will come again, and is not counted.
pub(crate) struct InFlight {
    source: Arc<Shared>,
    /// Read from the clock only if spans are exported.
    since: Option<SystemTime>,
}

impl InFlight {
    /// Counts the event under its final verdict.
    pub(crate) fn finished(self, verdict: &Verdict, event: &Event) {
        let Some(subject) = Subject::of(verdict) else {
            return;
        };
        let source = &*self.source;
        let count = |counters: &[(Reason, IntCounter)], reason| {
            if let Some((_, counter)) = counters.iter().find(|(each, _)| *each == reason) {
                counter.inc();
            }
        };
        match subject.fate {
            Fate::Routed => source.routed.inc(),
            Fate::Shadowed(reason) => {
                source.routed.inc();
                count(&source.shadowed, reason);
            }
            Fate::Rejected(reason) => count(&source.rejected, reason),
        }

        let Observers {
            usage,
            taps,
            recent,
            spans,
        } = &*source.observers;
        usage.count(&subject);
        let sighting = || Arc::new(Sighting::new(&source.name, &subject, event));
        taps.show(&subject, sighting);
        if let Fate::Rejected(reason) = subject.fate {
            recent.offer(reason, sighting);
        }
        if let (Some(spans), Some(since)) = (spans, self.since) {
            spans.record(&source.name, &subject, event, since);
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.source.in_flight.dec();
    }
}
