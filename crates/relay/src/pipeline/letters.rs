//! Stores the dead letters of a proxy, whose clients do not wait for them. The main type is
//! [`LetterQueue`].

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use gts_gateway_telemetry::SourceMetrics;
use slab::Slab;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;

use super::pending::Answer;
use super::sink_queue::SinkQueue;
use super::{DeadLetterPolicy, Pipeline};
use crate::dead_letter::{DeadLetter, LetterParts};
use crate::message::Answers;
use crate::supervise;

/// The letters that wait for their sink take at most this much memory.
const MAX_BYTES: usize = 16 << 20;
/// About what a letter holds in memory beyond its event.
const LETTER_BYTES: usize = 2048;
/// How long a letter waits for room.
const ROOM_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a drain waits for the last letters.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

type Queued = (DeadLetter, OwnedSemaphorePermit);

/// Sends letters to the dead-letter sink in order, and retries through its outages.
pub struct LetterQueue {
    letters: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
}

impl Pipeline {
    /// A queue for letters that count as those of `metrics`. `None` if dead letters are not kept.
    pub fn letter_queue(&self, metrics: &SourceMetrics) -> Option<LetterQueue> {
        let DeadLetterPolicy::Keep { sink, topic } = &self.sinks.dead_letters else {
            return None;
        };
        let queue = SinkQueue::new(Arc::clone(self.sinks.get(sink)?), true);
        let (letters, queued) = mpsc::unbounded_channel();
        let work = store(queued, queue, Arc::clone(topic), metrics.clone());
        tokio::spawn(supervise::task(work));
        let room = Arc::new(Semaphore::new(MAX_BYTES));
        Some(LetterQueue { letters, room })
    }
}

impl LetterQueue {
    /// Queues a letter. False if there is no room, even after a short wait if `may_wait`.
    pub async fn push(&self, letter: DeadLetter, may_wait: bool) -> bool {
        let size = (letter.event.size() + LETTER_BYTES).min(MAX_BYTES) as u32;
        let room = Arc::clone(&self.room);
        let permit = match Arc::clone(&room).try_acquire_many_owned(size) {
            Err(_) if may_wait => timeout(ROOM_TIMEOUT, room.acquire_many_owned(size))
                .await
                .ok()
                .and_then(Result::ok),
            permit => permit.ok(),
        };
        permit.is_some_and(|permit| self.letters.send((letter, permit)).is_ok())
    }

    /// Waits a short time for the sink to confirm every letter. False if it has not.
    pub async fn drain(&self) -> bool {
        let all = self.room.acquire_many(MAX_BYTES as u32);
        timeout(DRAIN_TIMEOUT, all).await.is_ok()
    }
}

async fn store(
    mut queued: mpsc::UnboundedReceiver<Queued>,
    mut queue: SinkQueue,
    topic: Arc<str>,
    metrics: SourceMetrics,
) {
    let (answers, mut permits) = (Arc::<Answers>::default(), Slab::new());
    poll_fn(|context| {
        while let Poll::Ready(next) = queued.poll_recv(context) {
            let Some((letter, permit)) = next else {
                return Poll::Ready(());
            };
            if let Some((parts, whole)) = LetterParts::start(letter, &topic) {
                queue.add((permits.insert(permit), 0), whole, Some(parts), 0);
            }
        }
        loop {
            queue.poll_backoff(context);
            queue.flush(0, &answers, false);
            let answered = answers.take(context);
            if answered.is_empty() {
                return Poll::Pending;
            }
            for (run, entries) in answered {
                queue.answered(run.number, entries, |entry, answer| {
                    permits.try_remove(entry.event);
                    if matches!(answer, Answer::Confirmed) {
                        metrics.dead_lettered();
                    }
                });
            }
        }
    })
    .await;
}
