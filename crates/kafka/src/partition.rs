//! The state that an assigned partition shares with its acks. The main types are [`Partition`] and [`RecordAck`].

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use gts_gateway_relay::{Ack, Lane, Receipt};
use parking_lot::Mutex;
use rdkafka::{Offset, TopicPartitionList};

use crate::offsets::{OffsetTracker, RecordId};
use crate::record;

/// A partition, from one assignment until its revocation.
pub(super) struct Partition {
    pub(super) topic: String,
    pub(super) number: i32,
    pub(super) lane: Lane,
    /// The highest end offset seen so far.
    pub(super) end: AtomicI64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    offsets: OffsetTracker,
    /// The oldest offset whose ack was dropped, until the consumer seeks to it.
    rewind_to: Option<i64>,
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

    /// Starts tracking the record at `offset`. Returns its ack and the number of pending records,
    /// or `None` if an earlier record must be read again first.
    pub(super) fn begin(self: &Arc<Self>, offset: i64) -> Option<(RecordAck, usize)> {
        let mut state = self.state.lock();
        let id = state
            .rewind_to
            .is_none()
            .then(|| state.offsets.begin(offset))?;
        Some((
            RecordAck {
                partition: Arc::clone(self),
                id,
                is_used: false,
            },
            state.offsets.pending(),
        ))
    }

    /// Where to read again from, if an ack was dropped unused since the last call.
    pub(super) fn take_rewind(&self) -> Option<i64> {
        self.state.lock().rewind_to.take()
    }

    pub(super) fn take_commit(&self) -> Option<i64> {
        self.state.lock().offsets.take_commit()
    }

    pub(super) fn pending(&self) -> usize {
        self.state.lock().offsets.pending()
    }

    /// Invalidates every outstanding ack.
    pub(super) fn revoke(&self) {
        self.state.lock().offsets.forget();
    }

    /// Adds this partition to `list`.
    pub(super) fn add_to(&self, list: &mut TopicPartitionList, offset: Offset) {
        // This fails only for a negative offset, which then stays invalid and is ignored.
        let _ = list.add_partition_offset(&self.topic, self.number, offset);
    }

    /// A list of this partition alone.
    pub(super) fn as_list(&self, offset: Offset) -> TopicPartitionList {
        let mut list = TopicPartitionList::with_capacity(1);
        self.add_to(&mut list, offset);
        list
    }
}

/// Acknowledges one record. If it is dropped unused, the record and all after it are read again.
pub(super) struct RecordAck {
    partition: Arc<Partition>,
    id: RecordId,
    is_used: bool,
}

impl RecordAck {
    /// Finishes records, with one lock for each run of one partition.
    fn finish_all(mut acks: Vec<Self>) {
        // A lane can outlive an assignment, and so hold acks of two `Partition`s.
        for run in acks.chunk_by_mut(|one, next| Arc::ptr_eq(&one.partition, &next.partition)) {
            let Some(partition) = run.first().map(|first| Arc::clone(&first.partition)) else {
                continue;
            };
            let mut state = partition.state.lock();
            for ack in run {
                state.offsets.finish(ack.id);
                ack.is_used = true;
            }
        }
    }
}

impl Ack for RecordAck {
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>) {
        Self::finish_all(finished.map(|(ack, _)| ack).collect());
    }

    fn is_revoked(&self) -> bool {
        !self.partition.state.lock().offsets.is_pending(self.id)
    }
}

impl Drop for RecordAck {
    fn drop(&mut self) {
        if self.is_used {
            return;
        }
        let mut state = self.partition.state.lock();
        if let Some(offset) = state.offsets.rewind(self.id) {
            state.rewind_to = Some(offset);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_whose_ack_is_dropped_is_read_again_and_not_committed() {
        let partition = Partition::new("in", 0);
        let [first, second, third] = [5, 6, 7].map(|offset| partition.begin(offset).unwrap().0);
        drop(second);
        assert!(third.is_revoked() && !first.is_revoked());
        assert!(partition.begin(8).is_none());

        RecordAck::finish_all(vec![third, first]);
        assert_eq!(
            (partition.take_commit(), partition.take_rewind()),
            (Some(6), Some(6))
        );
        assert!(partition.begin(6).is_some());
    }

    #[test]
    fn an_ack_of_a_revoked_partition_commits_nothing() {
        let partition = Partition::new("in", 0);
        let ack = partition.begin(5).unwrap().0;
        partition.revoke();
        assert!(ack.is_revoked());
        RecordAck::finish_all(vec![ack]);
        assert_eq!(partition.take_commit(), None);
    }
}
