//! The handles through which a sink reads and answers messages. The main type is [`Message`].
//!
//! The messages that one lane sends to one sink together are a run. They share one allocation.
//! When the sink drops the last handle, the run goes back to its lane, which wakes once.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Waker};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::dead_letter::LetterParts;
use crate::{Outgoing, SendError};

/// One message, with the pipeline's notes on it.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) outgoing: Outgoing,
    /// The key of its event among the lane's pending events.
    pub(crate) event: usize,
    /// Its place among the event's deliveries.
    pub(crate) rank: u32,
    /// Counts up within its queue.
    pub(crate) order: u64,
    /// Set if the message is a dead letter, or a part of one.
    pub(crate) letter: Option<Box<LetterParts>>,
    pub(crate) answer: OnceLock<Result<(), SendError>>,
}

/// Identifies a run within its lane.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RunId {
    pub(crate) queue: usize,
    pub(crate) number: u64,
}

/// The runs that sinks have answered, until their lane takes them.
#[derive(Default)]
pub(crate) struct Answers(Mutex<(Vec<AnsweredRun>, Option<Waker>)>);

pub(crate) type AnsweredRun = (RunId, Vec<Entry>);

impl Answers {
    /// Takes the answered runs. The task wakes when there are more.
    pub(crate) fn take(&self, context: &Context<'_>) -> Vec<AnsweredRun> {
        let (runs, waker) = &mut *self.0.lock();
        if !waker
            .as_ref()
            .is_some_and(|waker| waker.will_wake(context.waker()))
        {
            *waker = Some(context.waker().clone());
        }
        std::mem::take(runs)
    }
}

struct Run {
    id: RunId,
    entries: Vec<Entry>,
    answers: Arc<Answers>,
    is_request: bool,
    is_abandoned: AtomicBool,
    abandoned: Notify,
}

impl Drop for Run {
    fn drop(&mut self) {
        let waker = {
            let (runs, waker) = &mut *self.answers.0.lock();
            runs.push((self.id, std::mem::take(&mut self.entries)));
            waker.take()
        };
        waker.into_iter().for_each(Waker::wake);
    }
}

/// The pipeline's handle on a run that a sink has.
pub(crate) struct RunHandle(Weak<Run>);

impl RunHandle {
    /// Tells the sink that nobody waits for the run. False if the sink has answered it already.
    pub(crate) fn abandon(&self) -> bool {
        self.0.upgrade().is_some_and(|run| {
            run.is_abandoned.store(true, Ordering::Release);
            run.abandoned.notify_waiters();
            true
        })
    }

    /// A copy of the entries, with the answers so far. `None` once the sink has answered them all.
    pub(crate) fn entries(&self) -> Option<Vec<Entry>> {
        self.0.upgrade().map(|run| run.entries.clone())
    }
}

/// Messages for a sink, in the order to send them.
pub struct Messages {
    run: Arc<Run>,
    indexes: std::ops::Range<usize>,
}

impl Messages {
    pub(crate) fn new(
        id: RunId,
        entries: Vec<Entry>,
        answers: &Arc<Answers>,
        is_request: bool,
    ) -> (Self, RunHandle) {
        let indexes = 0..entries.len();
        let run = Arc::new(Run {
            id,
            entries,
            answers: Arc::clone(answers),
            is_request,
            is_abandoned: AtomicBool::new(false),
            abandoned: Notify::new(),
        });
        let handle = RunHandle(Arc::downgrade(&run));
        (Self { run, indexes }, handle)
    }

    /// Whether their sender waits for the answer, for at most [`REQUEST_TIMEOUT`](crate::REQUEST_TIMEOUT).
    pub fn is_request(&self) -> bool {
        self.run.is_request
    }
}

impl Iterator for Messages {
    type Item = Message;

    #[inline]
    fn next(&mut self) -> Option<Message> {
        let index = self.indexes.next()?;
        Some(Message(SharedOutgoing {
            run: Arc::clone(&self.run),
            index,
        }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.indexes.size_hint()
    }
}

/// One message that a sink must answer. Dropping it unanswered counts as an outage.
pub struct Message(SharedOutgoing);

impl Message {
    /// Says that the other side has stored the message.
    #[inline]
    pub fn confirm(self) {
        self.answer(Ok(()));
    }

    /// Says why the other side does not have the message.
    pub fn fail(self, error: SendError) {
        self.answer(Err(error));
    }

    /// [`Message::confirm`] or [`Message::fail`], as `result` says.
    #[inline]
    pub fn answer(self, result: Result<(), SendError>) {
        let result = result.map_err(|error| self.conceal_topic(error));
        self.0.entry().answer.get_or_init(|| result);
    }

    /// The content, to read while the handle moves elsewhere. The run waits for it to be dropped.
    #[inline]
    pub fn share(&self) -> SharedOutgoing {
        SharedOutgoing {
            run: Arc::clone(&self.0.run),
            index: self.0.index,
        }
    }

    /// Whether the pipeline has stopped waiting. The sink may then drop the message unsent.
    pub fn is_abandoned(&self) -> bool {
        self.0.run.is_abandoned.load(Ordering::Acquire)
    }

    /// Resolves once [`Message::is_abandoned`] is true.
    pub async fn abandoned(&self) {
        let abandoned = self.0.run.abandoned.notified();
        if !self.is_abandoned() {
            abandoned.await;
        }
    }
}

impl Deref for Message {
    type Target = Outgoing;

    #[inline]
    fn deref(&self) -> &Outgoing {
        &self.0
    }
}

/// The content of a [`Message`], without the right to answer it.
pub struct SharedOutgoing {
    run: Arc<Run>,
    index: usize,
}

impl SharedOutgoing {
    #[inline]
    #[expect(
        clippy::indexing_slicing,
        reason = "`Messages` makes indexes from the length of these entries"
    )]
    fn entry(&self) -> &Entry {
        &self.run.entries[self.index]
    }
}

impl Deref for SharedOutgoing {
    type Target = Outgoing;

    #[inline]
    fn deref(&self) -> &Outgoing {
        &self.entry().outgoing
    }
}
