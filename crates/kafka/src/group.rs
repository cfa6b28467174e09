//! What librdkafka tells a group's member, kept until the member asks: [`Group`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, RebalanceProtocol};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};
use tokio::sync::Notify;

use crate::cause;
use crate::link::Link;
use crate::statistics::Statistics;

/// A step of a rebalance. The group waits until it is applied.
pub(super) enum Change {
    Assign(TopicPartitionList),
    Revoke(TopicPartitionList),
}

impl Change {
    pub(super) fn apply(&self, consumer: &BaseConsumer<Group>) -> KafkaResult<()> {
        match (self, consumer.rebalance_protocol()) {
            (Self::Assign(list), RebalanceProtocol::Cooperative) => {
                consumer.incremental_assign(list)
            }
            (Self::Revoke(list), RebalanceProtocol::Cooperative) => {
                consumer.incremental_unassign(list)
            }
            (Self::Assign(list), _) => consumer.assign(list),
            (Self::Revoke(_), _) => consumer.unassign(),
        }
    }
}

/// The context of a consumer in a group.
pub(super) struct Group {
    pub(super) link: Arc<Link>,
    /// Rung when a poll may bring something. A poll that served a callback returns nothing though
    /// more may be queued, so each callback rings it too.
    wake: Arc<Notify>,
    change: Mutex<Option<Change>>,
    statistics: Mutex<Option<Statistics>>,
    is_leaving: AtomicBool,
}

impl Group {
    pub(super) fn new(link: Arc<Link>, wake: Arc<Notify>) -> Self {
        Self {
            link,
            wake,
            change: Mutex::default(),
            statistics: Mutex::default(),
            is_leaving: AtomicBool::new(false),
        }
    }

    pub(super) fn take_change(&self) -> Option<Change> {
        self.change.lock().take()
    }

    pub(super) fn take_statistics(&self) -> Option<Statistics> {
        self.statistics.lock().take()
    }

    /// From now on nobody asks, and each change is applied as it comes.
    pub(super) fn leave(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
    }
}

impl ClientContext for Group {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.link.log(level, facility, message);
        self.wake.notify_one();
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.link.error(&error, reason);
        self.wake.notify_one();
    }

    fn stats_raw(&self, json: &[u8]) {
        if !self.is_leaving.load(Ordering::Relaxed)
            && let Some(statistics) = Statistics::parse(json)
        {
            self.link.observe(&statistics);
            *self.statistics.lock() = Some(statistics);
        }
        self.wake.notify_one();
    }
}

impl ConsumerContext for Group {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        kind: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let change = match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => Change::Assign(list.clone()),
            _ => Change::Revoke(list.clone()),
        };
        if !self.is_leaving.load(Ordering::Relaxed) {
            *self.change.lock() = Some(change);
        } else if let Err(error) = change.apply(consumer) {
            self.link.warn(&cause(&error));
        }
        self.wake.notify_one();
    }

    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        if let Err(error) = result
            && error.rdkafka_error_code() != Some(Code::NoOffset)
        {
            self.link.warn(&format!(
                "offsets were not committed, so events may come again: {}",
                cause(&error)
            ));
        }
        self.wake.notify_one();
    }
}
