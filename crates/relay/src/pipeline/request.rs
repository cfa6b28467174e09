//! The entry for events whose sender waits for the answer. The main type is [`RequestPipeline`].

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use gts_gateway_engine::{Reason, Rejection, Verdict};
use gts_gateway_event::Event;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::BatchCharge;
use gts_gateway_state::{DecideOptions, MAX_FETCHES, Sender};
use tokio::time::timeout;

use super::MAX_BATCH;
use super::context::SourceContext;
use super::dispatcher::{Dispatcher, Wait, next_batch};
use super::origin::Origin;
use crate::window::Permit;
use crate::{Incoming, Position};

/// How long a sender waits for room in the window, and then for a sink.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// The same for a webhook, which has a timeout of its own.
const WEBHOOK_TIMEOUT: Duration = Duration::from_secs(120);
/// A decision that takes longer than this is slow.
const SLOW_DECISION: Duration = Duration::from_millis(1);
/// How long one request's slow decisions may take together.
const SLOW_BUDGET: Duration = Duration::from_secs(10);

/// Decides and delivers events as those of one source.
///
/// It retries nothing. The sender still has the events, and is told of a rejection or an outage.
pub struct RequestPipeline {
    context: Arc<SourceContext>,
}

/// The events of one sender, which may be submitted in several parts.
pub struct Request<'a> {
    pipeline: &'a RequestPipeline,
    sender: Sender<'a>,
    /// Whose share of the window it takes.
    share: Arc<str>,
    slow_time: Duration,
    charge: Option<Arc<BatchCharge>>,
}

/// Some events have no verdict, and must be sent again. Some of their routes may have them already.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}")]
pub struct Outage {
    /// The cause, fit to show to a producer.
    pub detail: String,
    /// How long the sender should wait.
    pub retry_after: Duration,
}

impl Outage {
    fn new(detail: &str, retry_after: Option<Duration>) -> Self {
        Self {
            detail: detail.to_owned(),
            retry_after: retry_after.unwrap_or_default().max(Duration::from_secs(1)),
        }
    }
}

impl RequestPipeline {
    pub(super) fn new(context: Arc<SourceContext>) -> Self {
        Self { context }
    }

    /// Counts a rejection that was made without the engine.
    pub fn reject(&self, rejection: Rejection) -> Verdict {
        let (verdict, metrics) = (Verdict::Rejected(rejection), self.context.metrics());
        metrics.finished([(&verdict, &Event::default(), metrics.received(1))]);
        verdict
    }

    /// Starts a request of `sender`.
    pub fn request<'a>(&'a self, sender: Sender<'a>) -> Request<'a> {
        let share = match sender {
            Sender::Known(principal) => Arc::clone(principal.shared_name()),
            Sender::Named(name) => Arc::from(name),
            Sender::Nobody(_) => Arc::default(),
        };
        Request {
            pipeline: self,
            sender,
            share,
            slow_time: Duration::ZERO,
            charge: None,
        }
    }
}

