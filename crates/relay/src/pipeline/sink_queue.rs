//! The messages of one lane for one sink, in order. The main type is [`SinkQueue`].

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::task::Context;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use gts_gateway_engine::Reason;
use gts_gateway_telemetry::Sent;
use tokio::time::Instant;

use super::pending::Answer;
use super::sink_handle::{Retry, SinkHandle};
use crate::dead_letter::LetterParts;
use crate::message::{Answers, Entry, RunHandle, RunId};
use crate::{Messages, Outgoing, SendError};

/// After this many failed tries in a row, a sink is down and its lane may run ahead of it.
const DOWN_AFTER: u32 = 3;
/// Even a last try gets this long, so that a healthy sink is never taken for a silent one.
const SHORTEST_TRY: Duration = Duration::from_secs(1);

/// Sends messages in order, without waiting between them.
///
/// After a failure it sends nothing new. It retries the oldest failed message alone until that
/// passes, then the other failed ones, then the rest.
pub(super) struct SinkQueue {
    pub(super) sink: Arc<SinkHandle>,
    /// Dead letters have a queue of their own. They are never refused or given up.
    pub(super) is_for_letters: bool,
    /// Messages that were added since the last [`SinkQueue::flush`].
    added: Vec<Entry>,
    /// Runs to send, oldest first.
    waiting: VecDeque<WaitingRun>,
    /// Runs that the sink has, oldest first.
    sent: VecDeque<SentRun>,
    state: State,
    failures: u32,
    next_order: u64,
    next_run: u64,
}

enum State {
    Flowing,
    /// A message has failed. The backoff starts once the sink has answered all others.
    Failed(Retry),
    Backoff(BoxFuture<'static, ()>),
    /// The oldest failed message is in flight, alone.
    Probing,
}

struct WaitingRun {
    entries: Vec<Entry>,
    first_sent: Option<Instant>,
}

struct SentRun {
    number: u64,
    handle: RunHandle,
    first_sent: Instant,
    sent_at: Instant,
    deadline: Option<Instant>,
    is_retry: bool,
    is_request: bool,
    is_abandoned: bool,
}

/// What to do with a message after the sink's answer.
enum Next {
    Finish(Answer, Sent),
    /// Send the dead letter's next part.
    Continue,
    Retry(Retry),
}

impl SinkQueue {
    pub(super) fn new(sink: Arc<SinkHandle>, is_for_letters: bool) -> Self {
        Self {
            sink,
            is_for_letters,
            added: Vec::new(),
            waiting: VecDeque::new(),
            sent: VecDeque::new(),
            state: State::Flowing,
            failures: 0,
            next_order: 0,
            next_run: 0,
        }
    }

    /// Adds message number `rank` of `event`. `expected` more may follow before the flush.
    #[inline]
    pub(super) fn add(
        &mut self,
        (event, rank): (usize, u32),
        outgoing: Outgoing,
        letter: Option<Box<LetterParts>>,
        expected: usize,
    ) {
        if self.added.is_empty() {
            self.added.reserve_exact(expected + 1);
        }
        self.next_order += 1;
        self.added.push(Entry {
            outgoing,
            event,
            rank,
            order: self.next_order,
            letter,
            answer: OnceLock::new(),
        });
    }

    pub(super) fn is_failing(&self) -> bool {
        !matches!(self.state, State::Flowing)
    }

    pub(super) fn is_down(&self) -> bool {
        self.failures >= DOWN_AFTER
    }

    /// Whether a new message would have to wait.
    #[inline]
    pub(super) fn is_blocked(&self) -> bool {
        self.is_failing() || !(self.sink.keeps_order || self.is_empty())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.added.is_empty() && self.waiting.is_empty() && self.sent.is_empty()
    }

    /// Sends what may be sent now. `queue` is this queue's index in its dispatcher.
    pub(super) fn flush(&mut self, queue: usize, answers: &Arc<Answers>, is_request: bool) {
        if !self.added.is_empty() {
            let mut entries = std::mem::take(&mut self.added);
            entries.shrink_to(entries.len() * 2);
            self.waiting.push_back(WaitingRun {
                entries,
                first_sent: None,
            });
        }
        loop {
            let is_alone = match self.state {
                State::Flowing => !self.sink.keeps_order,
                State::Probing => true,
                State::Failed(_) | State::Backoff(_) => return,
            };
            if is_alone && !self.sent.is_empty() {
                return;
            }
            let Some(mut run) = self.waiting.pop_front() else {
                // Nothing is left to retry.
                return self.reset();
            };
            if is_alone && run.entries.len() > 1 {
                let first = vec![run.entries.remove(0)];
                let rest = std::mem::replace(&mut run.entries, first);
                self.waiting.push_front(WaitingRun {
                    entries: rest,
                    first_sent: run.first_sent,
                });
            }
            self.send(
                RunId {
                    queue,
                    number: self.next_run,
                },
                run,
                answers,
                is_request,
            );
        }
    }

