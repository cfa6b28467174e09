//! Tells a sink's refusal of one event from an outage. The main type is [`Refusals`].
//!
//! A refusal acknowledges the source and dead-letters at full speed, so it needs proof that the
//! fault lies in the event.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use tokio::time::Instant;

/// The default of a sink's `max_refusals`.
pub const MAX_REFUSALS: u32 = 32;
/// How long a sink that refuses everything gets to recover, before a refusal is believed again.
const FIRST_RELEASE: Duration = Duration::from_secs(60);
/// One refusal is then believed this often, so that bad events cannot stop a lane for ever.
const NEXT_RELEASE: Duration = Duration::from_secs(5);
/// Producers can influence topics, so only this many are remembered.
const MAX_TOPICS: usize = 65_536;

/// What one sink has confirmed and refused.
pub(super) struct Refusals {
    /// The length of a streak at which the sink counts as down. Zero means never.
    limit: u32,
    /// How many deliveries were refused since one was confirmed.
    streak: AtomicU32,
    next_release: Mutex<Option<Instant>>,
    hasher: RandomState,
    /// The hashes of the topics that have confirmed a delivery.
    confirmed: RwLock<HashSet<u64>>,
    /// Since when each other topic has been missing.
    missing: Mutex<HashMap<u64, Instant>>,
}

impl Refusals {
    pub(super) fn new(limit: u32) -> Self {
        Self {
            limit,
            streak: AtomicU32::new(0),
            next_release: Mutex::default(),
            hasher: RandomState::default(),
            confirmed: RwLock::default(),
            missing: Mutex::default(),
        }
    }

    /// Notes the topics of the deliveries that a run has confirmed. Any ends the streak.
    pub(super) fn confirmed<'a>(&self, topics: impl Iterator<Item = &'a str>) {
        let mut hashes = topics.map(|topic| self.hasher.hash_one(topic)).peekable();
        if hashes.peek().is_none() {
            return;
        }
        if self.streak.load(Ordering::Relaxed) > 0 {
            self.streak.store(0, Ordering::Relaxed);
            *self.next_release.lock() = None;
        }
        let known = self.confirmed.read();
        let room = MAX_TOPICS.saturating_sub(known.len());
        let new: Vec<u64> = hashes.filter(|it| !known.contains(it)).take(room).collect();
        drop(known);
        if !new.is_empty() {
            self.confirmed.write().extend(new);
        }
    }

    /// Adds deliveries that were refused at their first try to the streak.
    pub(super) fn refused(&self, count: usize) {
        let add = |streak: u32| Some(streak.saturating_add(count as u32));
        self.streak
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add)
            .ok();
    }

    /// Whether a missing topic may come back: it has confirmed, or has been missing for under `grace`.
    pub(super) fn awaits_topic(&self, topic: &str, first_sent: Instant, grace: Duration) -> bool {
        let hash = self.hasher.hash_one(topic);
        if self.confirmed.read().contains(&hash) {
            return true;
        }
        let mut missing = self.missing.lock();
        if missing.len() >= MAX_TOPICS {
            missing.clear();
        }
        let since = *missing.entry(hash).or_insert(first_sent);
        since.min(first_sent).elapsed() < grace
    }

    /// Whether the sink refuses everything.
    pub(super) fn is_over_limit(&self) -> bool {
        self.limit > 0 && self.streak.load(Ordering::Relaxed) >= self.limit
    }

    /// Whether it is time to believe one refusal of a sink that is over its limit.
    pub(super) fn release(&self) -> bool {
        let (now, mut next) = (Instant::now(), self.next_release.lock());
        let is_due = *next.get_or_insert(now + FIRST_RELEASE) <= now;
        if is_due {
            *next = Some(now + NEXT_RELEASE);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_streak_holds_refusals_back_until_a_confirmation() {
        let refusals = Refusals::new(3);
        refusals.refused(2);
        assert!(!refusals.is_over_limit());
        refusals.refused(1);
        assert!(refusals.is_over_limit() && !refusals.release());
        for pause in [FIRST_RELEASE, NEXT_RELEASE] {
            advance(pause).await;
            assert!(refusals.release() && !refusals.release());
        }
        refusals.confirmed([].into_iter());
        assert!(refusals.is_over_limit());
        refusals.confirmed(["a"].into_iter());
        assert!(!refusals.is_over_limit());
    }

    #[tokio::test(start_paused = true)]
    async fn a_topic_that_has_confirmed_is_awaited_and_another_only_for_the_grace() {
        let (refusals, grace) = (Refusals::new(0), Duration::from_secs(5));
        refusals.confirmed(["known"].into_iter());
        assert!(refusals.awaits_topic("new", Instant::now(), grace));
        advance(grace).await;
        assert!(!refusals.awaits_topic("new", Instant::now(), grace));
        assert!(refusals.awaits_topic("known", Instant::now(), Duration::ZERO));
    }
}
