//! Counts events by type or by principal, for a capped number of names. Main type: [`Roster`].

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use prometheus::{IntCounter, IntCounterVec};

use super::sighting::Fate;
use crate::engine::Reason;

/// The label of names that are not known, or are past the cap. No type can have it.
pub(super) const OTHER: &str = "(other)";

/// The series of one name. Each is made by the first event with its fate.
pub(super) struct Tally {
    pub(super) name: String,
    family: IntCounterVec,
    routed: OnceLock<IntCounter>,
    shadowed: [OnceLock<IntCounter>; Reason::ALL.len()],
    rejected: [OnceLock<IntCounter>; Reason::ALL.len()],
}

impl Tally {
    fn new(name: &str, family: &IntCounterVec) -> Arc<Self> {
        Arc::new(Self {
            name: name.to_owned(),
            family: family.clone(),
            routed: OnceLock::new(),
            shadowed: Default::default(),
            rejected: Default::default(),
        })
    }

    pub(super) fn count(&self, fate: Fate) {
        if let Some(counter) = self.counter(fate) {
            counter.inc();
        }
    }

    fn counter(&self, fate: Fate) -> Option<&IntCounter> {
        let (cell, outcome) = match fate {
            Fate::Routed => (&self.routed, "routed"),
            Fate::Shadowed(reason) => (self.shadowed.get(reason as usize)?, "shadowed"),
            Fate::Rejected(reason) => (self.rejected.get(reason as usize)?, "rejected"),
        };
        let reason = fate.reason().map_or("", Reason::as_str);
        Some(cell.get_or_init(|| {
            self.family
                .with_label_values(&[self.name.as_str(), outcome, reason])
        }))
    }
}

/// The first names to be seen, up to the cap, and [`OTHER`].
pub(super) struct Roster {
    named: Mutex<HashMap<String, Arc<Tally>>>,
    cap: usize,
    pub(super) other: Arc<Tally>,
}

impl Roster {
    /// [`OTHER`] has all its series from the start, so no invented name can add one.
    pub(super) fn new(family: &IntCounterVec, cap: usize) -> Self {
        let other = Tally::new(OTHER, family);
        let troubles = Fate::SHADOWED
            .map(Fate::Shadowed)
            .into_iter()
            .chain(Reason::ALL.map(Fate::Rejected));
        for fate in troubles.chain([Fate::Routed]) {
            other.counter(fate);
        }
        Self {
            named: Mutex::default(),
            cap,
            other,
        }
    }

    /// The tally of a name that is registered or configured.
    pub(super) fn admit(&self, name: &str) -> Arc<Tally> {
        let mut named = self.named.lock();
        if named.len() < self.cap && !named.contains_key(name) {
            named.insert(name.to_owned(), Tally::new(name, &self.other.family));
        }
        named.get(name).unwrap_or(&self.other).clone()
    }

    /// `None` if the name's events count as [`OTHER`].
    pub(super) fn routed(&self, name: &str) -> Option<u64> {
        let named = self.named.lock();
        match named.get(name) {
            Some(tally) => Some(tally.routed.get().map_or(0, IntCounter::get)),
            None => (named.len() < self.cap).then_some(0),
        }
    }
}
