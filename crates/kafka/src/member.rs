//! One consumer and the partitions that it holds: [`Member`]. Nothing here waits for a broker.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use gts_gateway_relay::{Fetch, Incoming, Lane};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::sync::Notify;

use crate::cursor::PartitionCursor;
use crate::end_offsets::EndOffsetThread;
use crate::group::{Change, Group};
use crate::link::Link;
use crate::partition::{Handle, Partition};
use crate::settings::KafkaSource;
use crate::statistics::Statistics;
use crate::{cause, record};

/// How long a revoked partition's events may take to finish. The whole group waits meanwhile.
const HANDOVER: Duration = Duration::from_secs(2);

/// A partition is not read further than this past its oldest unfinished record.
const MOST_OPEN: usize = 1 << 16;

/// After an error from one of its methods, a member no longer knows where its consumer stands. It
/// must give way to a new one, which starts from the committed offsets.
pub(super) struct Member {
    /// Declared before `end_offsets`, so that the last share is dropped on the end_offsets's thread.
    consumer: Arc<BaseConsumer<Group>>,
    end_offsets: EndOffsetThread,
    cursors: HashMap<Lane, PartitionCursor, foldhash::fast::RandomState>,
    /// Partitions that the group wants back, and when they go at the latest.
    leaving: Option<(TopicPartitionList, Instant)>,
    lag: u64,
}

impl Member {
    pub(super) fn join(
        config: &KafkaSource,
        link: &Arc<Link>,
        wake: &Arc<Notify>,
    ) -> Result<Self, String> {
        let group = Group::new(Arc::clone(link), Arc::clone(wake));
        let mut consumer: BaseConsumer<Group> = config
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
            leaving: None,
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

    /// Adds the records at hand to `fetch`. Without `room` it adds none: it pauses each partition
    /// that offers one, so that polling can go on.
    pub(super) fn poll(&mut self, room: bool, fetch: &mut Fetch<Handle>) -> KafkaResult<()> {
        let mut lane = Vec::new();
        while !fetch.is_full() {
            // An error has reached the link through the context, which also asked for another poll.
            let Some(Ok(message)) = self.consumer.poll(Duration::ZERO) else {
                return self.take_change();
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
                Some((ack, open)) if room && !cursor.is_stopped() && open <= MOST_OPEN => {
                    fetch.push(
                        &lane,
                        Incoming::new(record::read(&message), record::position(&message), ack),
                    );
                }
                Some(unused) => {
                    drop(unused);
                    cursor.hold(&self.consumer, true)?;
                }
                None => cursor.seek_returned(&self.consumer)?,
            }
        }
        Ok(())
    }

    /// Starts the step of a rebalance that the last poll brought, if any.
    fn take_change(&mut self) -> KafkaResult<()> {
        match self.consumer.context().take_change() {
            Some(Change::Assign(list)) => self.assign(list)?,
            Some(Change::Revoke(list)) => {
                let patience = if self.consumer.assignment_lost() {
                    Duration::ZERO
                } else {
                    HANDOVER
                };
                self.leaving = Some((list, Instant::now() + patience));
            }
            None => {}
        }
        Ok(())
    }

    /// The work that no event prompts. To be called several times a second.
    pub(super) fn tick(&mut self, room: bool, now: Instant) -> Result<(), String> {
        if let Some((_, cause)) = self.consumer.client().fatal_error() {
            return Err(cause);
        }
        self.store();
        self.tick_partitions(room, now)
            .map_err(|error| cause(&error))?;
        if let Some(statistics) = self.consumer.context().take_statistics() {
            self.measure(&statistics);
        }
        Ok(())
    }

    fn tick_partitions(&mut self, room: bool, now: Instant) -> KafkaResult<()> {
        for cursor in self.cursors.values_mut() {
            cursor.seek_returned(&self.consumer)?;
            if room && cursor.partition.open() <= MOST_OPEN / 2 {
                cursor.hold(&self.consumer, false)?;
            }
        }
        let is_due = self.leaving.as_ref().is_some_and(|(list, deadline)| {
            now >= *deadline
                || lanes(list)
                    .filter_map(|lane| self.cursors.get(&lane))
                    .all(|cursor| cursor.partition.open() == 0)
        });
        if is_due { self.hand_over() } else { Ok(()) }
    }

    pub(super) fn set_paused(&mut self, lane: &Lane, is_paused: bool) -> KafkaResult<()> {
        self.cursors
            .get_mut(lane)
            .map_or(Ok(()), |cursor| cursor.pause(&self.consumer, is_paused))
    }

    pub(super) fn lag(&self) -> u64 {
        self.lag
    }

    /// Gives up every partition. The end_offsets that is left closes the consumer.
    pub(super) fn leave(mut self) -> EndOffsetThread {
        self.store();
        if let Err(error) = self.hand_over() {
            self.consumer.context().link.warn(&cause(&error));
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
        self.consumer.context().link.set_error(None);
        self.announce("partitions assigned", &list);
        Change::Assign(list).apply(&self.consumer)
    }

    /// librdkafka commits the stored offsets of the partitions that it unassigns.
    fn hand_over(&mut self) -> KafkaResult<()> {
        let Some((list, _)) = self.leaving.take() else {
            return Ok(());
        };
        self.store();
        let mut resumed = Ok(());
        for lane in lanes(&list) {
            if let Some(cursor) = self.cursors.remove(&lane) {
                resumed = resumed.and(cursor.end(&self.consumer));
            }
        }
        self.announce("partitions revoked", &list);
        Change::Revoke(list).apply(&self.consumer).and(resumed)
    }

    fn announce(&self, what: &str, list: &TopicPartitionList) {
        let (name, partitions) = (self.consumer.context().link.name(), list.count());
        if partitions > 0 {
            tracing::info!(name, partitions, held = self.cursors.len(), "{what}");
        }
    }

    /// Hands the end of each finished prefix to librdkafka, which commits it.
    fn store(&self) {
        let mut finished = TopicPartitionList::with_capacity(0);
        for PartitionCursor { partition, .. } in self.cursors.values() {
            if let Some(offset) = partition.take_commit() {
                partition.list_in(&mut finished, Offset::Offset(offset));
            }
        }
        if finished.count() > 0
            && let Err(error) = self.consumer.store_offsets(&finished)
        {
            self.consumer
                .context()
                .link
                .warn(&format!("offsets were not stored: {}", cause(&error)));
        }
    }

    fn measure(&mut self, statistics: &Statistics) {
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