    fn send(&mut self, id: RunId, run: WaitingRun, answers: &Arc<Answers>, is_request: bool) {
        let now = Instant::now();
        let first_sent = run.first_sent.unwrap_or(now);
        let max_wait = self.sink.max_wait.filter(|_| !self.is_for_letters);
        let (messages, handle) = Messages::new(id, run.entries, answers, is_request);
        self.next_run += 1;
        self.sent.push_back(SentRun {
            number: id.number,
            handle,
            first_sent,
            sent_at: now,
            deadline: max_wait.map(|max_wait| (first_sent + max_wait).max(now + SHORTEST_TRY)),
            is_retry: run.first_sent.is_some(),
            is_request,
            is_abandoned: false,
        });
        self.sink.send(messages);
    }

    fn reset(&mut self) {
        self.state = State::Flowing;
        self.failures = 0;
    }

    /// Starts or ends the backoff. The task wakes when it ends.
    pub(super) fn poll_backoff(&mut self, context: &mut Context<'_>) {
        if let State::Failed(retry) = self.state
            && self.sent.is_empty()
        {
            self.failures = self.failures.saturating_add(1);
            self.state = State::Backoff(
                Arc::clone(&self.sink)
                    .back_off(retry, self.failures)
                    .boxed(),
            );
        }
        if let State::Backoff(backoff) = &mut self.state
            && backoff.poll_unpin(context).is_ready()
        {
            self.state = State::Probing;
        }
    }

    /// When the oldest run in flight reaches `max_wait`.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.sent.front()?.deadline
    }

    /// Stops waiting for the oldest run if it is past `max_wait`, and returns it as it stands.
    pub(super) fn expire(&mut self, now: Instant) -> Option<(u64, Vec<Entry>)> {
        let run = self.sent.front_mut()?;
        run.deadline.take_if(|deadline| *deadline <= now)?;
        let entries = run.handle.entries()?;
        run.handle.abandon();
        Some((run.number, entries))
    }

    /// Handles the sink's answers to a run. `finish` gets each message whose answer is final.
    /// It returns the first failure that needs a retry.
    pub(super) fn answered(
        &mut self,
        number: u64,
        entries: Vec<Entry>,
        mut finish: impl FnMut(Entry, Answer),
    ) -> Option<Retry> {
        // A run that expired was handled then.
        let index = self
            .sent
            .binary_search_by_key(&number, |run| run.number)
            .ok()?;
        let run = self.sent.remove(index)?;
        if !self.is_for_letters {
            self.count_answers(&entries, &run);
        }
        let mut counts = self.sink.metrics.batch(run.first_sent.elapsed());
        let (mut again, mut failure) = (Vec::new(), None);
        for mut entry in entries {
            match self.next(&mut entry, &run) {
                Next::Finish(answer, sent) => {
                    if let (Some(delivery), false) =
                        (entry.outgoing.delivery(), matches!(answer, Answer::Dropped))
                    {
                        counts.add(delivery.route(), sent);
                    }
                    finish(entry, answer);
                }
                Next::Continue => again.push(entry),
                Next::Retry(retry) => {
                    failure.get_or_insert(retry);
                    again.push(entry);
                }
            }
        }
        drop(counts);
        if let Some(first) = again.first().map(|entry| entry.order) {
            let is_older =
                |run: &WaitingRun| run.entries.first().is_some_and(|entry| entry.order < first);
            let place = self.waiting.partition_point(is_older);
            self.waiting.insert(
                place,
                WaitingRun {
                    entries: again,
                    first_sent: Some(run.first_sent),
                },
            );
        }
        match (failure, &self.state) {
            (Some(retry), State::Flowing | State::Probing) => self.state = State::Failed(retry),
            (None, State::Probing) => self.reset(),
            _ => {}
        }
        failure
    }

