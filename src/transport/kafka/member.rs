//! One consumer and the partitions that it holds: [`Member`]. Nothing here waits for a broker.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::sync::Notify;

use super::group::{Change, Group};
use super::link::Link;
use super::partition::{Handle, Partition};
use super::reading::Reading;
use super::statistics::Statistics;
use super::watch::Watch;
use super::{cause, record};
use crate::config::kafka::KafkaSource;
use crate::transport::{Incoming, Lane};

/// How long a revoked partition's events may take to finish. The whole group waits meanwhile.
const HANDOVER: Duration = Duration::from_secs(2);

/// A partition is not read further than this past its oldest unfinished record.
const MOST_OPEN: usize = 1 << 16;

/// After an error from one of its methods, a member no longer knows where its consumer stands. It
/// must give way to a new one, which starts from the committed offsets.
pub(super) struct Member {
    config: Arc<KafkaSource>,
    /// Declared before `watch`, so that the last share is dropped on the watch's thread.
    consumer: Arc<BaseConsumer<Group>>,
    watch: Watch,
    readings: HashMap<Lane, Reading, foldhash::fast::RandomState>,
    /// Partitions that the group wants back, and when they go at the latest.
    leaving: Option<(TopicPartitionList, Instant)>,
    lag: u64,
}

impl Member {
    pub(super) fn join(
        config: &Arc<KafkaSource>,
        link: &Arc<Link>,
        bell: &Arc<Notify>,
    ) -> Result<Self, String> {
        let group = Group::new(Arc::clone(link), Arc::clone(bell));
        let mut consumer: BaseConsumer<Group> = config
            .member()
            .create_with_context(group)
            .map_err(|error| cause(&error))?;
        let bell = Arc::clone(bell);
        consumer.set_nonempty_callback(move || bell.notify_one());
        let consumer = Arc::new(consumer);
        let watch = Watch::start(Arc::clone(&consumer)).map_err(|error| error.to_string())?;
        let member = Self {
            config: Arc::clone(config),
            consumer,
            watch,
            readings: HashMap::default(),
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

    /// The next event that is at hand. Without `room` there is none: each partition that offers one
    /// is paused, so that polling can go on.
    pub(super) fn poll(&mut self, room: bool) -> KafkaResult<Option<Incoming<Handle>>> {
        // An error has reached the link through the context, which also rang for another poll.
        while let Some(Ok(message)) = self.consumer.poll(Duration::ZERO) {
            let (position, lane_length) = record::position(&message);
            let Some(reading) = position
                .as_bytes()
                .get(..lane_length)
                .and_then(|lane| self.readings.get_mut(lane))
            else {
                continue;
            };
            match reading.begin(message.offset()) {
                Some(ack)
                    if room && !reading.is_stopped() && reading.partition.open() <= MOST_OPEN =>
                {
                    let Partition {
                        lane, principal, ..
                    } = &*reading.partition;
                    let event = record::read(&message);
                    return Ok(Some(Incoming {
                        event,
                        lane: lane.clone(),
                        principal: principal.clone(),
                        position,
                        ack,
                    }));
                }
                Some(unused) => {
                    drop(unused);
                    reading.hold(&self.consumer, true)?;
                }
                None => reading.seek_returned(&self.consumer)?,
            }
        }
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
        Ok(None)
    }

    /// The work that no event prompts. To be called several times a second.
    pub(super) fn tend(&mut self, room: bool, now: Instant) -> Result<(), String> {
        if let Some((_, cause)) = self.consumer.client().fatal_error() {
            return Err(cause);
        }
        self.store();
        self.tend_partitions(room, now)
            .map_err(|error| cause(&error))?;
        if let Some(statistics) = self.consumer.context().take_statistics() {
            self.measure(&statistics);
        }
        Ok(())
    }

    fn tend_partitions(&mut self, room: bool, now: Instant) -> KafkaResult<()> {
        for reading in self.readings.values_mut() {
            reading.seek_returned(&self.consumer)?;
            if room && reading.partition.open() <= MOST_OPEN / 2 {
                reading.hold(&self.consumer, false)?;
            }
        }
        let is_due = self.leaving.as_ref().is_some_and(|(list, deadline)| {
            now >= *deadline
                || lanes(list)
                    .filter_map(|lane| self.readings.get(&lane))
                    .all(|reading| reading.partition.open() == 0)
        });
        if is_due { self.hand_over() } else { Ok(()) }
    }

    pub(super) fn set_paused(&mut self, lane: &Lane, is_paused: bool) -> KafkaResult<()> {
        self.readings
            .get_mut(lane)
            .map_or(Ok(()), |reading| reading.pause(&self.consumer, is_paused))
    }

    pub(super) fn lag(&self) -> u64 {
        self.lag
    }

    /// Gives up every partition. The watch that is left closes the consumer.
    pub(super) fn leave(mut self) -> Watch {
        self.store();
        if let Err(error) = self.hand_over() {
            self.consumer.context().link.warn(&cause(&error));
        }
        for reading in self.readings.values() {
            reading.partition.revoke();
        }
        self.watch
    }

    fn assign(&mut self, list: TopicPartitionList) -> KafkaResult<()> {
        for assigned in list.elements() {
            let topic = assigned.topic();
            let partition =
                Partition::new(topic, assigned.partition(), self.config.principal_of(topic));
            self.readings
                .insert(partition.lane.clone(), Reading::new(partition));
        }
        self.consumer.context().link.hinder(None);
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
            if let Some(reading) = self.readings.remove(&lane) {
                resumed = resumed.and(reading.end(&self.consumer));
            }
        }
        self.announce("partitions revoked", &list);
        Change::Revoke(list).apply(&self.consumer).and(resumed)
    }

    fn announce(&self, what: &str, list: &TopicPartitionList) {
        let (name, partitions) = (self.consumer.context().link.name(), list.count());
        if partitions > 0 {
            tracing::info!(name, partitions, held = self.readings.len(), "{what}");
        }
    }

    /// Hands the end of each finished prefix to librdkafka, which commits it.
    fn store(&self) {
        let mut finished = TopicPartitionList::with_capacity(0);
        for Reading { partition, .. } in self.readings.values() {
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
        let lags = self.readings.values().filter_map(|reading| {
            let Partition {
                topic, number, end, ..
            } = &*reading.partition;
            let progress = statistics.progress(topic, *number)?;
            let (end, next) = match reading.is_stopped() {
                true => (end.load(Ordering::Relaxed).max(progress.end), reading.next?),
                false => (progress.end, reading.next?.max(progress.polled)),
            };
            u64::try_from(end - next).ok()
        });
        self.lag = lags.sum();

        let stopped = self
            .readings
            .values()
            .filter(|reading| reading.is_stopped());
        let stopped: Vec<_> = stopped
            .map(|reading| Arc::clone(&reading.partition))
            .collect();
        if !stopped.is_empty() {
            self.watch.refresh(stopped);
        }
    }
}

fn lanes(list: &TopicPartitionList) -> impl Iterator<Item = Lane> {
    list.elements()
        .into_iter()
        .map(|element| record::lane(element.topic(), element.partition()).into())
}
