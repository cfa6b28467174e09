//! Tracks which offset of a partition may be committed. The main type is [`OffsetTracker`].

use std::collections::VecDeque;

/// Identifies one read of one record. The offset cannot do that, because offsets have gaps and a
/// record may be read again while its first read is still in flight.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct RecordId {
    sequence: u64,
    generation: u32,
}

#[derive(Debug)]
struct Record {
    offset: i64,
    generation: u32,
    is_finished: bool,
}

/// Records finish in any order. An offset may be committed once every record before it is finished.
#[derive(Debug, Default)]
pub(super) struct OffsetTracker {
    /// The oldest unfinished record, and all after it.
    pending: VecDeque<Record>,
    /// The sequence number of the first of `pending`.
    first_sequence: u64,
    /// How many rewinds there were.
    generation: u32,
    unstored: Option<i64>,
}

impl OffsetTracker {
    pub(super) fn begin(&mut self, offset: i64) -> RecordId {
        let id = RecordId {
            sequence: self.first_sequence + self.pending.len() as u64,
            generation: self.generation,
        };
        self.pending.push_back(Record {
            offset,
            generation: self.generation,
            is_finished: false,
        });
        id
    }

    pub(super) fn finish(&mut self, id: RecordId) {
        if let Some(record) = self.index(id).and_then(|index| self.pending.get_mut(index)) {
            record.is_finished = true;
        }
        while let Some(record) = self.pending.pop_front_if(|record| record.is_finished) {
            self.first_sequence += 1;
            self.unstored = Some(record.offset.saturating_add(1));
        }
    }

    /// The offset to commit, if it has moved since the last call.
    pub(super) fn take_commit(&mut self) -> Option<i64> {
        self.unstored.take()
    }

    /// Forgets the record of `id` and all after it, and returns the offset to read again from.
    pub(super) fn rewind(&mut self, id: RecordId) -> Option<i64> {
        let index = self.index(id)?;
        self.generation = self.generation.wrapping_add(1);
        self.pending
            .drain(index..)
            .next()
            .map(|record| record.offset)
    }

    /// Forgets every pending record.
    pub(super) fn forget(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        self.pending.clear();
    }

    /// Whether finishing `id` would still count.
    pub(super) fn is_pending(&self, id: RecordId) -> bool {
        self.index(id).is_some()
    }

    /// How many records a crash would repeat. That includes finished ones behind an unfinished one.
    pub(super) fn pending(&self) -> usize {
        self.pending.len()
    }

    fn index(&self, id: RecordId) -> Option<usize> {
        let index = usize::try_from(id.sequence.checked_sub(self.first_sequence)?).ok()?;
        (self.pending.get(index)?.generation == id.generation).then_some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commit_is_always_the_end_of_the_finished_prefix() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            let mut offsets = OffsetTracker::default();
            let mut offset = 0;
            let read: Vec<_> = (0..random.usize(1..40))
                .map(|_| {
                    offset += random.i64(1..4);
                    (offset, offsets.begin(offset))
                })
                .collect();
            let mut order: Vec<_> = (0..read.len()).collect();
            random.shuffle(&mut order);

            let mut finished = vec![false; read.len()];
            let mut committed = None;
            for index in order {
                finished[index] = true;
                offsets.finish(read[index].1);
                committed = offsets.take_commit().or(committed);
                let prefix = finished.iter().take_while(|finished| **finished).count();
                assert_eq!(
                    committed,
                    prefix.checked_sub(1).map(|last| read[last].0 + 1)
                );
                assert_eq!(offsets.pending(), read.len() - prefix);
            }
        }
    }

    #[test]
    fn a_rewind_invalidates_only_its_record_and_later_ones() {
        let mut offsets = OffsetTracker::default();
        let ids = [10, 11, 12].map(|offset| offsets.begin(offset));
        assert_eq!(offsets.rewind(ids[1]), Some(11));
        assert_eq!(offsets.rewind(ids[2]), None);

        let again = offsets.begin(11);
        assert_eq!(ids.map(|id| offsets.is_pending(id)), [true, false, false]);
        for id in ids {
            offsets.finish(id);
        }
        assert_eq!(offsets.take_commit(), Some(11));
        offsets.finish(again);
        assert_eq!(offsets.take_commit(), Some(12));
    }
}
