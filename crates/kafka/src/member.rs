//! One consumer and its assigned partitions. The main type is [`Member`]. It never waits for a broker.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use gts_gateway_relay::{Fetch, Incoming, Lane};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::sync::Notify;

use crate::connection::Connection;
use crate::cursor::PartitionCursor;
use crate::end_offsets::EndOffsetThread;
use crate::group::{GroupContext, Rebalance};
use crate::partition::{Partition, RecordAck};
use crate::record::SizeLimit;
use crate::settings::KafkaSource;
use crate::statistics::Statistics;
use crate::{cause, record};

/// How long a revoked partition's events may take to finish. The whole group waits meanwhile.
const REVOKE_TIMEOUT: Duration = Duration::from_secs(2);

/// A partition is not read further than this past its oldest unfinished record.
const MAX_PENDING: usize = 1 << 16;

/// A member of the consumer group.
///
/// After any method fails, the consumer's position is unknown. The caller must then replace the
/// member, and the new one starts from the committed offsets.
pub(super) struct Member {
    /// Declared before `end_offsets`, so that its thread drops the last reference.
    consumer: Arc<BaseConsumer<GroupContext>>,
    end_offsets: EndOffsetThread,
    cursors: HashMap<Lane, PartitionCursor, foldhash::fast::RandomState>,
    /// The partitions that are being revoked, and the deadline for their events.
    revoking: Option<(TopicPartitionList, Instant)>,
    lag: u64,
}

impl Member {
    pub(super) fn join(
        config: &KafkaSource,
        connection: &Arc<Connection>,
        wake: &Arc<Notify>,
    ) -> Result<Self, String> {
        let group = GroupContext::new(Arc::clone(connection), Arc::clone(wake));
        let mut consumer: BaseConsumer<GroupContext> = config
            .member()
            .create_with_context(group)
            .map_err(|error| cause(&error))?;
        let wake = Arc::clone(wake);
        consumer.set_nonempty_callback(move || wake.notify_one());
        let consumer = Arc::new(consumer);
        let end_offsets =
            EndOffsetThread::start(Arc::clone(&consumer)).map_err(|error| error.to_string())?;
        let member = Self {
            consumer,
            end_offsets,
            cursors: HashMap::default(),
            revoking: None,
            lag: 0,
        };

        let mut topics: Vec<_> = config
            .topics
            .iter()
            .map(|topic| topic.subscription())
            .collect();
        topics.sort_unstable();
        topics.dedup();
        member
            .consumer
            .subscribe(&topics)
            .map_err(|error| cause(&error))?;
        Ok(member)
    }

    /// Adds the queued records to `fetch`. Without `room` it adds none, and pauses each partition
    /// that has one, so that polling can go on.
    pub(super) fn poll(
        &mut self,
        room: bool,
        limit: &SizeLimit,
        fetch: &mut Fetch<RecordAck>,
    ) -> KafkaResult<()> {
        let mut lane = Vec::new();
        while !fetch.is_full() {
            // The context has already reported any error, and has asked for another poll.
            let Some(Ok(message)) = self.consumer.poll(Duration::ZERO) else {
                return self.start_rebalance();
            };
            lane.clear();
            for part in [
                message.topic(),
                "/",
                itoa::Buffer::new().format(message.partition()),
            ] {
                lane.extend_from_slice(part.as_bytes());
            }
            let Some(cursor) = self.cursors.get_mut(lane.as_slice()) else {
                continue;
            };
            match cursor.begin(message.offset()) {
                Some((ack, pending)) if room && !cursor.is_stopped() && pending <= MAX_PENDING => {
                    fetch.push(
                        &lane,
                        Incoming::new(
                            record::read_within(&message, limit),
                            record::position(&message),
                            ack,
                        ),
                    );
                }
                Some(unused) => {
                    drop(unused);
                    cursor.throttle(&self.consumer, true)?;
                }
                None => cursor.rewind(&self.consumer)?,
            }
        }
        Ok(())
    }

    /// Starts the step of a rebalance that the last poll delivered, if any.
    fn start_rebalance(&mut self) -> KafkaResult<()> {
        match self.consumer.context().take_rebalance() {
            Some(Rebalance::Assign(list)) => self.assign(list)?,
            Some(Rebalance::Revoke(list)) => {
                let timeout = if self.consumer.assignment_lost() {
                    Duration::ZERO
                } else {
                    REVOKE_TIMEOUT
                };
                self.revoking = Some((list, Instant::now() + timeout));
            }
            None => {}
        }
        Ok(())
    }

