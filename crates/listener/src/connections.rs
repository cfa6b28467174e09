//! Limits a listener's open connections: [`Connections`]. At the limit, the connection that has
//! been idle longest is closed, so that idle clients cannot lock out an active one.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// A connection can be evicted once its request or response has taken this long.
const STUCK_AFTER: Duration = Duration::from_secs(10);

pub(super) struct Connections {
    limit: usize,
    open: Mutex<HashMap<u64, Arc<Activity>>>,
    next: AtomicU64,
}

/// Whether one connection is busy or idle, and since when.
pub(super) struct Activity {
    opened: Instant,
    /// Microseconds from `opened` to the last start or end of a request.
    changed: AtomicU64,
    busy: AtomicBool,
    evicted: Notify,
}

/// One connection's share of the limit, released on drop.
pub(super) struct Slot {
    connections: Arc<Connections>,
    number: u64,
    pub(super) activity: Arc<Activity>,
}

/// Marks a connection as serving a request, until dropped.
pub(super) struct BusyGuard(Arc<Activity>);

impl Connections {
    pub(super) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            open: Mutex::default(),
            next: AtomicU64::new(0),
        })
    }

    /// Takes a slot for a new connection. Returns `None` if active requests hold every slot.
    pub(super) fn acquire(self: &Arc<Self>, now: Instant) -> Option<Slot> {
        if self.open.lock().len() >= self.limit && !self.evict(now) {
            return None;
        }
        let activity = Arc::new(Activity {
            opened: now,
            changed: AtomicU64::new(0),
            busy: AtomicBool::new(false),
            evicted: Notify::new(),
        });
        let number = self.next.fetch_add(1, Relaxed);
        self.open.lock().insert(number, Arc::clone(&activity));
        Some(Slot {
            connections: Arc::clone(self),
            number,
            activity,
        })
    }

    /// Closes the connection that has been idle or stuck longest. Returns whether there was one.
    pub(super) fn evict(&self, now: Instant) -> bool {
        let mut open = self.open.lock();
        let victim = open
            .iter()
            .map(|(number, activity)| (activity.since(), activity.busy.load(Relaxed), *number))
            .filter(|(since, busy, _)| !busy || now.saturating_duration_since(*since) > STUCK_AFTER)
            .min();
        let victim = victim.and_then(|(_, _, number)| open.remove(&number));
        victim
            .inspect(|activity| activity.evicted.notify_one())
            .is_some()
    }
}

impl Activity {
    pub(super) fn begin(self: &Arc<Self>) -> BusyGuard {
        self.set(true);
        BusyGuard(Arc::clone(self))
    }

    /// Resolves when the connection must close: it was evicted, or has been idle for `timeout`.
    pub(super) async fn expired(&self, timeout: Duration) {
        let idle = async {
            loop {
                let idle_for = if self.busy.load(Relaxed) {
                    Duration::ZERO
                } else {
                    self.since().elapsed()
                };
                match timeout.checked_sub(idle_for) {
                    Some(left) => tokio::time::sleep(left).await,
                    None => return,
                }
            }
        };
        tokio::select! {
            biased;
            () = self.evicted.notified() => {}
            () = idle => {}
        }
    }

    fn since(&self) -> Instant {
        self.opened + Duration::from_micros(self.changed.load(Relaxed))
    }

    fn set(&self, busy: bool) {
        let elapsed = u64::try_from(self.opened.elapsed().as_micros()).unwrap_or_default();
        self.changed.store(elapsed, Relaxed);
        self.busy.store(busy, Relaxed);
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        self.0.set(false);
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.connections.open.lock().remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_open(slot: &Slot) -> bool {
        slot.connections.open.lock().contains_key(&slot.number)
    }

    #[test]
    fn the_longest_idle_connection_is_evicted() {
        let (connections, start) = (Connections::new(3), Instant::now());
        let at = |seconds| {
            connections
                .acquire(start + Duration::from_secs(seconds))
                .unwrap()
        };
        let (working, older, newer) = (at(0), at(1), at(2));
        let _request = working.activity.begin();
        let last = at(3);
        assert_eq!(
            [&working, &older, &newer, &last].map(is_open),
            [true, false, true, true]
        );
    }

    #[test]
    fn a_request_protects_its_connection_until_it_is_stuck() {
        let (connections, start) = (Connections::new(1), Instant::now());
        let slot = connections.acquire(start).unwrap();
        let _request = slot.activity.begin();
        assert!(connections.acquire(start).is_none());
        assert!(
            connections
                .acquire(Instant::now() + STUCK_AFTER * 2)
                .is_some()
        );
        assert!(!is_open(&slot));
    }
}
