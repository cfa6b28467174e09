//! A consumer's two slow calls, made on a thread of their own: [`EndOffsetThread`].

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use tokio::sync::oneshot;

use crate::group::Group;
use crate::partition::Partition;

const PATIENCE: Duration = Duration::from_secs(2);

/// Asks where paused partitions end, since no fetch tells. Once dropped, it drops its share of the
/// consumer, which commits and leaves the group if that share is the last.
pub(super) struct EndOffsetThread {
    requests: SyncSender<Vec<Arc<Partition>>>,
    closed: oneshot::Receiver<()>,
}

impl EndOffsetThread {
    pub(super) fn start(consumer: Arc<BaseConsumer<Group>>) -> std::io::Result<Self> {
        let (requests, inbox) = sync_channel::<Vec<_>>(0);
        let (done, closed) = oneshot::channel();
        std::thread::Builder::new()
            .name("kafka-source".to_owned())
            .spawn(move || {
                for partitions in inbox {
                    find_ends(&consumer, &partitions);
                }
                consumer.context().leave();
                drop(consumer);
                drop(done);
            })?;
        Ok(Self { requests, closed })
    }

    /// Has each partition's `end` brought up to date, unless the last request is still under way.
    pub(super) fn refresh(&self, partitions: Vec<Arc<Partition>>) {
        let _ = self.requests.try_send(partitions);
    }

    /// Waits until the consumer is closed.
    pub(super) async fn close(self) {
        drop(self.requests);
        let _ = self.closed.await;
    }
}

fn find_ends(consumer: &BaseConsumer<Group>, partitions: &[Arc<Partition>]) {
    let mut asked = TopicPartitionList::with_capacity(partitions.len());
    for partition in partitions {
        partition.list_in(&mut asked, Offset::End);
    }
    let Ok(ends) = consumer.offsets_for_times(asked, PATIENCE) else {
        return;
    };
    for partition in partitions {
        if let Some(Offset::Offset(end)) = ends
            .find_partition(&partition.topic, partition.number)
            .map(|found| found.offset())
        {
            partition.end.fetch_max(end, Ordering::Relaxed);
        }
    }
}
