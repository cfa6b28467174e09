//! Pauses, resumes and seeks one assigned partition. The main type is [`PartitionCursor`].

use std::sync::Arc;
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;

use crate::group::GroupContext;
use crate::partition::{Partition, RecordAck};

/// librdkafka's own thread answers a seek without asking a broker, so this is rarely reached.
const SEEK_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct PartitionCursor {
    pub(super) partition: Arc<Partition>,
    /// The next offset to read. It is unknown until the first record arrives.
    pub(super) next: Option<i64>,
    /// The pipeline has paused the lane.
    is_paused: bool,
    /// The source has paused the partition, because there is no room for more records.
    is_throttled: bool,
}

impl PartitionCursor {
    pub(super) fn new(partition: Arc<Partition>) -> Self {
        Self {
            partition,
            next: None,
            is_paused: false,
            is_throttled: false,
        }
    }

    pub(super) fn begin(&mut self, offset: i64) -> Option<(RecordAck, usize)> {
        self.next = Some(offset.saturating_add(1));
        self.partition.begin(offset)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.is_paused || self.is_throttled
    }

    pub(super) fn pause(
        &mut self,
        consumer: &BaseConsumer<GroupContext>,
        is_paused: bool,
    ) -> KafkaResult<()> {
        self.set(consumer, is_paused, self.is_throttled)
    }

    pub(super) fn throttle(
        &mut self,
        consumer: &BaseConsumer<GroupContext>,
        is_throttled: bool,
    ) -> KafkaResult<()> {
        self.set(consumer, self.is_paused, is_throttled)
    }

    /// Seeks back to the oldest record whose ack was dropped, if there is one.
    pub(super) fn rewind(&mut self, consumer: &BaseConsumer<GroupContext>) -> KafkaResult<()> {
        let Some(offset) = self.partition.take_rewind() else {
            return Ok(());
        };
        self.next = Some(offset);
        let results = consumer
            .seek_partitions(self.partition.as_list(Offset::Offset(offset)), SEEK_TIMEOUT)?;
        results
            .elements()
            .iter()
            .try_for_each(|partition| partition.error())
    }

    /// Revokes the partition's acks. It also resumes it, because a pause outlives the assignment.
    pub(super) fn revoke(mut self, consumer: &BaseConsumer<GroupContext>) -> KafkaResult<()> {
        self.partition.revoke();
        self.set(consumer, false, false)
    }

    fn set(
        &mut self,
        consumer: &BaseConsumer<GroupContext>,
        is_paused: bool,
        is_throttled: bool,
    ) -> KafkaResult<()> {
        let was_stopped = self.is_stopped();
        (self.is_paused, self.is_throttled) = (is_paused, is_throttled);
        match (was_stopped, self.is_stopped()) {
            (false, true) => consumer.pause(&self.partition.as_list(Offset::Invalid))?,
            (true, false) => consumer.resume(&self.partition.as_list(Offset::Invalid))?,
            _ => {}
        }
        self.rewind(consumer)
    }
}
