//! Bounds what a source has in flight, and shares it between principals. The main type is [`Window`].

mod load;
mod shares;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

pub use self::load::Load;
use self::shares::{Limits, Usage};

/// A permit that grows by this many bytes makes other unused permits ask again.
const LARGE_GROWTH: usize = 64 << 10;

/// A bounded amount of events and bytes. No principal can take it all. Clones share it.
#[derive(Clone)]
pub struct Window(Arc<Shared>);

struct Shared {
    limits: Limits,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    total: Load,
    shares: HashMap<Arc<str>, Load>,
    /// One queue for each principal that waits. The first has the next turn.
    waiting: VecDeque<(Arc<str>, VecDeque<Waiter>)>,
    /// How often a permit has grown by [`LARGE_GROWTH`].
    growths: u64,
}

struct Waiter {
    wanted: Load,
    grant: oneshot::Sender<Permit>,
}

/// A part of a window. Dropping it gives that part back.
pub struct Permit {
    window: Window,
    principal: Arc<str>,
    load: Load,
    /// The window's `growths` when it was granted.
    growths: u64,
}

impl Window {
    /// A window for events. One event larger than an eighth of `limit` may overrun it.
    pub(crate) fn new(limit: Load) -> Self {
        Self::with(
            limit,
            (limit / 8).max(Load {
                events: 1,
                bytes: 1,
            }),
        )
    }

    /// A window that only a request for more than half of `limit` can overrun.
    pub fn for_buffers(limit: Load) -> Self {
        Self::with(limit, limit - limit / 2)
    }

    fn with(total: Load, largest: Load) -> Self {
        Self(Arc::new(Shared {
            limits: Limits { total, largest },
            state: Mutex::default(),
        }))
    }

    /// What all principals hold.
    pub(crate) fn total(&self) -> Load {
        self.0.state.lock().total
    }

    /// Waits in the principal's queue for `wanted`.
    pub async fn acquire(&self, principal: &Arc<str>, wanted: Load) -> Option<Permit> {
        match self.acquire_or_wait(principal, wanted) {
            Ok(permit) => Some(permit),
            Err(grant) => grant.await.ok(),
        }
    }

    /// Takes `wanted` now, or else joins the principal's queue. Dropping the receiver leaves it.
    pub(crate) fn acquire_or_wait(
        &self,
        principal: &Arc<str>,
        wanted: Load,
    ) -> Result<Permit, oneshot::Receiver<Permit>> {
        let mut state = self.0.state.lock();
        let is_allowed = self
            .0
            .limits
            .allow(state.usage(principal, Load::default()), wanted);
        let mut queue = state
            .waiting
            .iter_mut()
            .find(|(name, _)| name == principal)
            .map(|(_, queue)| queue);
        if let Some(queue) = &mut queue {
            while queue
                .pop_front_if(|waiter| waiter.grant.is_closed())
                .is_some()
            {}
            if queue.len() == queue.capacity() {
                queue.retain(|waiter| !waiter.grant.is_closed());
            }
        }
        if is_allowed && queue.as_ref().is_none_or(|queue| queue.is_empty()) {
            return Ok(self.grant(&mut state, principal, wanted));
        }
        let (grant, receiver) = oneshot::channel();
        let waiter = Waiter { wanted, grant };
        match queue {
            Some(queue) => queue.push_back(waiter),
            None => state
                .waiting
                .push_back((Arc::clone(principal), [waiter].into())),
        }
        // The queue may have a new first waiter, who fits.
        self.wake(state);
        Err(receiver)
    }

    /// Takes `wanted` for a lane that holds `lane` already, if there is room. Such a lane does not
    /// queue, because it would block its principal's other lanes.
    pub(crate) fn try_acquire(
        &self,
        principal: &Arc<str>,
        lane: Load,
        wanted: Load,
    ) -> Option<Permit> {
        let mut state = self.0.state.lock();
        let is_allowed = self.0.limits.allow(state.usage(principal, lane), wanted);
        is_allowed.then(|| self.grant(&mut state, principal, wanted))
    }

    fn grant(&self, state: &mut State, principal: &Arc<str>, load: Load) -> Permit {
        state.change(principal, Load::default(), load);
        Permit {
            window: self.clone(),
            principal: Arc::clone(principal),
            load,
            growths: state.growths,
        }
    }

    /// Grants permits to the waiters that fit, one principal after the other.
    fn wake(&self, mut state: parking_lot::MutexGuard<'_, State>) {
        let mut granted = Vec::new();
        let mut index = 0;
        while let Some((principal, queue)) = state.waiting.get(index) {
            let usage = state.usage(principal, Load::default());
            let is_due = |first: &Waiter| {
                first.grant.is_closed() || self.0.limits.allow(usage, first.wanted)
            };
            if !queue.front().is_none_or(is_due) {
                index += 1;
            } else if let Some((principal, mut queue)) = state.waiting.remove(index) {
                if let Some(waiter) = queue.pop_front().filter(|waiter| !waiter.grant.is_closed()) {
                    granted.push((
                        waiter.grant,
                        self.grant(&mut state, &principal, waiter.wanted),
                    ));
                }
                if !queue.is_empty() {
                    state.waiting.push_back((principal, queue));
                }
            }
        }
        // A permit that nobody receives is dropped, which takes the lock.
        drop(state);
        for (grant, permit) in granted {
            drop(grant.send(permit));
        }
    }
}

impl State {
    fn usage(&self, principal: &str, lane: Load) -> Usage {
        Usage {
            total: self.total,
            principal: self.shares.get(principal).copied().unwrap_or_default(),
            lane,
        }
    }

    fn change(&mut self, principal: &Arc<str>, from: Load, to: Load) {
        self.total = self.total - from + to;
        match self.shares.get_mut(principal) {
            Some(share) if *share - from + to == Load::default() => {
                self.shares.remove(principal);
            }
            Some(share) => *share = *share - from + to,
            None if to == Load::default() => {}
            None => drop(self.shares.insert(Arc::clone(principal), to)),
        }
    }
}

impl Permit {
    /// Changes its size, whether there is room or not.
    pub fn resize(&mut self, load: Load) {
        let before = std::mem::replace(&mut self.load, load);
        if before != load {
            let mut state = self.window.0.state.lock();
            state.change(&self.principal, before, load);
            state.growths += u64::from(load.bytes > before.bytes + LARGE_GROWTH);
            self.window.wake(state);
        }
    }

    /// Makes a permit for one event cover as many of `loads` as there is room for, and counts them.
    ///
    /// It covers the first in any case, unless casts have filled the window since it was granted.
    pub(crate) fn extend(&mut self, lane: Load, loads: impl Iterator<Item = Load>) -> usize {
        let Shared { limits, state } = &*self.window.0;
        let mut state = state.lock();
        let with_own = state.usage(&self.principal, lane);
        let usage = Usage {
            total: with_own.total - self.load,
            principal: with_own.principal - self.load,
            lane,
        };
        let (mut count, mut covered) = (0, Load::default());
        for load in loads {
            let is_granted = count == 0 && state.growths == self.growths;
            if !is_granted && !limits.allow(usage.plus(covered), load) {
                break;
            }
            count += 1;
            covered += load;
        }
        if count > 0 {
            state.change(
                &self.principal,
                std::mem::replace(&mut self.load, covered),
                covered,
            );
        }
        count
    }

    /// Takes over a permit of the same principal.
    pub(crate) fn merge(&mut self, mut other: Self) {
        self.load += std::mem::take(&mut other.load);
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.resize(Load::default());
    }
}
