//! Takes the events of one lane or request from their verdicts to their receipts.
//! The main type is [`Dispatcher`].

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use gts_gateway_engine::{Delivery, Reason, Verdict};
use gts_gateway_id::IdBuf;
use gts_gateway_state::{DecideOptions, Sender};
use slab::Slab;
use smallvec::SmallVec;
use tokio::time::{Instant, Sleep, sleep_until};

use super::MAX_BATCH;
use super::context::{DeadLetterPolicy, SourceContext};
use super::origin::Origin;
use super::pending::{Answer, PendingEvent, Phase};
use super::sink_handle::Retry;
use super::sink_queue::SinkQueue;
use crate::dead_letter::LetterParts;
use crate::message::{Answers, Entry, RunId};
use crate::window::{Load, Permit};
use crate::{Incoming, MessageId, Outgoing};

/// A batch ends after this long, so that slow decisions do not keep a core from other work.
const TIME_SLICE: Duration = Duration::from_millis(2);
/// A lane looks this many events past a sink that is down, for one that goes to another sink.
const LOOKAHEAD: usize = 16;
/// About what a dead letter holds in memory beyond its event.
const LETTER_BYTES: usize = 1024;

/// Decides batches, sends their messages, and collects the events that are finished.
pub(super) struct Dispatcher<A> {
    context: Arc<SourceContext>,
    origin: Origin,
    pending: Slab<PendingEvent<A>>,
    finished: Vec<PendingEvent<A>>,
    queues: Vec<SinkQueue>,
    answers: Arc<Answers>,
    /// Covers `in_flight`. It is resized once for each batch of changes.
    permit: Option<Permit>,
    /// What the pending events take, with their deliveries.
    in_flight: Load,
    /// Wakes the task when a run reaches `max_wait`.
    timer: Option<Pin<Box<Sleep>>>,
    /// How many events in a row went only to sinks that are down.
    skipped: usize,
    /// Set once failed messages are no longer retried.
    is_stopped: bool,
    /// The first failure of a request.
    outage: Option<Retry>,
    position: String,
}

/// The result of [`Dispatcher::start`].
pub(super) struct Started {
    /// What the decided events took as they came in.
    pub(super) decided: Load,
    pub(super) took: Duration,
    /// What the next event waits for.
    pub(super) wait: Option<Wait>,
}

/// Why an event has no verdict yet.
pub(super) enum Wait {
    Rate(Duration),
    Schema(IdBuf),
}

impl<A> Dispatcher<A> {
    pub(super) fn new(context: Arc<SourceContext>, origin: Origin) -> Self {
        Self {
            context,
            is_stopped: !origin.is_broker(),
            origin,
            pending: Slab::new(),
            finished: Vec::new(),
            queues: Vec::new(),
            answers: Arc::default(),
            permit: None,
            in_flight: Load::default(),
            timer: None,
            skipped: 0,
            outage: None,
            position: String::new(),
        }
    }

    pub(super) fn in_flight(&self) -> Load {
        self.in_flight
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending.is_empty()
    }

    /// Whether it has decided nothing yet.
    pub(super) fn is_unused(&self) -> bool {
        self.permit.is_none()
    }

    /// Whether every event that it has decided is finished and counted.
    pub(super) fn is_settled(&self) -> bool {
        self.is_idle() && self.finished.is_empty()
    }

    pub(super) fn is_failing(&self) -> bool {
        self.queues.iter().any(SinkQueue::is_failing)
    }

    /// Whether a sink that takes one message at a time has one.
    pub(super) fn awaits_webhook(&self) -> bool {
        self.queues
            .iter()
            .any(|queue| !queue.sink.keeps_order && !queue.is_empty())
    }

    pub(super) fn outage(&self) -> Option<Retry> {
        self.outage
    }

    /// Whether the next event may be decided.
    ///
    /// A lane waits for a sink that is slow, so that a drain can finish what was decided. It runs
    /// ahead of one that is down, for as long as other sinks get its events.
    #[inline]
    pub(super) fn may_start(&self) -> bool {
        if self.origin.is_strict() {
            return self.is_idle();
        }
        let may_pass = || self.skipped < LOOKAHEAD && self.context.sinks.iter().len() > 1;
        self.outage.is_none()
            && self
                .queues
                .iter()
                .all(|queue| !queue.is_blocked() || (queue.is_down() && may_pass()))
    }

