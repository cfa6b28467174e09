//! Whether one partition is being fetched, and from where: [`PartitionCursor`].

use std::sync::Arc;
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;

use crate::group::Group;
use crate::partition::{Handle, Partition};

/// A seek is answered by librdkafka's own thread, not by a broker: this is only a bound.
const SEEK_PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct PartitionCursor {
    pub(super) partition: Arc<Partition>,
    /// The offset to be yielded next, once a record was seen.
    pub(super) next: Option<i64>,
    /// Stopped by the pipeline, since the lane waits for something.
    is_paused: bool,
    /// Stopped by the source, for want of room.
    is_held: bool,
}

impl PartitionCursor {
    pub(super) fn new(partition: Arc<Partition>) -> Self {
        Self {
            partition,
            next: None,
            is_paused: false,
            is_held: false,
        }
    }

    pub(super) fn begin(&mut self, offset: i64) -> Option<(Handle, usize)> {
        self.next = Some(offset.saturating_add(1));
        self.partition.begin(offset)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.is_paused || self.is_held
    }

    pub(super) fn pause(
        &mut self,
        consumer: &BaseConsumer<Group>,
        is_paused: bool,
    ) -> KafkaResult<()> {
        self.set(consumer, is_paused, self.is_held)
    }

    pub(super) fn hold(
        &mut self,
        consumer: &BaseConsumer<Group>,
        is_held: bool,
    ) -> KafkaResult<()> {
        self.set(consumer, self.is_paused, is_held)
    }

    /// Goes back to the oldest record whose handle was dropped, if there is one.
    pub(super) fn seek_returned(&mut self, consumer: &BaseConsumer<Group>) -> KafkaResult<()> {
        let Some(offset) = self.partition.take_returned() else {
            return Ok(());
        };
        self.next = Some(offset);
        let sought =
            consumer.seek_partitions(self.partition.at(Offset::Offset(offset)), SEEK_PATIENCE)?;
        sought
            .elements()
            .iter()
            .try_for_each(|partition| partition.error())
    }

    /// Voids the partition's handles. A pause would outlive the assignment, so it is lifted.
    pub(super) fn end(mut self, consumer: &BaseConsumer<Group>) -> KafkaResult<()> {
        self.partition.revoke();
        self.set(consumer, false, false)
    }

    fn set(
        &mut self,
        consumer: &BaseConsumer<Group>,
        is_paused: bool,
        is_held: bool,
    ) -> KafkaResult<()> {
        let was_stopped = self.is_stopped();
        (self.is_paused, self.is_held) = (is_paused, is_held);
        match (was_stopped, self.is_stopped()) {
            (false, true) => consumer.pause(&self.partition.at(Offset::Invalid))?,
            (true, false) => consumer.resume(&self.partition.at(Offset::Invalid))?,
            _ => {}
        }
        self.seek_returned(consumer)
    }
}
