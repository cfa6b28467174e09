//! The task of one subject or partition. The main type is [`LaneTask`].

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use gts_gateway_id::IdBuf;
use gts_gateway_state::{DecideOptions, Sender};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::sleep;

use super::MAX_BATCH;
use super::context::SourceContext;
use super::dispatcher::{Dispatcher, Wait, next_batch};
use super::lane_queue::{Activity, Backlog, LaneQueue};
use super::origin::{LanePartitions, Origin};
use super::pending::PendingEvent;
use super::sink_handle::backoff;
use crate::flow::{FlowConfig, Ordering};
use crate::window::{Load, Permit};
use crate::{Ack, Incoming, Lane, LaneInfo, supervise};

const NO_PRINCIPAL: &str = "neither its subject or topic nor its source names a principal";

/// Takes batches from a lane's queue, decides and sends them, and acknowledges what is finished.
pub(super) struct LaneTask<A> {
    name: Lane,
    context: Arc<SourceContext>,
    queue: Arc<Mutex<LaneQueue<A>>>,
    backlog: Arc<Backlog>,
    principal: Option<Arc<str>>,
    /// Whose share of the window the lane takes. It is empty if the lane's name does not tell.
    share: Arc<str>,
    dispatcher: Dispatcher<A>,
    /// Room for the next event.
    permit: Option<Permit>,
    /// The lane's place in the window's queue.
    grant: Option<oneshot::Receiver<Permit>>,
    /// The rate or the fetch that the next event waits for. It gives a type that does not exist.
    wait: Option<BoxFuture<'static, Option<IdBuf>>>,
    /// How often the next event has waited.
    waits: u32,
    absent: Vec<IdBuf>,
    /// The most events in the next batch. It follows what the last batch could decide.
    batch_events: usize,
}

enum Step {
    /// The lane has more to decide, after other tasks have had a turn.
    Yield,
    Drained,
}

impl<A: Ack> LaneTask<A> {
    pub(super) fn new(
        name: Lane,
        info: LaneInfo,
        flow: &FlowConfig,
        context: &Arc<SourceContext>,
        queue: &Arc<Mutex<LaneQueue<A>>>,
        backlog: &Arc<Backlog>,
    ) -> Self {
        let origin = Origin::Broker {
            position_prefix: info.position_prefix,
            partitions: LanePartitions::new(&name, info.partition),
            is_strict: flow.ordering == Ordering::Strict,
            topic: info.topic,
        };
        Self {
            name,
            context: Arc::clone(context),
            queue: Arc::clone(queue),
            backlog: Arc::clone(backlog),
            share: info.principal.clone().unwrap_or_default(),
            principal: info.principal.or_else(|| flow.principal.clone()),
            dispatcher: Dispatcher::new(Arc::clone(context), origin),
            permit: None,
            grant: None,
            wait: None,
            waits: 0,
            absent: Vec::new(),
            batch_events: MAX_BATCH.events,
        }
    }

    pub(super) fn share(&self) -> &Arc<str> {
        &self.share
    }

