//! Makes a consumer's two blocking calls on a thread of their own. The main type is [`EndOffsetThread`].

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use tokio::sync::oneshot;

use crate::group::GroupContext;
use crate::partition::Partition;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

/// Looks up the end offsets of paused partitions, which no fetch reports.
///
/// When this is dropped, the thread drops the last reference to the consumer. The consumer then
/// commits and leaves the group.
pub(super) struct EndOffsetThread {
    requests: SyncSender<Vec<Arc<Partition>>>,
    closed: oneshot::Receiver<()>,
}

impl EndOffsetThread {
    pub(super) fn start(consumer: Arc<BaseConsumer<GroupContext>>) -> std::io::Result<Self> {
        let (requests, receiver) = sync_channel::<Vec<_>>(0);
        let (done, closed) = oneshot::channel();
        std::thread::Builder::new()
            .name("kafka-source".to_owned())
            .spawn(move || {
                for partitions in receiver {
                    update_end_offsets(&consumer, &partitions);
                }
                consumer.context().leave();
                drop(consumer);
                drop(done);
            })?;
        Ok(Self { requests, closed })
    }

    /// Starts updating each partition's `end`, unless the last lookup is still running.
    pub(super) fn refresh(&self, partitions: Vec<Arc<Partition>>) {
        let _ = self.requests.try_send(partitions);
    }

    /// Waits until the consumer is closed.
    pub(super) async fn close(self) {
        drop(self.requests);
        let _ = self.closed.await;
    }
}

fn update_end_offsets(consumer: &BaseConsumer<GroupContext>, partitions: &[Arc<Partition>]) {
    let mut request = TopicPartitionList::with_capacity(partitions.len());
    for partition in partitions {
        partition.add_to(&mut request, Offset::End);
    }
    let Ok(ends) = consumer.offsets_for_times(request, LOOKUP_TIMEOUT) else {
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
