//! Keeps each subject or partition in order, and out of the others' way. The main type is [`Lanes`].
//!
//! An event starts as soon as nothing bars its lane and its principal has room. Otherwise it joins
//! its lane's queue, and full queues stop the source. A lane that stays slow may keep only a little:
//! the rest goes back to the source, which pauses that lane and so lets the others pass.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::floor::{Floor, Terms};
use super::job::{Done, Job};
use super::lane::LaneState;
use super::share::Load;
use super::stage::Stage;
use crate::transport::{Incoming, Lane, Source};

/// Up to this many lanes, an idle one is kept until the next tick, as it is likely to be used again.
const KEPT_LANES: usize = 1024;
/// How many blocked lanes of a principal get a turn when one of its events ends, and at a tick.
const TURNS_PER_EVENT: usize = 2;
const TURNS_PER_TICK: usize = 64;

/// All that one source has yielded and not finished. It never waits: it makes jobs, and is told
/// when they are done.
pub(super) struct Lanes<'a, S: Source> {
    floor: Floor<'a, S>,
    lanes: HashMap<Lane, LaneState<'a, S>>,
    /// By principal, the lanes that have nothing under way, and no room to start anything.
    blocked: HashMap<Arc<str>, VecDeque<Lane>>,
}

impl<'a, S: Source> Lanes<'a, S> {
    pub(super) fn new(source: &'a mut S, stage: &'a Stage, terms: Terms) -> Self {
        Self {
            floor: Floor::new(source, stage, terms),
            lanes: HashMap::default(),
            blocked: HashMap::default(),
        }
    }

    /// The source's next event. This is cancel safe.
    pub(super) async fn next(&mut self) -> Incoming<S::Ack> {
        let room = self.floor.has_room();
        self.floor.source.next(room).await
    }

    pub(super) fn new_jobs(&mut self) -> impl Iterator<Item = Job<'a, S::Ack>> {
        self.floor.jobs.drain(..)
    }

    /// Whether a sink has yet to answer.
    pub(super) fn has_flights(&self) -> bool {
        self.floor.flights > 0
    }

    /// Starts nothing from now on.
    pub(super) fn stop(&mut self) {
        self.floor.stopped = true;
    }

    pub(super) fn arrived(&mut self, incoming: Incoming<S::Ack>) {
        let lane = match self.lanes.get_mut(&incoming.lane) {
            Some(lane) => lane,
            None => {
                // A copy, because the name may share its memory with a large event.
                let name = Lane::copy_from_slice(&incoming.lane);
                let principal: Arc<str> = incoming.principal.clone().unwrap_or_default();
                // Behind a slow lane of its principal it is slow too, and need not wait for a tick to show it.
                let first_in_line = self
                    .blocked
                    .get(&principal)
                    .and_then(|line| self.lanes.get(line.front()?));
                let mut lane = LaneState::new(name.clone(), principal);
                lane.slow = first_in_line.is_some_and(|first| first.slow);
                self.lanes.entry(name).or_insert(lane)
            }
        };
        lane.arrived(incoming, &mut self.floor);
        Self::enlist(&mut self.blocked, lane);
    }

    pub(super) fn done(&mut self, done: Done<'a, S::Ack>) {
        let name = done.lane().clone();
        let Some(lane) = self.lanes.get_mut(&name) else {
            return;
        };
        lane.done(done, &mut self.floor);
        // Lanes that have waited for room come before the one that made it.
        if !self.blocked.is_empty() {
            let principal = Arc::clone(&lane.principal);
            self.unblock(&principal, TURNS_PER_EVENT);
        }
        self.advance(&name);
    }

    /// Finds the slow lanes, and shows the lag.
    pub(super) fn tick(&mut self) {
        self.floor.ticks += 1;
        self.lanes.retain(|_, lane| !lane.is_idle());
        let now = self.floor.ticks;
        self.floor.slow_lanes = self
            .lanes
            .values_mut()
            .map(|lane| usize::from(lane.review(now)))
            .sum();
        self.lanes
            .values_mut()
            .for_each(|lane| lane.shed(&mut self.floor));
        for principal in self.blocked.keys().cloned().collect::<Vec<_>>() {
            self.unblock(&principal, TURNS_PER_TICK);
        }
        self.floor.show_lag();
    }

    fn advance(&mut self, name: &Lane) {
        let crowded = self.lanes.len() > KEPT_LANES;
        if let Some(lane) = self.lanes.get_mut(name) {
            lane.advance(&mut self.floor);
            Self::enlist(&mut self.blocked, lane);
            if crowded && lane.is_idle() {
                self.lanes.remove(name);
            }
        }
    }

    fn enlist(blocked: &mut HashMap<Arc<str>, VecDeque<Lane>>, lane: &mut LaneState<'a, S>) {
        if lane.wants_a_turn() && !std::mem::replace(&mut lane.enlisted, true) {
            blocked
                .entry(Arc::clone(&lane.principal))
                .or_default()
                .push_back(lane.name.clone());
        }
    }

    fn unblock(&mut self, principal: &str, turns: usize) {
        for _ in 0..turns {
            if !self.floor.shares.admits(principal, Load::default()) {
                return;
            }
            let Some(name) = self
                .blocked
                .get_mut(principal)
                .and_then(VecDeque::pop_front)
            else {
                self.blocked.remove(principal);
                return;
            };
            if let Some(lane) = self.lanes.get_mut(&name) {
                lane.enlisted = false;
            }
            self.advance(&name);
        }
    }
}
