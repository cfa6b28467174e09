//! The room and the jobs of one source. The main type is [`Floor`].

use std::sync::Arc;

use super::job::Job;
use super::share::{Load, Shares};
use super::stage::Stage;
use crate::config::flow::{InFlight, Ordering};
use crate::transport::Source;

/// What a source's configuration says about its flow.
pub(super) struct Terms {
    /// The principal of events whose subject or topic names none.
    pub(super) principal: Option<Arc<str>>,
    pub(super) ordering: Ordering,
    pub(super) limit: InFlight,
}

/// What the lanes of one source share.
pub(super) struct Floor<'a, S: Source> {
    pub(super) source: &'a mut S,
    pub(super) stage: &'a Stage,
    pub(super) terms: Terms,
    pub(super) shares: Shares,
    /// What all queues hold. A quarter of the source's limit fills them.
    pub(super) queued: Load,
    pub(super) slow_lanes: usize,
    pub(super) flights: usize,
    pub(super) jobs: Vec<Job<'a, S::Ack>>,
    pub(super) ticks: u64,
    pub(super) stopped: bool,
}

impl<'a, S: Source> Floor<'a, S> {
    pub(super) fn new(source: &'a mut S, stage: &'a Stage, terms: Terms) -> Self {
        let (shares, queued) = (Shares::new(terms.limit.into()), Load::default());
        Self {
            source,
            stage,
            terms,
            shares,
            queued,
            slow_lanes: 0,
            flights: 0,
            jobs: Vec::new(),
            ticks: 0,
            stopped: false,
        }
    }

    pub(super) fn has_room(&self) -> bool {
        !self.stopped && !self.queued.is_over(Load::from(self.terms.limit) / 4)
    }

    pub(super) fn show_lag(&self) {
        let held = (self.queued + self.shares.total()).events;
        self.stage.metrics.lag(self.source.lag() + held as u64);
    }

    /// What one slow lane may keep. Together they get half of the queues.
    pub(super) fn allowance(&self) -> Load {
        Load::from(self.terms.limit) / (8 * self.slow_lanes.max(1))
    }
}
