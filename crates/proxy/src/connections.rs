//! Limits a proxy's open connections. The main type is [`Connections`].
//!
//! At the limit a new connection takes the place of the oldest one that has made no request after
//! a login. If there is none, the principal with the most connections loses its most idle one. So a
//! flood closes its own connections.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::IntGauge;
use tokio::sync::Notify;

pub(crate) struct Connections {
    limit: usize,
    gauge: IntGauge,
    open: Mutex<HashMap<u64, Arc<Activity>>>,
    next: AtomicU64,
}

/// Whose a connection is, and when it was last used.
pub(crate) struct Activity {
    opened: Instant,
    /// Microseconds from `opened` to its last use.
    used: AtomicU64,
    /// Set by its first request after a login.
    pub(crate) owner: OnceLock<Arc<str>>,
    pub(crate) evicted: Notify,
}

/// One connection's share of the limit, released on drop.
pub(crate) struct Slot {
    connections: Arc<Connections>,
    number: u64,
    pub(crate) activity: Arc<Activity>,
}

impl Connections {
    pub(crate) fn new(limit: usize, gauge: IntGauge) -> Arc<Self> {
        Arc::new(Self {
            limit,
            gauge,
            open: Mutex::default(),
            next: AtomicU64::new(0),
        })
    }

    /// Takes a slot for a new connection, and says whether another had to go for it.
    pub(crate) fn acquire(self: &Arc<Self>) -> (Slot, bool) {
        let is_full = self.open.lock().len() >= self.limit;
        if is_full {
            self.evict();
        }
        let slot = Slot {
            connections: Arc::clone(self),
            number: self.next.fetch_add(1, Relaxed),
            activity: Arc::new(Activity {
                opened: Instant::now(),
                used: AtomicU64::new(0),
                owner: OnceLock::new(),
                evicted: Notify::new(),
            }),
        };
        let activity = Arc::clone(&slot.activity);
        self.open.lock().insert(slot.number, activity);
        self.gauge.inc();
        (slot, is_full)
    }

    pub(crate) fn evict(&self) {
        let mut open = self.open.lock();
        let unowned = open.iter().filter(|(_, it)| it.owner.get().is_none());
        let victim = unowned.map(|(number, _)| *number).min().or_else(|| {
            let mut counts = HashMap::<_, usize>::new();
            for activity in open.values() {
                *counts.entry(activity.owner.get()).or_default() += 1;
            }
            let (most, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
            let theirs = open.iter().filter(|(_, it)| it.owner.get() == most);
            let idlest = theirs.min_by_key(|(number, it)| (it.last_used(), **number));
            idlest.map(|(number, _)| *number)
        });
        if let Some(activity) = victim.and_then(|number| open.remove(&number)) {
            activity.evicted.notify_one();
        }
    }
}

impl Activity {
    pub(crate) fn touch(&self, now: Instant) {
        let since = now.saturating_duration_since(self.opened).as_micros();
        self.used.store(since as u64, Relaxed);
    }

    pub(crate) fn opened(&self) -> Instant {
        self.opened
    }

    pub(crate) fn last_used(&self) -> Instant {
        self.opened + Duration::from_micros(self.used.load(Relaxed))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.connections.open.lock().remove(&self.number);
        self.connections.gauge.dec();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(limit: usize, owners: &[&str]) -> Vec<bool> {
        let connections = Connections::new(limit, IntGauge::new("a", "a").unwrap());
        let connect = |owner: &&str| {
            let (slot, _) = connections.acquire();
            if !owner.is_empty() {
                slot.activity.owner.set(Arc::from(*owner)).unwrap();
            }
            slot
        };
        let slots: Vec<_> = owners.iter().map(connect).collect();
        let open = connections.open.lock();
        slots
            .iter()
            .map(|it| open.contains_key(&it.number))
            .collect()
    }

    #[test]
    fn a_flood_without_logins_closes_its_own_connections() {
        assert_eq!(open(2, &["a", "", "", ""]), [true, false, false, true]);
    }

    #[test]
    fn the_principal_with_the_most_connections_makes_room() {
        assert_eq!(open(3, &["a", "b", "b", "c"]), [true, false, true, true]);
    }
}
