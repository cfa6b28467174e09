//! Counts events by type or by principal, for a capped number of names. Main type: [`CappedLabels`].

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use gts_gateway_engine::Reason;
use parking_lot::Mutex;
use prometheus::{IntCounter, IntCounterVec};

use crate::tap_record::Outcome;

/// The label for names that are unknown or past the cap. It is not a valid type name.
pub(super) const OTHER: &str = "(other)";

/// The series of one name. Each is created by the first event with that outcome.
pub(super) struct Counters {
    pub(super) name: String,
    family: IntCounterVec,
    routed: OnceLock<IntCounter>,
    shadowed: [OnceLock<IntCounter>; Reason::ALL.len()],
    rejected: [OnceLock<IntCounter>; Reason::ALL.len()],
}

impl Counters {
    fn new(name: &str, family: &IntCounterVec) -> Arc<Self> {
        Arc::new(Self {
            name: name.to_owned(),
            family: family.clone(),
            routed: OnceLock::new(),
            shadowed: Default::default(),
            rejected: Default::default(),
        })
    }

    pub(super) fn count(&self, outcome: Outcome, events: u64) {
        if let Some(counter) = self.counter(outcome) {
            counter.inc_by(events);
        }
    }

    fn counter(&self, outcome: Outcome) -> Option<&IntCounter> {
        let (cell, label) = match outcome {
            Outcome::Routed => (&self.routed, "routed"),
            Outcome::Shadowed(reason) => (self.shadowed.get(reason as usize)?, "shadowed"),
            Outcome::Rejected(reason) => (self.rejected.get(reason as usize)?, "rejected"),
        };
        let reason = outcome.reason().map_or("", Reason::as_str);
        Some(cell.get_or_init(|| {
            self.family
                .with_label_values(&[self.name.as_str(), label, reason])
        }))
    }
}

/// Holds counters for the first names seen, up to the cap, and for [`OTHER`].
pub(super) struct CappedLabels {
    named: Mutex<HashMap<String, Arc<Counters>>>,
    cap: usize,
    pub(super) other: Arc<Counters>,
}

impl CappedLabels {
    /// Creates every series of [`OTHER`] up front, so a name that a producer invents adds none.
    pub(super) fn new(family: &IntCounterVec, cap: usize) -> Self {
        let other = Counters::new(OTHER, family);
        let failures = Outcome::SHADOWED
            .map(Outcome::Shadowed)
            .into_iter()
            .chain(Reason::ALL.map(Outcome::Rejected));
        for outcome in failures.chain([Outcome::Routed]) {
            other.counter(outcome);
        }
        Self {
            named: Mutex::default(),
            cap,
            other,
        }
    }

    /// Creates the series of routed events for all of `names`, unless they would fill the cap.
    /// `increase()` misses the first event of a series that is born with it.
    pub(super) fn create<'a>(&self, names: impl Iterator<Item = &'a str>) {
        let names: Vec<_> = names.take(self.cap + 1).collect();
        if names.len() <= self.cap {
            for name in names {
                self.counters_for(name).counter(Outcome::Routed);
            }
        }
    }

    /// The counters of a name that is registered or configured.
    pub(super) fn counters_for(&self, name: &str) -> Arc<Counters> {
        let mut named = self.named.lock();
        if named.len() < self.cap && !named.contains_key(name) {
            named.insert(name.to_owned(), Counters::new(name, &self.other.family));
        }
        named.get(name).unwrap_or(&self.other).clone()
    }

    /// The name's count of routed events, or `None` if they count as [`OTHER`].
    pub(super) fn routed(&self, name: &str) -> Option<u64> {
        let named = self.named.lock();
        match named.get(name) {
            Some(counters) => Some(counters.routed.get().map_or(0, IntCounter::get)),
            None => (named.len() < self.cap).then_some(0),
        }
    }
}
