//! The compiled schemas that one thread keeps: [`Cache`].
//!
//! A compiled schema cannot be shared between threads, so each thread compiles its own. A full cache
//! evicts at random. Evicting the least recently used would miss on every event once the types that
//! arrive in turn outnumber the entries by one.

use std::sync::{Arc, Weak};

use indexmap::IndexMap;

use crate::assertions::Expressions;
use crate::{Compiled, Verified, XsdError, build, parse};

/// The estimated memory that a thread's schemas may take, if it has more than [`MIN_ENTRIES`].
pub(super) const MAX_BYTES: usize = 32 << 20;
/// So many schemas are kept whatever their size.
const MIN_ENTRIES: usize = 64;
/// A compiled schema keeps every name that it meets in an event. It is dropped after this many bytes.
const MAX_EVENT_NAME_BYTES: usize = 512 << 10;

/// A schema that is compiled for this thread.
pub(super) struct Entry {
    source: Weak<Verified>,
    pub(super) compiled: Compiled,
    pub(super) expressions: Expressions,
    /// The bytes of names before any event.
    own_name_bytes: usize,
    /// The estimated memory, without names.
    fixed_bytes: usize,
}

impl Entry {
    fn compile(source: &Arc<Verified>) -> Result<Self, XsdError> {
        let compiled = build(parse(&source.text, source.version)?)?;
        Ok(Self {
            source: Arc::downgrade(source),
            own_name_bytes: compiled.borrow_owner().name_table.heap_bytes(),
            // The built-in types alone take about 100 KiB.
            fixed_bytes: (112 << 10)
                + 32 * source.text.len()
                + 256 * source.prescan.expanded_size as usize,
            expressions: Expressions::new(&source.prescan.tests),
            compiled,
        })
    }

    fn name_bytes(&self) -> usize {
        self.compiled.borrow_owner().name_table.heap_bytes()
    }

    fn bytes(&self) -> usize {
        self.fixed_bytes + self.name_bytes()
    }
}

/// Compiled schemas, bounded by their estimated memory.
pub(super) struct Cache {
    /// By the address of the source. An entry's `Weak` keeps that address from being reused.
    entries: IndexMap<*const Verified, Entry>,
    /// The estimated memory of all entries.
    pub(super) bytes: usize,
    random: fastrand::Rng,
}

impl Cache {
    pub(super) fn new() -> Self {
        Self {
            entries: IndexMap::new(),
            bytes: 0,
            random: fastrand::Rng::with_seed(0),
        }
    }

    #[cfg(test)]
    pub(super) fn contains(&self, source: &Arc<Verified>) -> bool {
        self.entries.contains_key(&Arc::as_ptr(source))
    }

    /// Removes the entry of `source` for one validation, or compiles it.
    pub(super) fn take(&mut self, source: &Arc<Verified>) -> Result<Entry, XsdError> {
        if let Some(entry) = self.entries.swap_remove(&Arc::as_ptr(source)) {
            self.bytes = self.bytes.saturating_sub(entry.bytes());
            return Ok(entry);
        }
        self.entries
            .retain(|_, entry| entry.source.strong_count() > 0);
        self.bytes = self.entries.values().map(Entry::bytes).sum();
        Entry::compile(source)
    }

    /// Puts an entry back, unless it has collected too many names.
    pub(super) fn put(&mut self, entry: Entry) {
        if entry.name_bytes() > 2 * entry.own_name_bytes + MAX_EVENT_NAME_BYTES {
            return;
        }
        self.bytes += entry.bytes();
        while self.bytes > MAX_BYTES && self.entries.len() >= MIN_ENTRIES {
            let index = self.random.usize(..self.entries.len());
            let evicted = self.entries.swap_remove_index(index);
            self.bytes = self
                .bytes
                .saturating_sub(evicted.map_or(0, |(_, entry)| entry.bytes()));
        }
        self.entries.insert(entry.source.as_ptr(), entry);
    }
}