    /// Decides events from the front of `events`, and sends their messages. `permit` covers the
    /// first `count`. [`Dispatcher::poll`] must follow.
    pub(super) fn start(
        &mut self,
        events: &mut VecDeque<Incoming<A>>,
        count: usize,
        mut permit: Permit,
        sender: &Sender<'_>,
        options: &DecideOptions<'_>,
    ) -> Started {
        let context = Arc::clone(&self.context);
        let mut decider = context.decider.batch();
        let received = context.metrics().received(count);
        let (mut decided, mut added, mut wait) = (Load::default(), 0, None);
        // Most requests hold one event, and `reserve` would make room for four.
        if self.is_unused() {
            self.pending.reserve_exact(count);
        } else {
            self.pending.reserve(count);
        }
        while decided.events < count
            && let Some(next) = events.front()
        {
            let position = || {
                let mut text = String::new();
                let is_known =
                    self.origin.is_broker() && self.origin.write_position(next, "", &mut text);
                is_known.then_some(text)
            };
            let options = DecideOptions {
                topic: self.origin.topic(),
                ..*options
            };
            let verdict = match decider.decide_at(&position, sender, &next.event, &options) {
                Verdict::Pending(id) => {
                    wait = Some(Wait::Schema(id));
                    break;
                }
                Verdict::Rejected(rejection)
                    if rejection.reason == Reason::RateLimited
                        && self.origin.is_broker()
                        && !rejection
                            .rule
                            .as_ref()
                            .is_some_and(|rule| rule.rejects_excess) =>
                {
                    context.metrics().throttled(&rejection);
                    wait = Some(Wait::Rate(rejection.retry_after.unwrap_or_default()));
                    break;
                }
                verdict => verdict,
            };
            let Some(mut incoming) = events.pop_front() else {
                break;
            };
            let own_size = own_size(&verdict);
            decided += incoming.load;
            added += own_size;
            incoming.load.bytes += own_size;
            let event = PendingEvent::new(incoming, verdict, received);
            self.add(event, count - decided.events);
            if !self.may_start() || added > MAX_BATCH.bytes / 4 || decider.elapsed() > TIME_SLICE {
                break;
            }
        }
        let took = decider.elapsed();
        drop(decider);
        context.metrics().dropped(count - decided.events);
        permit.resize(Load {
            bytes: decided.bytes + added,
            ..decided
        });
        match &mut self.permit {
            Some(own) => own.merge(permit),
            None => self.permit = Some(permit),
        }
        self.flush();
        Started {
            decided,
            took,
            wait,
        }
    }

    /// Queues the messages of a decided event. `expected` more events may follow in its batch.
    #[inline]
    fn add(&mut self, mut event: PendingEvent<A>, expected: usize) {
        let key = self.pending.vacant_key();
        self.in_flight += event.incoming.load;
        let mut is_skipped = true;
        if let Verdict::Routed(routed) = &mut event.verdict {
            // The id of the first delivery that needs one writes the position.
            let mut has_position = None;
            for (delivery, rank) in routed.deliveries.drain(..).zip(0..) {
                let Some(queue) = queue_of(&mut self.queues, &self.context, delivery.sink(), false)
                else {
                    event.phase = Phase::Dropped;
                    continue;
                };
                let write = || {
                    self.origin.write_position(
                        &event.incoming,
                        routed.principal.name(),
                        &mut self.position,
                    )
                };
                let id =
                    (queue.sink.uses_ids && *has_position.get_or_insert_with(write)).then(|| {
                        let (source, index) = (&self.context.name, event.incoming.position.offset);
                        let parts = ["delivery", source, &self.position, delivery.route()];
                        (self
                            .origin
                            .masked_id(source, &index.to_be_bytes(), &delivery))
                        .unwrap_or_else(|| MessageId::of(&parts.map(str::as_bytes)))
                    });
                is_skipped &= queue.is_down();
                let partition = self.origin.partition(&delivery);
                queue.add(
                    (key, rank),
                    Outgoing::of(delivery, id, partition),
                    None,
                    expected,
                );
                event.open += 1;
            }
        }
        let is_rejected = event.open == 0;
        self.pending.insert(event);
        if is_rejected {
            self.advance(key);
            is_skipped = self
                .queues
                .iter()
                .any(|queue| queue.is_for_letters && queue.is_down());
        }
        self.skipped = if is_skipped { self.skipped + 1 } else { 0 };
    }

