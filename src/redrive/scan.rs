//! Reads the dead letters once, joining parts and skipping duplicates. Main type: [`Scan`].

use std::collections::{BTreeSet, HashSet};

use futures_util::TryStreamExt;
use gts_gateway_relay::dead_letter::{Assembler, DeadLetter};

use super::Filter;
use super::store::{Record, Records};

/// How many invalid records get a warning of their own. The rest are only counted.
const MAX_WARNINGS: usize = 5;

/// A dead letter that matched the filter.
pub(crate) struct StoredLetter {
    pub(crate) id: String,
    pub(crate) letter: DeadLetter,
    pub(crate) is_redriven: bool,
}

pub(crate) struct Scan<'f> {
    records: Records,
    filter: &'f Filter,
    assembler: Assembler,
    redriven: HashSet<String>,
    /// The ids read so far. After a crash, a letter may be stored twice.
    seen: HashSet<String>,
    invalid: Vec<String>,
    more_invalid: u64,
}

impl<'f> Scan<'f> {
    pub(super) fn new(records: Records, redriven: HashSet<String>, filter: &'f Filter) -> Self {
        let (assembler, seen, invalid) = Default::default();
        Self {
            records,
            filter,
            assembler,
            redriven,
            seen,
            invalid,
            more_invalid: 0,
        }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<StoredLetter>, String> {
        while let Some(Record { place, message }) = self.records.try_next().await? {
            match message.and_then(|message| self.assembler.push(message)) {
                Ok(Some(letter)) => {
                    let id = letter.id();
                    if self.seen.insert(id.clone()) && self.filter.matches(&id, &letter) {
                        return Ok(Some(StoredLetter {
                            is_redriven: self.redriven.contains(&id),
                            id,
                            letter,
                        }));
                    }
                }
                Ok(None) => {}
                Err(cause) if self.invalid.len() < MAX_WARNINGS => {
                    self.invalid.push(format!("{place}: {cause}"))
                }
                Err(_) => self.more_invalid += 1,
            }
        }
        Ok(None)
    }

    /// Warnings about skipped records. Call it after the scan has ended.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.invalid.clone();
        if self.more_invalid > 0 {
            warnings.push(format!(
                "{} more records are not dead letters",
                self.more_invalid
            ));
        }
        let incomplete: BTreeSet<_> = self
            .assembler
            .unfinished()
            .filter(|id| !self.seen.contains(*id))
            .collect();
        if let Some(first) = incomplete.first() {
            warnings.push(format!(
                "parts are missing of {} of the dead letters, such as {first}",
                incomplete.len()
            ));
        }
        warnings
    }
}