    /// Runs until the lane is drained. The source's task aborts it once it is idle.
    pub(super) async fn run(mut self: Box<Self>) {
        let _guard = supervise::Guard;
        while let Step::Yield = poll_fn(|context| self.poll(context)).await {
            tokio::task::yield_now().await;
        }
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Step> {
        let mut has_decided = false;
        loop {
            self.poll_sinks(context);
            if let Some(Poll::Ready(absent)) =
                self.wait.as_mut().map(|wait| wait.poll_unpin(context))
            {
                self.absent.extend(absent);
                self.wait = None;
            }
            let shared = Arc::clone(&self.queue);
            let mut queue = shared.lock();
            queue.waker = Some(context.waker().clone());
            if queue.is_draining {
                drop(queue);
                return self.poll_drain(context);
            }
            queue.has_waited |= self.wait.is_some() || self.dispatcher.is_failing();
            queue.has_in_flight = !self.dispatcher.is_idle();
            queue.activity = self.poll_room(context, &queue);
            let permit = self.permit.take_if(|_| !queue.events.is_empty());
            let Some(mut permit) = permit else {
                let wants_resume = self.permit.is_some() && queue.paused.is_some();
                self.call_source(&mut queue, wants_resume);
                return Poll::Pending;
            };
            if has_decided {
                self.permit = Some(permit);
                return Poll::Ready(Step::Yield);
            }
            let count = permit.extend(
                self.dispatcher.in_flight(),
                next_batch(&queue.events, self.batch_events),
            );
            let mut events = queue.take(count);
            drop(queue);

            let used = self.decide(&mut events, permit);
            has_decided = true;
            let mut queue = shared.lock();
            queue.put_back(events, used);
            queue.has_in_flight = true;
            // Only after progress, or an event larger than the allowance would go to and fro.
            let runs_low = queue
                .allowance
                .is_none_or(|allowance| queue.load.is_under(allowance / 2));
            if used.events > 0 && queue.paused.is_some() && runs_low {
                self.call_source(&mut queue, true);
            }
            drop(queue);
            self.backlog.remove(used);
        }
    }

    /// Handles the sinks' answers, and acknowledges the events that are finished.
    fn poll_sinks(&mut self, context: &mut Context<'_>) {
        if self.dispatcher.is_failing() {
            self.dispatcher.drop_waiting(A::is_revoked);
        }
        self.dispatcher.poll(context);
        let finished = self.dispatcher.take_finished();
        if !finished.is_empty() {
            let acks: Vec<_> = finished
                .into_iter()
                .filter_map(PendingEvent::into_receipt)
                .collect();
            A::ack_all(acks.into_iter());
        }
    }

    fn poll_drain(&mut self, context: &mut Context<'_>) -> Poll<Step> {
        (self.permit, self.grant, self.wait) = (None, None, None);
        self.dispatcher.stop();
        self.poll_sinks(context);
        if self.dispatcher.is_idle() {
            Poll::Ready(Step::Drained)
        } else {
            Poll::Pending
        }
    }

    /// Gets a permit for the next event, if the lane may decide one.
    ///
    /// A paused lane gets the permit before it is resumed. So a thousand paused lanes do not all
    /// fetch their events again for room that only one of them can have.
    fn poll_room(&mut self, context: &mut Context<'_>, queue: &LaneQueue<A>) -> Activity {
        if self.wait.is_some() || !self.dispatcher.may_start() {
            (self.permit, self.grant) = (None, None);
            return Activity::Blocked;
        }
        let Some(wanted) = queue.events.front().map(|next| next.load).or(queue.paused) else {
            self.grant = None;
            return Activity::Ready;
        };
        let window = &self.context.window;
        if self.permit.is_none() && self.grant.is_none() {
            if !self.dispatcher.is_idle() {
                self.permit = window.try_acquire(&self.share, self.dispatcher.in_flight(), wanted);
            } else {
                match window.acquire_or_wait(&self.share, wanted) {
                    Ok(permit) => self.permit = Some(permit),
                    Err(grant) => self.grant = Some(grant),
                }
            }
        }
        if let Some(Poll::Ready(permit)) =
            self.grant.as_mut().map(|grant| grant.poll_unpin(context))
        {
            (self.permit, self.grant) = (permit.ok(), None);
        }
        if self.permit.is_some() {
            Activity::Ready
        } else {
            Activity::NoRoom
        }
    }

    /// Calls the source's task, if it has to resume the lane or take back events.
    fn call_source(&self, queue: &mut LaneQueue<A>, wants_resume: bool) {
        let is_new_wish = wants_resume && !std::mem::replace(&mut queue.wants_resume, true);
        if is_new_wish || queue.is_over_allowance() {
            self.backlog.call(&self.name);
        }
    }

    /// Decides events from the front of `events`, and returns the load of those that it removed.
    fn decide(&mut self, events: &mut VecDeque<Incoming<A>>, permit: Permit) -> Load {
        let mut used = Load::default();
        // A revocation covers all older events, and a rewind all newer ones.
        if [events.front(), events.back()]
            .into_iter()
            .flatten()
            .any(|incoming| incoming.ack.is_revoked())
        {
            events.retain(|incoming| {
                let is_revoked = incoming.ack.is_revoked();
                if is_revoked {
                    used += incoming.load;
                }
                !is_revoked
            });
        }
        let sender = self
            .principal
            .as_deref()
            .map_or(Sender::Nobody(NO_PRINCIPAL), Sender::Named);
        let options = DecideOptions {
            absent: &self.absent,
            ..DecideOptions::default()
        };
        let started = self
            .dispatcher
            .start(events, events.len(), permit, &sender, &options);
        used += started.decided;
        if used.events > 0 {
            self.waits = 0;
            self.absent.clear();
        }
        let batch_events = if events.is_empty() {
            self.batch_events
        } else {
            started.decided.events
        };
        self.batch_events = (batch_events * 2).clamp(1, MAX_BATCH.events);
        self.wait = started.wait.map(|wait| self.wait_for(wait));
        used
    }

    fn wait_for(&mut self, wait: Wait) -> BoxFuture<'static, Option<IdBuf>> {
        // An event that waits again competes with other lanes, or its registry is down.
        let pause = self.waits.checked_sub(1).map_or(Duration::ZERO, backoff);
        self.waits = self.waits.saturating_add(1);
        match wait {
            Wait::Rate(retry_after) => sleep(retry_after.max(pause)).map(|()| None).boxed(),
            Wait::Schema(id) => {
                let fetch = self.context.decider.fetch(id);
                Box::pin(async move {
                    if !pause.is_zero() {
                        sleep(pause).await;
                    }
                    // After an outage the event is pending again, and waits longer.
                    fetch.await.ok().flatten()
                })
            }
        }
    }
}