    /// Moves on an event that has no open message: to its dead letters, or else to `finished`.
    #[inline]
    fn advance(&mut self, key: usize) {
        let Some(event) = self.pending.get_mut(key).filter(|event| event.open == 0) else {
            return;
        };
        if event.phase == Phase::Deliveries {
            for letter in event.conclude(&self.context, &self.origin) {
                let target = match &self.context.sinks.dead_letters {
                    _ if letter.route.is_none() && self.context.decider.observes() => continue,
                    DeadLetterPolicy::Keep { sink, topic } => {
                        queue_of(&mut self.queues, &self.context, sink, true)
                            .zip(LetterParts::start(letter, topic))
                    }
                    DeadLetterPolicy::Unset if self.origin.is_broker() => None,
                    DeadLetterPolicy::Unset | DeadLetterPolicy::Discard => continue,
                };
                match target {
                    Some((queue, (parts, whole))) => {
                        queue.add((key, 0), whole, Some(parts), 0);
                        event.open += 1;
                    }
                    None => event.phase = Phase::Dropped,
                }
            }
        }
        if event.open == 0
            && let Some(event) = self.pending.try_remove(key)
        {
            self.in_flight -= event.incoming.load;
            if event.phase == Phase::Dropped {
                self.context.metrics().dropped(1);
            } else {
                self.finished.push(event);
            }
        }
    }

    /// Handles the sinks' answers, backoffs and deadlines. The task wakes when there is more to do.
    pub(super) fn poll(&mut self, context: &mut Context<'_>) {
        loop {
            let mut answered = self.answers.take(context);
            self.poll_deadlines(context, &mut answered);
            let is_quiet = answered.is_empty();
            for (id, entries) in answered {
                self.answered(id, entries);
            }
            for index in 0..self.queues.len() {
                match self.queues.get_mut(index) {
                    Some(queue)
                        if self.is_stopped && (queue.is_failing() || self.outage.is_some()) =>
                    {
                        let entries = queue.remove_waiting(|_| true);
                        self.drop_entries(entries);
                    }
                    Some(queue) => queue.poll_backoff(context),
                    None => {}
                }
            }
            let before = self.deadline();
            self.flush();
            if is_quiet && before == self.deadline() {
                break;
            }
        }
        if let Some(permit) = &mut self.permit {
            permit.resize(self.in_flight);
        }
        if !self.queues.iter().any(SinkQueue::is_down) {
            self.skipped = 0;
        }
    }

