//! The way in for events whose sender waits for the answer. The main type is [`Inlet`].

use std::ops::Add;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::flight::{Flight, Rejections};
use super::share::{Load, Shares};
use super::stage::Stage;
use crate::config::flow::InFlight;
use crate::engine::{Rejection, Verdict};
use crate::event::Event;
use crate::runtime::{Attempt, Sender};
use crate::transport::MessageId;

/// How long a sender is kept waiting for room, and then for a sink.
const PATIENCE: Duration = Duration::from_secs(10);
/// The same for a sink that takes one event at a time, which has a timeout of its own.
const PATIENCE_WITH_A_WEBHOOK: Duration = Duration::from_secs(120);

/// Judges and delivers events as those of one source. It tries once: the sender still has the
/// event, so it is told of a rejection or an outage, and nothing is retried for it.
pub(crate) struct Inlet {
    stage: Stage,
    shares: Mutex<Shares>,
    freed: Notify,
}

/// Events of one sender, in order.
pub(crate) struct Submission<'a> {
    pub(crate) sender: &'a Sender<'a>,
    pub(crate) events: Vec<Event>,
    pub(crate) origin: Origin<'a>,
}

/// Where events come from, which says when two of them are the same.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Request {
        idempotency_key: Option<&'a [u8]>,
    },
    /// The dead letter with the id `letter`, for `route` alone if it names one.
    Redrive {
        letter: &'a str,
        route: Option<&'a str>,
    },
}

/// An event has no verdict, and is to be sent again. Some of its routes may have it already.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{detail}")]
pub(crate) struct Outage {
    /// Fit to show to a producer.
    pub(crate) detail: String,
    pub(crate) retry_after: Duration,
}

impl Outage {
    fn new(detail: &str, retry_after: Option<Duration>) -> Self {
        Self {
            detail: detail.to_owned(),
            retry_after: retry_after.unwrap_or_default().max(Duration::from_secs(1)),
        }
    }
}

/// A principal's hold on part of the inlet, until it is dropped.
struct Share<'a> {
    inlet: &'a Inlet,
    principal: Arc<str>,
    load: Load,
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.inlet
            .shares
            .lock()
            .give_back(&self.principal, self.load);
        self.inlet.freed.notify_waiters();
    }
}

impl Inlet {
    pub(super) fn new(stage: Stage) -> Self {
        Self {
            stage,
            shares: Mutex::new(Shares::new(InFlight::default().into())),
            freed: Notify::new(),
        }
    }

    /// Counts a rejection that was made before there was an event to judge.
    pub(crate) fn refuse(&self, rejection: Rejection) -> Verdict {
        let verdict = Verdict::Rejected(rejection);
        self.stage
            .metrics
            .received()
            .finished(&verdict, &Event::default());
        verdict
    }

    /// The final verdict on one event, which is never [`Verdict::Pending`].
    pub(crate) async fn submit_one(
        &self,
        sender: &Sender<'_>,
        event: Event,
        origin: Origin<'_>,
    ) -> Result<Verdict, Outage> {
        let _share = self.share(sender, Load::of(&event)).await?;
        let mut flight = self.decide(sender, event, origin, 0).await?;
        let patience = if flight.launch() {
            PATIENCE
        } else {
            PATIENCE_WITH_A_WEBHOOK
        };
        land(flight, Instant::now() + patience).await
    }

    /// The final verdict on each event. They reach their sinks in order, without waiting for each other.
    pub(crate) async fn submit(
        &self,
        Submission {
            sender,
            events,
            origin,
        }: Submission<'_>,
    ) -> Vec<Result<Verdict, Outage>> {
        let count = events.len();
        let mut results = Vec::with_capacity(count);
        let outage = match self
            .share(
                sender,
                events.iter().map(Load::of).fold(Load::default(), Load::add),
            )
            .await
        {
            Ok(_share) => self
                .deliver(sender, events, origin, &mut results)
                .await
                .err(),
            Err(outage) => Some(outage),
        };
        if let Some(outage) = outage {
            results.resize(count, Err(outage));
        }
        results
    }

