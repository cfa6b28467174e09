//! Counts lookups in the remote registry's cache. Main type: [`CacheMetrics`].

use prometheus::IntCounter;

use crate::families::Families;

/// The result of a cache lookup.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    /// The cache had it.
    Hit,
    /// It was fetched.
    Miss,
    /// The registry has no such schema.
    Absent,
    /// The registry did not answer, so an expired entry was used.
    Stale,
    /// The registry did not answer, and there is no entry.
    Error,
}

/// The handles of `schema_cache_total`.
#[derive(Debug, Clone)]
pub struct CacheMetrics([IntCounter; 5]);

impl CacheMetrics {
    pub(super) fn new(families: &Families) -> Self {
        let results = ["hit", "miss", "absent", "stale", "error"];
        Self(results.map(|result| families.schema_cache.with_label_values(&[result])))
    }

    /// Counts one lookup.
    pub fn count(&self, lookup: Lookup) {
        let [hit, miss, absent, stale, error] = &self.0;
        let counter = match lookup {
            Lookup::Hit => hit,
            Lookup::Miss => miss,
            Lookup::Absent => absent,
            Lookup::Stale => stale,
            Lookup::Error => error,
        };
        counter.inc();
    }
}
