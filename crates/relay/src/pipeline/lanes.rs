//! The lanes of one source. The main type is [`Lanes`].
//!
//! Full lane queues stop the source. So a lane that stays slow may keep only a few events. The rest
//! go back to the source, which pauses that lane and lets the others pass.

use std::sync::Arc;

use foldhash::HashSet;
use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::context::SourceContext;
use super::lane::LaneTask;
use super::lane_queue::{Activity, Backlog, LaneQueue};
use crate::flow::FlowConfig;
use crate::window::Load;
use crate::{Ack, Fetch, Lane, Source};

/// Up to this many lanes, an idle one stays until the next tick, as it may be used again.
const KEPT_LANES: usize = 1024;

/// Starts a task for each lane, feeds it, and ends it when it is idle.
pub(super) struct Lanes<A> {
    context: Arc<SourceContext>,
    flow: FlowConfig,
    pub(super) backlog: Arc<Backlog>,
    lanes: IndexMap<Lane, LaneHandle<A>, foldhash::fast::RandomState>,
    /// At this many lanes, the idle ones are removed before the tick.
    sweep_at: usize,
    slow_lanes: usize,
    /// The principals with a slow lane that waits for the window.
    stuck: HashSet<Arc<str>>,
}

struct LaneHandle<A> {
    queue: Arc<Mutex<LaneQueue<A>>>,
    share: Arc<str>,
    task: AbortOnDropHandle<()>,
}

impl<A: Ack> Lanes<A> {
    /// The queues together hold a quarter of the source's window.
    pub(super) fn new(context: Arc<SourceContext>, flow: FlowConfig) -> Self {
        Self {
            context,
            backlog: Arc::new(Backlog::new(Load::from(flow.limit) / 4)),
            flow,
            lanes: IndexMap::default(),
            sweep_at: KEPT_LANES,
            slow_lanes: 0,
            stuck: HashSet::default(),
        }
    }

    /// What one slow lane may keep. Together they get half of the queues.
    fn allowance(&self) -> Load {
        Load::from(self.flow.limit) / (8 * self.slow_lanes.max(1))
    }

    /// Hands fetched events to their lanes.
    pub(super) fn push(&mut self, source: &mut impl Source<Ack = A>, fetch: &mut Fetch<A>) {
        if self.lanes.len() >= self.sweep_at {
            self.remove_idle();
        }
        self.backlog.add(fetch.load());
        for (name, events) in fetch.drain() {
            let index = self
                .lanes
                .get_index_of(&name)
                .unwrap_or_else(|| self.start(source, &name));
            if let Some((_, lane)) = self.lanes.get_index(index) {
                lane.queue.lock().push(events);
                lane.shed(&name, source, &self.backlog);
            }
        }
    }

    fn start(&mut self, source: &impl Source<Ack = A>, name: &Lane) -> usize {
        let info = source.describe(name);
        // A new lane of a stuck principal will be slow too. Waiting for two ticks to show it would
        // let a flood of new subjects stop the source.
        let is_slow = self
            .stuck
            .contains(info.principal.as_deref().unwrap_or_default());
        self.slow_lanes += usize::from(is_slow);
        let queue = Arc::new(Mutex::new(LaneQueue::new(
            is_slow.then(|| self.allowance()),
        )));
        let task = Box::new(LaneTask::new(
            name.clone(),
            info,
            &self.flow,
            &self.context,
            &queue,
            &self.backlog,
        ));
        let share = Arc::clone(task.share());
        let task = AbortOnDropHandle::new(tokio::spawn(task.run()));
        self.lanes
            .insert_full(name.clone(), LaneHandle { queue, share, task })
            .0
    }

    fn remove_idle(&mut self) {
        self.lanes.retain(|_, lane| !lane.queue.lock().is_idle());
        self.sweep_at = (self.lanes.len() * 2).max(KEPT_LANES);
    }

    /// Resumes the lanes that asked for it, and takes back what the others may not keep.
    pub(super) fn answer_calls(&mut self, source: &mut impl Source<Ack = A>) {
        for name in self.backlog.take_calling() {
            let Some(lane) = self.lanes.get(&name) else {
                continue;
            };
            lane.shed(&name, source, &self.backlog);
            let mut queue = lane.queue.lock();
            if std::mem::take(&mut queue.wants_resume) && queue.paused.take().is_some() {
                queue.wake();
                drop(queue);
                source.resume(&name);
            }
        }
    }

    /// Finds the slow lanes, and updates the lag.
    pub(super) fn tick(&mut self, source: &mut impl Source<Ack = A>) {
        self.remove_idle();
        let are_slow: Vec<bool> = self
            .lanes
            .values()
            .map(|lane| lane.queue.lock().tick())
            .collect();
        self.slow_lanes = are_slow.iter().filter(|is_slow| **is_slow).count();
        self.stuck.clear();
        let allowance = self.allowance();
        for ((name, lane), is_slow) in self.lanes.iter().zip(are_slow) {
            let mut queue = lane.queue.lock();
            queue.allowance = is_slow.then_some(allowance);
            if queue.activity == Activity::NoRoom {
                if is_slow && !self.stuck.contains(&lane.share) {
                    self.stuck.insert(Arc::clone(&lane.share));
                }
                // A lane with events in flight is in no queue for the window, so it asks again now.
                if queue.has_in_flight {
                    queue.wake();
                }
            }
            drop(queue);
            lane.shed(name, source, &self.backlog);
        }
        let in_flight = (self.backlog.queued() + self.context.window.total()).events;
        self.context
            .metrics()
            .lag(source.lag() + in_flight as u64, source.shared_lag());
    }

    /// Has every lane finish the events in flight, and decide no more.
    pub(super) fn begin_drain(&self) {
        for lane in self.lanes.values() {
            let mut queue = lane.queue.lock();
            queue.is_draining = true;
            queue.wake();
        }
    }

    /// Waits until every lane's task has ended. It is cancel safe.
    pub(super) async fn drained(&mut self) {
        for lane in self.lanes.values_mut() {
            if !lane.task.is_finished() {
                (&mut lane.task).await.ok();
            }
        }
    }

    /// Ends every task, and drops every event that is not finished.
    pub(super) async fn close(mut self) {
        self.lanes.values().for_each(|lane| lane.task.abort());
        self.drained().await;
    }
}

impl<A: Ack> LaneHandle<A> {
    /// Gives the source back what a slow lane may not keep.
    fn shed(&self, name: &Lane, source: &mut impl Source<Ack = A>, backlog: &Backlog) {
        let (returned, load) = self.queue.lock().shed();
        if load.events > 0 {
            backlog.remove(load);
        }
        if !returned.is_empty() {
            source.pause(name, returned);
        }
    }
}
