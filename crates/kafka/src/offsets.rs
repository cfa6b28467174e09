//! The completed prefix of one partition: [`Offsets`]. No clock, no socket.

use std::collections::VecDeque;

/// One reading of one record. Its offset cannot serve: offsets have gaps, and a record may be read
/// again while the first reading is still under way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket {
    place: u64,
    round: u32,
}

#[derive(Debug)]
struct Record {
    offset: i64,
    round: u32,
    is_finished: bool,
}

/// Records finish in any order; only an offset with nothing unfinished before it may be committed.
#[derive(Debug, Default)]
pub(super) struct Offsets {
    /// From the oldest unfinished record on.
    open: VecDeque<Record>,
    /// The place of the first of `open`.
    closed: u64,
    /// How many rewinds there were.
    round: u32,
    unstored: Option<i64>,
}

impl Offsets {
    pub(super) fn begin(&mut self, offset: i64) -> Ticket {
        let ticket = Ticket {
            place: self.closed + self.open.len() as u64,
            round: self.round,
        };
        self.open.push_back(Record {
            offset,
            round: self.round,
            is_finished: false,
        });
        ticket
    }

    pub(super) fn finish(&mut self, ticket: Ticket) {
        if let Some(record) = self
            .index(ticket)
            .and_then(|index| self.open.get_mut(index))
        {
            record.is_finished = true;
        }
        while let Some(record) = self.open.pop_front_if(|record| record.is_finished) {
            self.closed += 1;
            self.unstored = Some(record.offset.saturating_add(1));
        }
    }

    /// The offset to commit, if it has moved since the last call.
    pub(super) fn take_commit(&mut self) -> Option<i64> {
        self.unstored.take()
    }

    /// Forgets the record of `ticket` and all after it, and gives the offset to read again from.
    pub(super) fn rewind(&mut self, ticket: Ticket) -> Option<i64> {
        let index = self.index(ticket)?;
        self.round = self.round.wrapping_add(1);
        self.open.drain(index..).next().map(|record| record.offset)
    }

    /// Forgets every open record.
    pub(super) fn forget(&mut self) {
        self.round = self.round.wrapping_add(1);
        self.open.clear();
    }

    /// Whether finishing `ticket` would still count.
    pub(super) fn awaits(&self, ticket: Ticket) -> bool {
        self.index(ticket).is_some()
    }

    /// How many records a crash would repeat, finished ones behind an unfinished one included.
    pub(super) fn open(&self) -> usize {
        self.open.len()
    }

    fn index(&self, ticket: Ticket) -> Option<usize> {
        let index = usize::try_from(ticket.place.checked_sub(self.closed)?).ok()?;
        (self.open.get(index)?.round == ticket.round).then_some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commit_is_always_the_end_of_the_finished_prefix() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..200 {
            let mut offsets = Offsets::default();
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
                assert_eq!(offsets.open(), read.len() - prefix);
            }
        }
    }

    #[test]
    fn a_rewind_voids_its_ticket_and_later_ones_only() {
        let mut offsets = Offsets::default();
        let tickets = [10, 11, 12].map(|offset| offsets.begin(offset));
        assert_eq!(offsets.rewind(tickets[1]), Some(11));
        assert_eq!(offsets.rewind(tickets[2]), None);

        let again = offsets.begin(11);
        assert_eq!(
            tickets.map(|ticket| offsets.awaits(ticket)),
            [true, false, false]
        );
        for ticket in tickets {
            offsets.finish(ticket);
        }
        assert_eq!(offsets.take_commit(), Some(11));
        offsets.finish(again);
        assert_eq!(offsets.take_commit(), Some(12));
    }
}