    /// Stores offsets, resumes partitions and updates the lag. Call it several times a second.
    pub(super) fn tick(&mut self, room: bool, now: Instant) -> Result<(), String> {
        if let Some((_, cause)) = self.consumer.client().fatal_error() {
            return Err(cause);
        }
        self.store_offsets();
        self.tick_partitions(room, now)
            .map_err(|error| cause(&error))?;
        if let Some(statistics) = self.consumer.context().take_statistics() {
            self.update_lag(&statistics);
        }
        Ok(())
    }

    fn tick_partitions(&mut self, room: bool, now: Instant) -> KafkaResult<()> {
        for cursor in self.cursors.values_mut() {
            cursor.rewind(&self.consumer)?;
            if room && cursor.partition.pending() <= MAX_PENDING / 2 {
                cursor.throttle(&self.consumer, false)?;
            }
        }
        let is_due = self.revoking.as_ref().is_some_and(|(list, deadline)| {
            now >= *deadline
                || lanes(list)
                    .filter_map(|lane| self.cursors.get(&lane))
                    .all(|cursor| cursor.partition.pending() == 0)
        });
        if is_due { self.finish_revoke() } else { Ok(()) }
    }

    pub(super) fn set_paused(&mut self, lane: &Lane, is_paused: bool) -> KafkaResult<()> {
        self.cursors
            .get_mut(lane)
            .map_or(Ok(()), |cursor| cursor.pause(&self.consumer, is_paused))
    }

    pub(super) fn lag(&self) -> u64 {
        self.lag
    }

    /// Gives up every partition. The returned thread closes the consumer.
    pub(super) fn leave(mut self) -> EndOffsetThread {
        self.store_offsets();
        if let Err(error) = self.finish_revoke() {
            self.consumer.context().connection.warn(&cause(&error));
        }
        for cursor in self.cursors.values() {
            cursor.partition.revoke();
        }
        self.end_offsets
    }

    fn assign(&mut self, list: TopicPartitionList) -> KafkaResult<()> {
        for assigned in list.elements() {
            let topic = assigned.topic();
            let partition = Partition::new(topic, assigned.partition());
            self.cursors
                .insert(partition.lane.clone(), PartitionCursor::new(partition));
        }
        self.consumer.context().connection.set_error(None);
        self.log_rebalance("partitions assigned", &list);
        Rebalance::Assign(list).apply(&self.consumer)
    }

    /// Unassigns the revoked partitions. librdkafka commits their stored offsets as it does so.
    fn finish_revoke(&mut self) -> KafkaResult<()> {
        let Some((list, _)) = self.revoking.take() else {
            return Ok(());
        };
        self.store_offsets();
        let mut resumed = Ok(());
        for lane in lanes(&list) {
            if let Some(cursor) = self.cursors.remove(&lane) {
                resumed = resumed.and(cursor.revoke(&self.consumer));
            }
        }
        self.log_rebalance("partitions revoked", &list);
        Rebalance::Revoke(list).apply(&self.consumer).and(resumed)
    }

    fn log_rebalance(&self, message: &str, list: &TopicPartitionList) {
        let (name, partitions) = (self.consumer.context().connection.name(), list.count());
        if partitions > 0 {
            tracing::info!(name, partitions, held = self.cursors.len(), "{message}");
        }
    }

    /// Stores the offset after each partition's finished prefix. librdkafka commits it.
    fn store_offsets(&self) {
        let mut finished = TopicPartitionList::with_capacity(0);
        for PartitionCursor { partition, .. } in self.cursors.values() {
            if let Some(offset) = partition.take_commit() {
                partition.add_to(&mut finished, Offset::Offset(offset));
            }
        }
        if finished.count() > 0
            && let Err(error) = self.consumer.store_offsets(&finished)
        {
            self.consumer
                .context()
                .connection
                .warn(&format!("offsets were not stored: {}", cause(&error)));
        }
    }

    fn update_lag(&mut self, statistics: &Statistics) {
        let lags = self.cursors.values().filter_map(|cursor| {
            let Partition {
                topic, number, end, ..
            } = &*cursor.partition;
            let progress = statistics.progress(topic, *number)?;
            let (end, next) = match cursor.is_stopped() {
                true => (end.load(Ordering::Relaxed).max(progress.end), cursor.next?),
                false => (progress.end, cursor.next?.max(progress.polled)),
            };
            u64::try_from(end - next).ok()
        });
        self.lag = lags.sum();

        let stopped = self.cursors.values().filter(|cursor| cursor.is_stopped());
        let stopped: Vec<_> = stopped
            .map(|cursor| Arc::clone(&cursor.partition))
            .collect();
        if !stopped.is_empty() {
            self.end_offsets.refresh(stopped);
        }
    }
}

fn lanes(list: &TopicPartitionList) -> impl Iterator<Item = Lane> {
    list.elements()
        .into_iter()
        .map(|element| record::lane(element.topic(), element.partition()).into())
}
