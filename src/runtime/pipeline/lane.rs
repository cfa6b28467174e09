//! The events of one subject or partition. The main type is [`LaneState`].

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::floor::Floor;
use super::job::{Candidate, Done, Job, Passage};
use super::outlet::Setback;
use super::share::Load;
use crate::config::flow::Ordering;
use crate::transport::{Ack, Incoming, Lane, Source};

/// A lane is slow once its first queued event has waited for this many ticks.
const SLOW_AFTER: u64 = 2;

/// Events start in the order they came, and several may be in flight. Once one fails, none starts:
/// the oldest failure is tried alone until it passes, then the others in order, then the queue.
pub(super) struct LaneState<'a, S: Source> {
    pub(super) name: Lane,
    /// Empty if the lane's name does not tell.
    pub(super) principal: Arc<str>,
    /// Events that have not started, each with the tick at which it came.
    queue: VecDeque<(Incoming<S::Ack>, u64)>,
    queued: Load,
    /// What has started and not ended.
    started: Load,
    next_order: u64,
    flights: usize,
    /// Jobs that have to end before anything starts.
    bars: usize,
    /// An event whose wait is over. Those that failed meanwhile still come before it.
    woken: Option<Box<Candidate<S::Ack>>>,
    failed: BTreeMap<u64, Box<Passage<'a, S::Ack>>>,
    setback: Option<Setback<'a>>,
    failures: u32,
    /// Whether it has met a rate, a missing schema or an outage since the last tick.
    waited: bool,
    pub(super) slow: bool,
    paused: bool,
    /// Whether it is in line for its principal's room.
    pub(super) enlisted: bool,
}

impl<'a, S: Source> LaneState<'a, S> {
    pub(super) fn new(name: Lane, principal: Arc<str>) -> Self {
        let (queue, queued, started, failed) = Default::default();
        Self {
            name,
            principal,
            queue,
            queued,
            started,
            failed,
            next_order: 0,
            flights: 0,
            bars: 0,
            setback: None,
            woken: None,
            failures: 0,
            waited: false,
            slow: false,
            paused: false,
            enlisted: false,
        }
    }

    fn has_backlog(&self) -> bool {
        self.paused || !self.queue.is_empty()
    }

    pub(super) fn is_idle(&self) -> bool {
        self.started.events == 0 && self.bars == 0 && !self.has_backlog() && !self.enlisted
    }

    /// Whether it has a backlog, and no job of its own whose end would move it on.
    pub(super) fn wants_a_turn(&self) -> bool {
        self.started.events == 0 && self.has_backlog()
    }

    fn may_start(&self, floor: &Floor<'a, S>) -> bool {
        self.bars == 0
            && self.failed.is_empty()
            && !floor.stopped
            && floor.shares.admits(&self.principal, self.started)
    }

    pub(super) fn arrived(&mut self, incoming: Incoming<S::Ack>, floor: &mut Floor<'a, S>) {
        let load = Load::of(&incoming.event);
        if self.queue.is_empty() && self.may_start(floor) {
            return self.start(incoming, load, floor);
        }
        self.queue.push_back((incoming, floor.ticks));
        self.queued += load;
        floor.queued += load;
        self.shed(floor);
    }

    /// Takes in the end of a job. [`LaneState::advance`] has to follow.
    pub(super) fn done(&mut self, done: Done<'a, S::Ack>, floor: &mut Floor<'a, S>) {
        match done {
            Done::Landed(passage, outcome) => {
                self.flights -= 1;
                floor.flights -= 1;
                self.bars -= usize::from(passage.bars);
                match outcome {
                    Ok(receipt) => {
                        let Passage {
                            flight, ack, load, ..
                        } = *passage;
                        flight.finish();
                        if let Some(receipt) = receipt {
                            ack.ack(receipt);
                        }
                        self.failures = 0;
                        self.end(load, floor);
                    }
                    Err(setback) => {
                        self.waited = true;
                        self.setback.get_or_insert(setback);
                        self.failed.insert(passage.order, passage);
                    }
                }
            }
            Done::Woken(candidate) => {
                self.bars -= 1;
                self.woken = Some(candidate);
            }
            Done::Rested(_) => {
                self.bars -= 1;
                self.retry(true, floor);
            }
        }
    }

