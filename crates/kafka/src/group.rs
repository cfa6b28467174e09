//! Stores what librdkafka's callbacks report until the member takes it. The main type is [`GroupContext`].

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
use crate::connection::Connection;
use crate::statistics::Statistics;

/// A step of a rebalance. The group waits until it is applied.
pub(super) enum Rebalance {
    Assign(TopicPartitionList),
    Revoke(TopicPartitionList),
}

impl Rebalance {
    pub(super) fn apply(&self, consumer: &BaseConsumer<GroupContext>) -> KafkaResult<()> {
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
pub(super) struct GroupContext {
    pub(super) connection: Arc<Connection>,
    /// Notified when a poll may return something. A poll that runs a callback returns nothing even
    /// if more is queued, so each callback notifies it too.
    wake: Arc<Notify>,
    step: Mutex<Option<Rebalance>>,
    statistics: Mutex<Option<Statistics>>,
    is_leaving: AtomicBool,
}

impl GroupContext {
    pub(super) fn new(connection: Arc<Connection>, wake: Arc<Notify>) -> Self {
        Self {
            connection,
            wake,
            step: Mutex::default(),
            statistics: Mutex::default(),
            is_leaving: AtomicBool::new(false),
        }
    }

    pub(super) fn take_rebalance(&self) -> Option<Rebalance> {
        self.step.lock().take()
    }

    pub(super) fn take_statistics(&self) -> Option<Statistics> {
        self.statistics.lock().take()
    }

    /// Says that the member is gone. From now on the callback applies each rebalance itself.
    pub(super) fn leave(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
    }
}

impl ClientContext for GroupContext {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.connection.log(level, facility, message);
        self.wake.notify_one();
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.connection.error(&error, reason);
        self.wake.notify_one();
    }

    fn stats_raw(&self, json: &[u8]) {
        if !self.is_leaving.load(Ordering::Relaxed)
            && let Some(statistics) = Statistics::parse(json)
        {
            self.connection.observe(&statistics);
            *self.statistics.lock() = Some(statistics);
        }
        self.wake.notify_one();
    }
}

impl ConsumerContext for GroupContext {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        kind: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let step = match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => Rebalance::Assign(list.clone()),
            _ => Rebalance::Revoke(list.clone()),
        };
        if !self.is_leaving.load(Ordering::Relaxed) {
            *self.step.lock() = Some(step);
        } else if let Err(error) = step.apply(consumer) {
            self.connection.warn(&cause(&error));
        }
        self.wake.notify_one();
    }

    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        if let Err(error) = result
            && error.rdkafka_error_code() != Some(Code::NoOffset)
        {
            self.connection.warn(&format!(
                "offsets were not committed, so events may come again: {}",
                cause(&error)
            ));
        }
        self.wake.notify_one();
    }
}