    /// Counts a whole run before any of it is judged, so that a run of refusals is held whole.
    fn count_answers(&self, entries: &[Entry], run: &SentRun) {
        let is_refused = |it: &&Entry| matches!(it.answer.get(), Some(Err(it)) if it.is_refusal());
        let refused = entries.iter().filter(is_refused).count();
        if refused > 0 && !run.is_retry && !run.is_request {
            self.sink.refusals.refused(refused);
        }
        let confirmed = entries.iter().filter(|it| it.answer.get() == Some(&Ok(())));
        let topics = confirmed.map(|entry| entry.outgoing.topic());
        self.sink.refusals.confirmed(topics);
    }

    /// Turns a refusal that may not be the event's own fault into an outage.
    fn doubt(&self, error: SendError, entry: &Entry, run: &SentRun) -> SendError {
        let refusals = &self.sink.refusals;
        if let SendError::NoTopic { grace, .. } = &error
            && refusals.awaits_topic(entry.outgoing.topic(), run.first_sent, *grace)
        {
            return SendError::Failing(error.to_string());
        }
        // The sender of a request is told of a refusal, and still has the event.
        if error.is_refusal() && !run.is_request && refusals.is_over_limit() && !refusals.release()
        {
            return SendError::Failing(format!("it refuses every event: {error}"));
        }
        error
    }

    #[inline]
    fn next(&self, entry: &mut Entry, run: &SentRun) -> Next {
        match entry.answer.take() {
            Some(Ok(())) => {
                self.sink.answered();
                let Some(part) = entry.letter.as_mut().and_then(|letter| letter.next_part()) else {
                    return Next::Finish(Answer::Confirmed, Sent::Ok);
                };
                entry.outgoing = part;
                Next::Continue
            }
            Some(Err(error)) => self.next_after_error(entry, error, run),
            // The sink was told that it need not send this.
            None if run.is_abandoned => Next::Finish(Answer::Dropped, Sent::Unavailable),
            None => {
                self.next_after_error(entry, SendError::unavailable("it has not answered"), run)
            }
        }
    }

    #[cold]
    fn next_after_error(&self, entry: &mut Entry, error: SendError, run: &SentRun) -> Next {
        let (name, retry_after) = (self.sink.name(), error.retry_after());
        if let Some(letter) = &mut entry.letter {
            if let SendError::TooLarge(_) = error
                && let Some(part) = letter.split()
            {
                entry.outgoing = part;
                return Next::Continue;
            }
            let detail = format!("it does not take dead letters: {error}");
            let error = match error {
                SendError::Busy { .. } => SendError::Busy {
                    detail,
                    retry_after,
                },
                _ => SendError::Unavailable(detail),
            };
            self.sink.failed(&error, run.sent_at);
            return Next::Retry(Retry {
                retry_after,
                give_up_at: None,
            });
        }
        let error = self.doubt(error, entry, run);
        if error.is_refusal() || matches!(error, SendError::Invalid(_)) {
            if error.is_refusal() && !self.sink.refusals.is_over_limit() {
                self.sink.answered();
            }
            let detail = format!("the sink `{name}` refused it: {error}");
            return Next::Finish(
                Answer::Undelivered(Reason::SinkRefused, detail),
                Sent::Refused,
            );
        }
        let since = self.sink.failed(&error, run.sent_at).min(run.first_sent);
        let give_up_at = self.sink.max_wait.map(|max_wait| since + max_wait);
        if give_up_at.is_none_or(|deadline| deadline > Instant::now()) {
            return Next::Retry(Retry {
                retry_after,
                give_up_at,
            });
        }
        // A request's sender reads the detail, and a connection's error can name an address.
        let cause = match error {
            SendError::Unavailable(_) if run.is_request => "it cannot be reached".to_owned(),
            error => error.to_string(),
        };
        let detail =
            format!("the sink `{name}` was unavailable for longer than its max_wait: {cause}");
        Next::Finish(
            Answer::Undelivered(Reason::SinkUnavailable, detail),
            Sent::Unavailable,
        )
    }

    /// Takes the waiting messages that `is_unwanted` picks.
    pub(super) fn remove_waiting(
        &mut self,
        mut is_unwanted: impl FnMut(&Entry) -> bool,
    ) -> Vec<Entry> {
        let mut removed = Vec::new();
        self.waiting.retain_mut(|run| {
            removed.extend(run.entries.extract_if(.., |entry| is_unwanted(entry)));
            !run.entries.is_empty()
        });
        removed
    }

    /// Tells the sink that nobody waits for the runs in flight. It may still confirm them.
    pub(super) fn abandon(&mut self) {
        for run in &mut self.sent {
            run.is_abandoned = run.handle.abandon();
        }
    }
}