    /// Starts whatever may start, and resumes the lane at its source if it is running low.
    pub(super) fn advance(&mut self, floor: &mut Floor<'a, S>) {
        if !self.failed.is_empty() && self.flights == 0 && self.bars == 0 {
            match self.setback.take() {
                Some(setback) => {
                    self.bars += 1;
                    self.failures = self.failures.saturating_add(1);
                    floor
                        .jobs
                        .push(Job::Rest(self.name.clone(), setback, self.failures));
                }
                None => (0..self.failed.len()).for_each(|_| self.retry(false, floor)),
            }
        }
        if let Some(candidate) = self
            .woken
            .take_if(|_| self.failed.is_empty() && self.bars == 0)
        {
            self.judge(*candidate, floor);
        }
        let before = self.queue.len();
        while !self.queue.is_empty()
            && self.may_start(floor)
            && let Some((incoming, _)) = self.queue.pop_front()
        {
            let load = self.dequeued(&incoming, floor);
            self.start(incoming, load, floor);
        }
        if self.paused {
            // Only after progress, or an event larger than the allowance would go to and fro.
            let runs_low = self.queue.len() < before && self.queued.is_under(floor.allowance() / 2);
            if runs_low || (self.queue.is_empty() && self.may_start(floor)) {
                self.paused = false;
                floor.source.resume(&self.name);
            }
        }
    }

    /// Decides at a tick whether the lane is slow.
    pub(super) fn review(&mut self, now: u64) -> bool {
        let lingers = self
            .queue
            .front()
            .map_or(self.paused, |(_, came)| now - came >= SLOW_AFTER);
        self.slow = std::mem::take(&mut self.waited) || lingers;
        if self.queue.is_empty() {
            self.queue.shrink_to_fit();
        }
        self.slow
    }

    /// Gives the source back what a slow lane may not keep.
    pub(super) fn shed(&mut self, floor: &mut Floor<'a, S>) {
        let mut returned = Vec::new();
        while self.slow
            && self.queued.is_over(floor.allowance())
            && let Some((incoming, _)) = self.queue.pop_back()
        {
            self.dequeued(&incoming, floor);
            returned.extend((!incoming.ack.is_revoked()).then_some(incoming));
        }
        if !returned.is_empty() {
            returned.reverse();
            self.paused = true;
            self.queue.shrink_to(self.queue.len() * 2);
            floor.source.pause(&self.name, returned);
        }
    }

    fn dequeued(&mut self, incoming: &Incoming<S::Ack>, floor: &mut Floor<'a, S>) -> Load {
        let load = Load::of(&incoming.event);
        self.queued -= load;
        floor.queued -= load;
        load
    }

    fn start(&mut self, incoming: Incoming<S::Ack>, load: Load, floor: &mut Floor<'a, S>) {
        self.started += load;
        floor.shares.take(&self.principal, load);
        self.judge(Candidate::new(incoming, load), floor);
    }

    fn end(&mut self, load: Load, floor: &mut Floor<'a, S>) {
        self.started -= load;
        floor.shares.give_back(&self.principal, load);
    }

    fn judge(&mut self, candidate: Candidate<S::Ack>, floor: &mut Floor<'a, S>) {
        if floor.stopped || candidate.incoming.ack.is_revoked() {
            return self.end(candidate.load, floor);
        }
        self.next_order += 1;
        match candidate.start(floor.stage, floor.terms.principal.as_ref(), self.next_order) {
            Job::Fly(passage) => self.fly(passage, floor),
            wait => {
                self.bars += 1;
                self.waited = true;
                floor.jobs.push(wait);
            }
        }
    }

    /// Tries the oldest failure again.
    fn retry(&mut self, alone: bool, floor: &mut Floor<'a, S>) {
        let Some((_, mut passage)) = self.failed.pop_first() else {
            return;
        };
        if floor.stopped || passage.ack.is_revoked() {
            return self.end(passage.load, floor);
        }
        passage.bars = !passage.flight.relaunch() || alone;
        self.fly(passage, floor);
    }

    fn fly(&mut self, mut passage: Box<Passage<'a, S::Ack>>, floor: &mut Floor<'a, S>) {
        passage.bars |= floor.terms.ordering == Ordering::Strict;
        self.bars += usize::from(passage.bars);
        self.flights += 1;
        floor.flights += 1;
        floor.jobs.push(Job::Fly(passage));
    }
}