impl Request<'_> {
    /// The final verdict on each event. They reach their sinks in order.
    pub async fn submit(
        &mut self,
        events: impl IntoIterator<Item = Event>,
        idempotency_key: Option<Vec<u8>>,
    ) -> Result<Vec<Verdict>, Outage> {
        let events = numbered(events);
        // A batch with a key is sent again whole. Its first events would use up the rate each time.
        let charge = idempotency_key
            .is_some()
            .then(|| Arc::clone(self.charge.get_or_insert_default()));
        let options = DecideOptions {
            batch: charge.as_deref(),
            ..DecideOptions::default()
        };
        self.run(events, Origin::Request { idempotency_key }, options)
            .await
    }

    /// The final verdict on one event.
    pub async fn submit_one(
        mut self,
        event: Event,
        idempotency_key: Option<Vec<u8>>,
    ) -> Result<Verdict, Outage> {
        only(self.submit([event], idempotency_key).await?)
    }

    /// The final verdict on the event of the dead letter `letter`, for `route` alone if it names one.
    /// The first poll sends the event, unless it must wait for room or for a schema.
    pub async fn redrive(
        mut self,
        event: Event,
        letter: &str,
        route: Option<&str>,
        topic: Option<&str>,
    ) -> Result<Verdict, Outage> {
        let options = DecideOptions {
            only_route: route,
            redrive: true,
            ..DecideOptions::default()
        };
        only(
            self.run(
                numbered([event]),
                Origin::Redrive {
                    letter: letter.to_owned(),
                    topic: topic.map(Arc::from),
                },
                options,
            )
            .await?,
        )
    }

    async fn run(
        &mut self,
        mut events: VecDeque<Incoming<usize>>,
        origin: Origin,
        options: DecideOptions<'_>,
    ) -> Result<Vec<Verdict>, Outage> {
        let context = &self.pipeline.context;
        let mut submission = Submission {
            dispatcher: Some(Dispatcher::new(Arc::clone(context), origin)),
            verdicts: vec![None; events.len()],
        };
        let (mut absent, mut fetches) = (Vec::<IdBuf>::new(), 0);
        while let Some(wanted) = events.front().map(|next| next.load) {
            if self.slow_time > SLOW_BUDGET {
                self.reject_rest(&mut events, &mut submission.verdicts);
                break;
            }
            let mut permit: Option<Permit> = None;
            let dispatcher = submission
                .wait_until(|dispatcher| {
                    if dispatcher.may_start() && !dispatcher.is_idle() {
                        permit =
                            context
                                .window
                                .try_acquire(&self.share, dispatcher.in_flight(), wanted);
                    }
                    permit.is_some()
                })
                .await?;
            if permit.is_none() {
                permit = match context.window.acquire_or_wait(&self.share, wanted) {
                    Ok(permit) => Some(permit),
                    Err(grant) => timeout(REQUEST_TIMEOUT, grant)
                        .await
                        .ok()
                        .and_then(Result::ok),
                };
            }
            let mut permit = permit.ok_or_else(|| {
                Outage::new("too many of this principal's events are under way", None)
            })?;
            let count = permit.extend(
                dispatcher.in_flight(),
                next_batch(&events, MAX_BATCH.events),
            );
            let started = dispatcher.start(
                &mut events,
                count,
                permit,
                &self.sender,
                &DecideOptions {
                    absent: &absent,
                    ..options
                },
            );
            if started.decided.events > 0 {
                (absent, fetches) = (Vec::new(), 0);
            }
            self.slow_time += started
                .took
                .saturating_sub(SLOW_DECISION * started.decided.events as u32);
            if let Some(Wait::Schema(id)) = started.wait {
                fetches += 1;
                let fetched = Box::pin(context.decider.fetch(id))
                    .await
                    .ok()
                    .filter(|_| fetches <= MAX_FETCHES);
                absent.extend(
                    fetched
                        .ok_or_else(|| Outage::new("the schema registry is unavailable", None))?,
                );
            } else if !events.is_empty() {
                tokio::task::yield_now().await;
            }
        }
        submission.wait_until(|_| false).await?;
        let verdicts = std::mem::take(&mut submission.verdicts)
            .into_iter()
            .collect::<Option<_>>();
        verdicts.ok_or_else(sink_unavailable)
    }

    fn reject_rest(
        &self,
        events: &mut VecDeque<Incoming<usize>>,
        verdicts: &mut [Option<Verdict>],
    ) {
        let detail =
            "the batch has used up its time for validation; send this event in a smaller batch";
        let principal = match self.sender {
            Sender::Known(principal) => Some(principal),
            Sender::Named(_) | Sender::Nobody(_) => None,
        };
        for incoming in events.drain(..) {
            let rejection = Rejection {
                principal: principal.cloned(),
                ..Rejection::new(Reason::TooLarge, detail)
            };
            if let Some(slot) = verdicts.get_mut(incoming.ack) {
                *slot = Some(self.pipeline.reject(rejection));
            }
        }
    }
}

/// The events of one submission that are in flight, and the verdicts of those that are finished.
struct Submission {
    /// Taken by the drop.
    dispatcher: Option<Dispatcher<usize>>,
    verdicts: Vec<Option<Verdict>>,
}

impl Submission {
    /// Collects verdicts until `is_ready`, or until nothing is in flight.
    async fn wait_until(
        &mut self,
        mut is_ready: impl FnMut(&Dispatcher<usize>) -> bool,
    ) -> Result<&mut Dispatcher<usize>, Outage> {
        let dispatcher = self.dispatcher.as_mut().ok_or_else(sink_unavailable)?;
        if dispatcher.is_unused() {
            return Ok(dispatcher);
        }
        let limit = if dispatcher.awaits_webhook() {
            WEBHOOK_TIMEOUT
        } else {
            REQUEST_TIMEOUT
        };
        let wait = poll_fn(|context| {
            dispatcher.poll(context);
            for event in dispatcher.take_finished() {
                if let Some(slot) = self.verdicts.get_mut(event.incoming.ack) {
                    *slot = Some(event.verdict);
                }
            }
            if dispatcher.is_idle() || is_ready(dispatcher) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let is_late = timeout(limit, wait).await.is_err();
        match dispatcher.outage() {
            Some(retry) => Err(Outage::new("a sink is unavailable", retry.retry_after)),
            None if is_late => Err(Outage::new("a sink has not answered in time", None)),
            None => Ok(dispatcher),
        }
    }
}

/// A sink may still hold messages after the sender has left. They keep their share of the window,
/// and are counted if the sink confirms them.
impl Drop for Submission {
    fn drop(&mut self) {
        let Some(mut dispatcher) = self.dispatcher.take() else {
            return;
        };
        if dispatcher.is_settled() {
            return;
        }
        dispatcher.abandon();
        dispatcher.take_finished();
        if let (false, Ok(runtime)) = (dispatcher.is_idle(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(poll_fn(move |context| {
                dispatcher.poll(context);
                dispatcher.take_finished();
                if dispatcher.is_idle() {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            }));
        }
    }
}

fn numbered(events: impl IntoIterator<Item = Event>) -> VecDeque<Incoming<usize>> {
    let incoming = |(index, event)| {
        Incoming::new(
            event,
            Position {
                offset: index as u64,
                time: None,
            },
            index,
        )
    };
    events.into_iter().enumerate().map(incoming).collect()
}

fn only(mut verdicts: Vec<Verdict>) -> Result<Verdict, Outage> {
    verdicts.pop().ok_or_else(sink_unavailable)
}

fn sink_unavailable() -> Outage {
    Outage::new("a sink is unavailable", None)
}
