//! Keeps a client from flooding the logs. The main type is [`Repeats`].

use std::hash::{BuildHasher, Hash};
use std::time::{Duration, Instant};

use foldhash::quality::RandomState;
use quick_cache::sync::Cache;

const WINDOW: Duration = Duration::from_secs(60);
/// A subject that is forgotten is reported once more.
const MAX_SUBJECTS: usize = 65_536;

/// Counts how often each subject has come up in its current minute.
pub(crate) struct Repeats {
    hasher: RandomState,
    seen: Cache<u64, (Instant, u32)>,
}

impl Default for Repeats {
    fn default() -> Self {
        Self {
            hasher: RandomState::default(),
            seen: Cache::with_weighter(64, MAX_SUBJECTS as u64, quick_cache::UnitWeighter),
        }
    }
}

impl Repeats {
    pub(crate) fn is_first(&self, subject: impl Hash) -> bool {
        self.is_among_first(1, subject)
    }

    pub(crate) fn is_among_first(&self, most: u32, subject: impl Hash) -> bool {
        let (key, now) = (self.hasher.hash_one(subject), Instant::now());
        let current = self
            .seen
            .get(&key)
            .filter(|(since, _)| now < *since + WINDOW);
        let (since, count) = current.unwrap_or((now, 0));
        if count < most {
            self.seen.insert(key, (since, count + 1));
        }
        count < most
    }
}
