//! The waiting that an intake does for its lanes. The main type is [`Job`].

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::flight::{Flight, Rejections};
use super::outlet::{Setback, backoff};
use super::share::Load;
use super::stage::Stage;
use crate::engine::{Reason, Verdict};
use crate::id::IdBuf;
use crate::runtime::{Attempt, Sender};
use crate::transport::{Incoming, Lane, Receipt};

/// Something to wait for.
pub(super) enum Job<'a, A> {
    /// The sinks' answers.
    Fly(Box<Passage<'a, A>>),
    /// A rate, or a schema.
    Wait(Box<Candidate<A>>, Obstacle),
    /// The time for a lane to try again, after so many failures.
    Rest(Lane, Setback<'a>, u32),
}

/// A job that is over.
pub(super) enum Done<'a, A> {
    Landed(Box<Passage<'a, A>>, Result<Option<Receipt>, Setback<'a>>),
    Woken(Box<Candidate<A>>),
    Rested(Lane),
}

/// Why an event has no verdict yet.
pub(super) enum Obstacle {
    Rate(Duration),
    Schema(IdBuf),
}

/// An event whose turn has come.
pub(super) struct Candidate<A> {
    pub(super) incoming: Incoming<A>,
    pub(super) load: Load,
    absent: Vec<IdBuf>,
    waits: u32,
}

/// A flight, with its place in its lane.
pub(super) struct Passage<'a, A> {
    pub(super) flight: Flight<'a>,
    pub(super) ack: A,
    pub(super) lane: Lane,
    pub(super) load: Load,
    /// Counts up within the lane.
    pub(super) order: u64,
    /// Whether the lane starts nothing else until this try has ended.
    pub(super) bars: bool,
}

impl<A> Candidate<A> {
    pub(super) fn new(incoming: Incoming<A>, load: Load) -> Self {
        Self {
            incoming,
            load,
            absent: Vec::new(),
            waits: 0,
        }
    }

    /// Decides the event and, if that is final, hands it to its sinks. `fixed` is the source's own
    /// principal.
    pub(super) fn start<'a>(
        self,
        stage: &'a Stage,
        fixed: Option<&Arc<str>>,
        order: u64,
    ) -> Job<'a, A> {
        let sender = match self.incoming.principal.as_ref().or(fixed) {
            Some(name) => Sender::Named(name),
            None => Sender::Nobody("neither its subject or topic nor its source names a principal"),
        };
        let attempt = Attempt {
            absent: &self.absent,
            ..Attempt::default()
        };
        match stage.judge.judge(&sender, &self.incoming.event, &attempt) {
            Verdict::Pending(id) => Job::Wait(Box::new(self), Obstacle::Schema(id)),
            Verdict::Rejected(rejection) if rejection.reason == Reason::RateLimited => Job::Wait(
                Box::new(self),
                Obstacle::Rate(rejection.retry_after.unwrap_or_default()),
            ),
            verdict => {
                let Incoming {
                    event,
                    lane,
                    position,
                    ack,
                    ..
                } = self.incoming;
                let flight = Flight::new(
                    stage,
                    event,
                    Some(position),
                    verdict,
                    Rejections::AreDeadLettered,
                );
                let mut passage = Box::new(Passage {
                    flight,
                    ack,
                    lane,
                    load: self.load,
                    order,
                    bars: false,
                });
                passage.bars = !passage.flight.launch();
                Job::Fly(passage)
            }
        }
    }

    async fn wait(&mut self, stage: &Stage, obstacle: Obstacle) {
        // An event that is back again competes with other lanes, or its registry is down.
        let pause = if self.waits == 0 {
            Duration::ZERO
        } else {
            backoff(self.waits - 1)
        };
        self.waits = self.waits.saturating_add(1);
        match obstacle {
            Obstacle::Rate(retry_after) => sleep(retry_after.max(pause)).await,
            Obstacle::Schema(id) => {
                sleep(pause).await;
                // After an outage the event is pending again, and waits longer.
                stage.judge.fetch(&id, &mut self.absent).await.ok();
            }
        }
    }
}

impl<'a, A> Job<'a, A> {
    pub(super) async fn run(self, stage: &'a Stage) -> Done<'a, A> {
        // The rare jobs are boxed, so that they do not make every event's future large.
        match self {
            Self::Fly(mut passage) => {
                let outcome = passage.flight.land().await;
                Done::Landed(passage, outcome)
            }
            Self::Wait(mut candidate, obstacle) => {
                Box::pin(candidate.wait(stage, obstacle)).await;
                Done::Woken(candidate)
            }
            Self::Rest(lane, setback, failures) => {
                Box::pin(setback.rest(failures)).await;
                Done::Rested(lane)
            }
        }
    }
}

impl<A> Done<'_, A> {
    pub(super) fn lane(&self) -> &Lane {
        match self {
            Self::Landed(passage, _) => &passage.lane,
            Self::Woken(candidate) => &candidate.incoming.lane,
            Self::Rested(lane) => lane,
        }
    }
}
