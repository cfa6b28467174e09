//! Bounds the bytes that a proxy's connections hold together. The main type is [`Hold`].
//!
//! A frame is charged for the bytes that have arrived, not for those that it announces. At the
//! limit, each principal can still move one frame at a time in each direction. So half-read frames
//! cannot block each other, and one principal cannot stop another.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use prometheus::IntGauge;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

/// A frame of up to this size never waits.
pub(crate) const SMALL_BYTES: usize = 64 << 10;

/// Which way a frame goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From a client to the broker.
    Request,
    /// From the broker to a client.
    Response,
}

pub(crate) struct Memory {
    limit: i64,
    used: IntGauge,
    freed: Notify,
    /// The right to go past the limit, for each principal that has asked for it.
    overdrafts: Mutex<Overdrafts>,
}

type Overdrafts = HashMap<(Arc<str>, Direction), Weak<Semaphore>>;

/// The memory of one frame, released on drop.
pub struct Hold {
    memory: Arc<Memory>,
    owner: (Arc<str>, Direction),
    bytes: usize,
    overdraft: Option<OwnedSemaphorePermit>,
}

impl Memory {
    pub(crate) fn new(limit: usize, used: IntGauge) -> Arc<Self> {
        Arc::new(Self {
            limit: limit.try_into().unwrap_or(i64::MAX),
            used,
            freed: Notify::new(),
            overdrafts: Mutex::default(),
        })
    }

    pub(crate) fn hold(self: &Arc<Self>, principal: Arc<str>, direction: Direction) -> Hold {
        Hold {
            memory: Arc::clone(self),
            owner: (principal, direction),
            bytes: 0,
            overdraft: None,
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.used.get() >= self.limit
    }

    fn overdraft(&self, owner: &(Arc<str>, Direction)) -> Arc<Semaphore> {
        let mut all = self.overdrafts.lock();
        all.get(owner).and_then(Weak::upgrade).unwrap_or_else(|| {
            all.retain(|_, overdraft| overdraft.strong_count() > 0);
            let overdraft = Arc::new(Semaphore::new(1));
            all.insert(owner.clone(), Arc::downgrade(&overdraft));
            overdraft
        })
    }
}

impl Hold {
    /// Waits until the frame may grow.
    pub async fn room(&mut self) {
        if self.overdraft.is_none() && self.memory.is_full() {
            // Boxed, so that the rare path does not make every connection's future large.
            Box::pin(self.wait()).await;
        }
    }

    async fn wait(&mut self) {
        let memory = &*self.memory;
        let has_room = async {
            loop {
                let freed = memory.freed.notified();
                if !memory.is_full() {
                    return;
                }
                freed.await;
            }
        };
        self.overdraft = tokio::select! {
            biased;
            () = has_room => None,
            permit = memory.overdraft(&self.owner).acquire_owned() => permit.ok(),
        };
    }

    /// Charges bytes that the frame has taken.
    pub fn add(&mut self, bytes: usize) {
        self.bytes += bytes;
        self.memory.used.add(bytes as i64);
    }

    /// Releases bytes that were added.
    pub fn release(&mut self, bytes: usize) {
        let (bytes, was_full) = (bytes.min(self.bytes), self.memory.is_full());
        self.bytes -= bytes;
        self.memory.used.sub(bytes as i64);
        if was_full && !self.memory.is_full() {
            self.memory.freed.notify_waiters();
        }
    }

    /// Whether it is large, and keeps other frames waiting.
    pub fn is_in_the_way(&self) -> bool {
        self.bytes >= SMALL_BYTES && self.memory.is_full()
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.release(self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;

    fn has_room(hold: &mut Hold) -> bool {
        let polled = pin!(hold.room()).poll(&mut Context::from_waker(Waker::noop()));
        polled.is_ready()
    }

    #[test]
    fn at_the_limit_each_principal_moves_one_frame_each_way() {
        let memory = Memory::new(100, IntGauge::new("a", "a").unwrap());
        let hold = |name: &str, direction| memory.hold(name.into(), direction);
        let mut filling = hold("a", Direction::Request);
        filling.add(100);
        let (mut first, mut second) =
            (hold("a", Direction::Request), hold("a", Direction::Request));
        assert!(has_room(&mut first));
        assert!(!has_room(&mut second));
        assert!(has_room(&mut hold("a", Direction::Response)));
        assert!(has_room(&mut hold("b", Direction::Request)));
        drop(filling);
        assert!(has_room(&mut second));
        assert_eq!(memory.used.get(), 0);
    }
}
