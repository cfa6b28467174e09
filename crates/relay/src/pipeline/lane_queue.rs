//! The events between a source's task and one lane's task. The main type is [`LaneQueue`].

use std::collections::VecDeque;
use std::task::Waker;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::window::Load;
use crate::{Ack, Incoming, Lane};

/// The fetched events of one lane that are not yet decided, and what each task tells the other.
pub(super) struct LaneQueue<A> {
    pub(super) events: VecDeque<Incoming<A>>,
    /// The load of `events`, and of the batch that the lane is deciding.
    pub(super) load: Load,
    /// How many of those events were here at the last tick.
    old_events: usize,
    pub(super) waker: Option<Waker>,
    pub(super) activity: Activity,
    pub(super) has_in_flight: bool,
    /// Whether the lane has met a rate, a missing schema or an outage since the last tick.
    pub(super) has_waited: bool,
    /// What the lane may keep, while it is slow.
    pub(super) allowance: Option<Load>,
    /// While the lane is paused at its source, the load of the oldest event that went back.
    pub(super) paused: Option<Load>,
    pub(super) wants_resume: bool,
    pub(super) is_draining: bool,
}

/// What a lane's task is doing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Activity {
    /// It is deciding, or would decide an event at once.
    Ready,
    /// It waits for a sink, a rate or a schema.
    Blocked,
    /// It waits for room in the window.
    NoRoom,
}

impl<A: Ack> LaneQueue<A> {
    pub(super) fn new(allowance: Option<Load>) -> Self {
        Self {
            events: VecDeque::new(),
            load: Load::default(),
            old_events: 0,
            waker: None,
            activity: Activity::Ready,
            has_in_flight: false,
            has_waited: false,
            allowance,
            paused: None,
            wants_resume: false,
            is_draining: false,
        }
    }

    pub(super) fn push(&mut self, events: Vec<Incoming<A>>) {
        events
            .iter()
            .for_each(|incoming| self.load += incoming.load);
        if self.events.is_empty() {
            self.events = events.into();
        } else {
            self.events.extend(events);
        }
        // A blocked lane looks at its queue when it can go on.
        if self.activity != Activity::Blocked {
            self.wake();
        }
    }

    pub(super) fn wake(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }

    /// Takes the oldest `count` events. [`LaneQueue::put_back`] must follow.
    pub(super) fn take(&mut self, count: usize) -> VecDeque<Incoming<A>> {
        if count >= self.events.len() {
            std::mem::take(&mut self.events)
        } else {
            self.events.drain(..count).collect()
        }
    }

    /// Returns the events that were not decided. `used` is the load of the others.
    pub(super) fn put_back(&mut self, rest: VecDeque<Incoming<A>>, used: Load) {
        rest.into_iter()
            .rev()
            .for_each(|incoming| self.events.push_front(incoming));
        self.load -= used;
        self.old_events = self.old_events.saturating_sub(used.events);
    }

    /// Whether the lane's task can end.
    pub(super) fn is_idle(&self) -> bool {
        self.activity == Activity::Ready
            && !self.has_in_flight
            && self.load.events == 0
            && self.paused.is_none()
    }

    /// Whether the lane is slow: it has waited since the last tick, or an event from before is here.
    pub(super) fn tick(&mut self) -> bool {
        let is_behind = self.old_events > 0 || (self.load.events == 0 && self.paused.is_some());
        self.old_events = self.load.events;
        self.events.shrink_to(self.events.len() * 2);
        std::mem::take(&mut self.has_waited) || is_behind
    }

    /// Whether [`LaneQueue::shed`] would take an event.
    pub(super) fn is_over_allowance(&self) -> bool {
        // A lane that can go on keeps one event, or a large one would go to and fro for ever.
        let kept = usize::from(self.activity == Activity::Ready);
        self.events.len() > kept
            && self
                .allowance
                .is_some_and(|allowance| self.load.is_over(allowance))
    }

    /// Takes the newest events that a slow lane may not keep, oldest first, and their load.
    pub(super) fn shed(&mut self) -> (Vec<Incoming<A>>, Load) {
        let (mut returned, before) = (Vec::new(), self.load);
        while self.is_over_allowance()
            && let Some(incoming) = self.events.pop_back()
        {
            self.load -= incoming.load;
            returned.extend((!incoming.ack.is_revoked()).then_some(incoming));
        }
        self.old_events = self.old_events.min(self.load.events);
        returned.reverse();
        if let Some(oldest) = returned.first() {
            self.paused = Some(oldest.load);
            self.wants_resume = false;
            self.events.shrink_to(self.events.len() * 2);
        }
        (returned, before - self.load)
    }
}

/// What the lanes of a source tell its task.
pub(super) struct Backlog {
    /// The source stops fetching above this.
    limit: Load,
    /// The load of all lane queues.
    queued: Mutex<Load>,
    /// The lanes that want to be resumed, or have events to shed.
    calling: Mutex<Vec<Lane>>,
    pub(super) changed: Notify,
}

impl Backlog {
    pub(super) fn new(limit: Load) -> Self {
        Self {
            limit,
            queued: Mutex::default(),
            calling: Mutex::default(),
            changed: Notify::new(),
        }
    }

    pub(super) fn queued(&self) -> Load {
        *self.queued.lock()
    }

    pub(super) fn has_room(&self) -> bool {
        !self.queued().is_over(self.limit)
    }

    pub(super) fn add(&self, load: Load) {
        *self.queued.lock() += load;
    }

    pub(super) fn remove(&self, load: Load) {
        let mut queued = self.queued.lock();
        let was_full = queued.is_over(self.limit);
        *queued -= load;
        if was_full && !queued.is_over(self.limit) {
            self.changed.notify_one();
        }
    }

    /// Has the source's task look at a lane.
    pub(super) fn call(&self, lane: &Lane) {
        self.calling.lock().push(lane.clone());
        self.changed.notify_one();
    }

    pub(super) fn take_calling(&self) -> Vec<Lane> {
        std::mem::take(&mut self.calling.lock())
    }
}
