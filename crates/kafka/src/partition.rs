//! One assigned partition, shared with the handles of its events: [`Partition`] and [`Handle`].

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use gts_gateway_relay::{Ack, Lane, Receipt};
use parking_lot::Mutex;
use rdkafka::{Offset, TopicPartitionList};

use crate::offsets::{Offsets, Ticket};
use crate::record;

/// A partition, from one assignment until its revocation.
pub(super) struct Partition {
    pub(super) topic: String,
    pub(super) number: i32,
    pub(super) lane: Lane,
    /// The highest offset at which the partition was seen to end.
    pub(super) end: AtomicI64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    offsets: Offsets,
    /// The oldest offset that was given back, until the consumer has sought it.
    returned: Option<i64>,
}

impl Partition {
    pub(super) fn new(topic: &str, number: i32) -> Arc<Self> {
        Arc::new(Self {
            topic: topic.to_owned(),
            number,
            lane: record::lane(topic, number).into(),
            end: AtomicI64::new(0),
            state: Mutex::default(),
        })
    }

    /// Opens the record at `offset`, and tells how many are open now.
    /// `None` if an earlier record was given back and must come first.
    pub(super) fn begin(self: &Arc<Self>, offset: i64) -> Option<(Handle, usize)> {
        let mut state = self.state.lock();
        let ticket = state
            .returned
            .is_none()
            .then(|| state.offsets.begin(offset))?;
        Some((
            Handle {
                partition: Arc::clone(self),
                ticket,
                is_used: false,
            },
            state.offsets.open(),
        ))
    }

    /// Where to read again from, if a handle was dropped unused since the last call.
    pub(super) fn take_returned(&self) -> Option<i64> {
        self.state.lock().returned.take()
    }

    pub(super) fn take_commit(&self) -> Option<i64> {
        self.state.lock().offsets.take_commit()
    }

    pub(super) fn open(&self) -> usize {
        self.state.lock().offsets.open()
    }

    /// Voids every handle that is out.
    pub(super) fn revoke(&self) {
        self.state.lock().offsets.forget();
    }

    /// Adds this partition to `list`.
    pub(super) fn list_in(&self, list: &mut TopicPartitionList, offset: Offset) {
        // This fails only for a negative offset, which then stays invalid and is passed over.
        let _ = list.add_partition_offset(&self.topic, self.number, offset);
    }

    /// A list of this partition alone.
    pub(super) fn at(&self, offset: Offset) -> TopicPartitionList {
        let mut list = TopicPartitionList::with_capacity(1);
        self.list_in(&mut list, offset);
        list
    }
}

/// The right to finish one record. Dropped unused, it has the record and all behind it read again.
pub(super) struct Handle {
    partition: Arc<Partition>,
    ticket: Ticket,
    is_used: bool,
}

impl Handle {
    /// Finishes records, with one lock for each run of one partition.
    fn finish_all(mut handles: Vec<Self>) {
        // A lane can outlive an assignment, and so hold handles of two `Partition`s.
        for run in handles.chunk_by_mut(|one, next| Arc::ptr_eq(&one.partition, &next.partition)) {
            let Some(partition) = run.first().map(|first| Arc::clone(&first.partition)) else {
                continue;
            };
            let mut state = partition.state.lock();
            for handle in run {
                state.offsets.finish(handle.ticket);
                handle.is_used = true;
            }
        }
    }
}

impl Ack for Handle {
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>) {
        Self::finish_all(finished.map(|(handle, _)| handle).collect());
    }

    fn is_revoked(&self) -> bool {
        !self.partition.state.lock().offsets.awaits(self.ticket)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.is_used {
            return;
        }
        let mut state = self.partition.state.lock();
        if let Some(offset) = state.offsets.rewind(self.ticket) {
            state.returned = Some(offset);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_handle_is_read_again_and_never_committed() {
        let partition = Partition::new("in", 0);
        let [first, second, third] = [5, 6, 7].map(|offset| partition.begin(offset).unwrap().0);
        drop(second);
        assert!(third.is_revoked() && !first.is_revoked());
        assert!(partition.begin(8).is_none());

        Handle::finish_all(vec![third, first]);
        assert_eq!(
            (partition.take_commit(), partition.take_returned()),
            (Some(6), Some(6))
        );
        assert!(partition.begin(6).is_some());
    }

    #[test]
    fn a_handle_of_a_revoked_partition_commits_nothing() {
        let partition = Partition::new("in", 0);
        let handle = partition.begin(5).unwrap().0;
        partition.revoke();
        assert!(handle.is_revoked());
        Handle::finish_all(vec![handle]);
        assert_eq!(partition.take_commit(), None);
    }
}
