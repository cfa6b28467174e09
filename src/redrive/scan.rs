//! One pass over the dead letters, whole and each once: [`Scan`].

use std::collections::{BTreeSet, HashSet};

use futures_util::TryStreamExt;
use gts_gateway_relay::dead_letter::{Assembler, DeadLetter};

use super::Filter;
use super::store::{Record, Records};

/// How many records that are no dead letters are named. The rest are only counted.
const NAMED: usize = 5;

/// A dead letter that the filter picked.
pub(crate) struct Found {
    pub(crate) id: String,
    pub(crate) letter: DeadLetter,
    pub(crate) is_redriven: bool,
}

pub(crate) struct Scan<'f> {
    records: Records,
    filter: &'f Filter,
    assembler: Assembler,
    redriven: HashSet<String>,
    /// A crash can have a letter written twice.
    seen: HashSet<String>,
    strays: Vec<String>,
    unnamed_strays: u64,
}

impl<'f> Scan<'f> {
    pub(super) fn new(records: Records, redriven: HashSet<String>, filter: &'f Filter) -> Self {
        let (assembler, seen, strays) = Default::default();
        Self {
            records,
            filter,
            assembler,
            redriven,
            seen,
            strays,
            unnamed_strays: 0,
        }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Found>, String> {
        while let Some(Record { place, message }) = self.records.try_next().await? {
            match message.and_then(|message| self.assembler.push(message)) {
                Ok(Some(letter)) => {
                    let id = letter.id();
                    if self.seen.insert(id.clone()) && self.filter.picks(&id, &letter) {
                        return Ok(Some(Found {
                            is_redriven: self.redriven.contains(&id),
                            id,
                            letter,
                        }));
                    }
                }
                Ok(None) => {}
                Err(cause) if self.strays.len() < NAMED => {
                    self.strays.push(format!("{place}: {cause}"))
                }
                Err(_) => self.unnamed_strays += 1,
            }
        }
        Ok(None)
    }

    /// What was passed over, for a scan that has reached its end.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.strays.clone();
        if self.unnamed_strays > 0 {
            warnings.push(format!(
                "{} more records are not dead letters",
                self.unnamed_strays
            ));
        }
        let torn: BTreeSet<_> = self
            .assembler
            .unfinished()
            .filter(|id| !self.seen.contains(*id))
            .collect();
        if let Some(first) = torn.first() {
            warnings.push(format!(
                "parts are missing of {} of the dead letters, such as {first}",
                torn.len()
            ));
        }
        warnings
    }
}