    fn flush(&mut self) {
        for (index, queue) in self.queues.iter_mut().enumerate() {
            queue.flush(index, &self.answers, !self.origin.is_broker());
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.queues.iter().filter_map(SinkQueue::deadline).min()
    }

    /// Adds the runs that are past `max_wait` to `answered`.
    fn poll_deadlines(
        &mut self,
        context: &mut Context<'_>,
        answered: &mut Vec<(RunId, Vec<Entry>)>,
    ) {
        while answered.is_empty()
            && let Some(deadline) = self.deadline()
        {
            let timer = self
                .timer
                .get_or_insert_with(|| Box::pin(sleep_until(deadline)));
            if timer.deadline() != deadline {
                timer.as_mut().reset(deadline);
            }
            if timer.as_mut().poll(context).is_pending() {
                return;
            }
            for (index, queue) in self.queues.iter_mut().enumerate() {
                answered.extend(queue.expire(deadline).map(|(number, entries)| {
                    (
                        RunId {
                            queue: index,
                            number,
                        },
                        entries,
                    )
                }));
            }
        }
    }

    fn answered(&mut self, id: RunId, entries: Vec<Entry>) {
        let Some(queue) = self.queues.get_mut(id.queue) else {
            return;
        };
        let mut complete = SmallVec::<[usize; 4]>::with_capacity(entries.len());
        let failure = queue.answered(id.number, entries, |entry, answer| {
            if entry.letter.is_some() && matches!(answer, Answer::Confirmed) {
                self.context.metrics().dead_lettered();
            }
            if let Some(event) = self.pending.get_mut(entry.event) {
                event.record(entry.outgoing.into_delivery(), entry.rank, answer);
                complete.extend((event.open == 0).then_some(entry.event));
            }
        });
        if !self.origin.is_broker() {
            self.outage = self.outage.or(failure);
        }
        if self.finished.is_empty() {
            self.finished.reserve_exact(complete.len());
        }
        complete.into_iter().for_each(|key| self.advance(key));
    }

    fn drop_entries(&mut self, entries: Vec<Entry>) {
        for entry in entries {
            if let Some(event) = self.pending.get_mut(entry.event) {
                event.record(None, entry.rank, Answer::Dropped);
            }
            self.advance(entry.event);
        }
    }

    /// Drops the waiting messages of the events that `is_unwanted` picks.
    pub(super) fn drop_waiting(&mut self, is_unwanted: impl Fn(&A) -> bool) {
        let is_unwanted = |entry: &Entry| {
            self.pending
                .get(entry.event)
                .is_some_and(|event| is_unwanted(&event.incoming.ack))
        };
        let entries = self
            .queues
            .iter_mut()
            .flat_map(|queue| queue.remove_waiting(is_unwanted))
            .collect();
        self.drop_entries(entries);
    }

    /// Retries nothing from now on. Messages for healthy sinks are still sent.
    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// Sends nothing more, and tells the sinks that nobody waits for what they have.
    pub(super) fn abandon(&mut self) {
        self.drop_waiting(|_| true);
        self.queues.iter_mut().for_each(SinkQueue::abandon);
    }

    /// Counts the finished events, and takes them.
    pub(super) fn take_finished(&mut self) -> Vec<PendingEvent<A>> {
        if self.pending.is_empty() && self.pending.capacity() > 2 * MAX_BATCH.events {
            self.pending = Slab::new();
        }
        let finished = std::mem::take(&mut self.finished);
        if !finished.is_empty() {
            self.context.metrics().finished(
                finished
                    .iter()
                    .map(|event| (&event.verdict, &event.incoming.event, event.received)),
            );
        }
        finished
    }
}

impl<A> Drop for Dispatcher<A> {
    fn drop(&mut self) {
        self.queues.iter_mut().for_each(SinkQueue::abandon);
        self.context
            .metrics()
            .dropped(self.pending.len() + self.finished.len());
    }
}

/// The queue for a sink, which is made at its first use. Routes name only open sinks.
#[inline]
fn queue_of<'a>(
    queues: &'a mut Vec<SinkQueue>,
    context: &SourceContext,
    sink: &str,
    is_for_letters: bool,
) -> Option<&'a mut SinkQueue> {
    let found = queues
        .iter()
        .position(|queue| queue.is_for_letters == is_for_letters && queue.sink.name() == sink);
    if found.is_none() {
        queues.reserve_exact(1);
        queues.push(SinkQueue::new(
            Arc::clone(context.sinks.get(sink)?),
            is_for_letters,
        ));
    }
    let index = found.unwrap_or(queues.len() - 1);
    queues.get_mut(index)
}

/// The bytes that a verdict's messages take beyond their event. A cast can make them many.
#[inline]
fn own_size(verdict: &Verdict) -> usize {
    match verdict {
        Verdict::Routed(routed) => {
            routed
                .deliveries
                .iter()
                .map(Delivery::own_size)
                .sum::<usize>()
                + routed.undelivered.len() * LETTER_BYTES
        }
        _ => LETTER_BYTES,
    }
}

/// The loads of the events that can be the next batch: at most `most`, and about [`MAX_BATCH`].
pub(super) fn next_batch<A>(
    events: &VecDeque<Incoming<A>>,
    most: usize,
) -> impl Iterator<Item = Load> {
    events
        .iter()
        .take(most)
        .scan(Load::default(), |before, incoming| {
            let fits = before.is_under(MAX_BATCH);
            *before += incoming.load;
            fits.then_some(incoming.load)
        })
}