    /// Adds a result for each event up to an outage, which no later event may overtake.
    async fn deliver(
        &self,
        sender: &Sender<'_>,
        events: Vec<Event>,
        origin: Origin<'_>,
        results: &mut Vec<Result<Verdict, Outage>>,
    ) -> Result<(), Outage> {
        let mut events = events.into_iter().enumerate().peekable();
        while events.peek().is_some() {
            let (mut flights, mut patience, mut decided) = (Vec::new(), PATIENCE, Ok(()));
            for (index, event) in events.by_ref() {
                match self.decide(sender, event, origin, index).await {
                    Ok(mut flight) => {
                        if !flight.launch() {
                            patience = PATIENCE_WITH_A_WEBHOOK;
                        }
                        flights.push(flight);
                    }
                    Err(outage) => decided = Err(outage),
                }
                if patience == PATIENCE_WITH_A_WEBHOOK || decided.is_err() {
                    break;
                }
            }
            let deadline = Instant::now() + patience;
            for flight in flights {
                let result = land(flight, deadline).await;
                if let Err(outage) = &result {
                    decided = decided.and(Err(outage.clone()));
                }
                results.push(result);
            }
            decided?;
        }
        Ok(())
    }

    async fn share(&self, sender: &Sender<'_>, load: Load) -> Result<Share<'_>, Outage> {
        let principal = match sender {
            Sender::Known(principal) => Arc::clone(principal.shared_name()),
            Sender::Named(name) => Arc::from(*name),
            Sender::Nobody(_) => Arc::default(),
        };
        let mut deadline = None;
        loop {
            let freed = self.freed.notified();
            if self.shares.lock().try_take(&principal, load) {
                return Ok(Share {
                    inlet: self,
                    principal,
                    load,
                });
            }
            if timeout_at(
                *deadline.get_or_insert_with(|| Instant::now() + PATIENCE),
                freed,
            )
            .await
            .is_err()
            {
                return Err(Outage::new(
                    "too many of this principal's events are under way",
                    None,
                ));
            }
        }
    }

    async fn decide(
        &self,
        sender: &Sender<'_>,
        event: Event,
        origin: Origin<'_>,
        index: usize,
    ) -> Result<Flight<'_>, Outage> {
        let only_route = match origin {
            Origin::Redrive { route, .. } => route,
            Origin::Request { .. } => None,
        };
        let attempt = Attempt {
            only_route,
            redrive: matches!(origin, Origin::Redrive { .. }),
            ..Attempt::default()
        };
        let verdict = (self.stage.judge.settle(sender, &event, attempt).await)
            .map_err(|_| Outage::new("the schema registry is unavailable", None))?;
        let position = match &verdict {
            Verdict::Routed(routed) => origin.position(routed.principal.name(), index),
            _ => None,
        };
        Ok(Flight::new(
            &self.stage,
            event,
            position,
            verdict,
            Rejections::AreAnswered,
        ))
    }
}

async fn land(mut flight: Flight<'_>, deadline: Instant) -> Result<Verdict, Outage> {
    match timeout_at(deadline, flight.land()).await {
        Ok(Ok(_)) => Ok(flight.finish()),
        Ok(Err(setback)) => Err(Outage::new("a sink is unavailable", setback.retry_after)),
        Err(_) => Err(Outage::new("a sink has not answered in time", None)),
    }
}

impl Origin<'_> {
    /// The principal is part of it, so that one producer's key cannot silence another's event.
    fn position(self, principal: &str, index: usize) -> Option<String> {
        match self {
            Self::Request { idempotency_key } => Some(format!(
                "request/{}/{index}",
                MessageId::of(&[principal.as_bytes(), idempotency_key?])
            )),
            Self::Redrive { letter, .. } => Some(format!("redrive/{letter}")),
        }
    }
}
