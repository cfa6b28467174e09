//! Sends live verdicts to taps, and never waits for one. Main type: [`Tap`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::RwLock;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TrySendError;

use crate::tap_record::{TapRecord, VerdictRef};

/// Each open tap's filter runs for every event, so their number is bounded.
const MAX_TAPS: usize = 32;
/// The limit for one principal, so that it cannot take every tap.
const MAX_TAPS_PER_OWNER: usize = 8;
/// How far a reader may fall behind before it misses verdicts.
const BACKLOG: usize = 1024;

type Filter = Box<dyn Fn(&VerdictRef<'_>) -> bool + Send + Sync>;

struct Watcher {
    owner: Arc<str>,
    wanted: Filter,
    queue: mpsc::Sender<Arc<TapRecord>>,
    missed: Arc<AtomicU64>,
}

#[derive(Default)]
struct Watchers {
    any: AtomicBool,
    all: RwLock<Vec<Watcher>>,
}

impl Watchers {
    fn change<T>(&self, change: impl FnOnce(&mut Vec<Watcher>) -> T) -> T {
        let mut all = self.all.write();
        let result = change(&mut all);
        self.any.store(!all.is_empty(), Ordering::Release);
        result
    }
}

/// The open taps.
#[derive(Default)]
pub(super) struct Taps(Arc<Watchers>);

impl Taps {
    pub(super) fn open(&self, owner: Arc<str>, wanted: Filter) -> Option<Tap> {
        self.0.change(|all| {
            let own = all.iter().filter(|watcher| watcher.owner == owner).count();
            if all.len() >= MAX_TAPS || own >= MAX_TAPS_PER_OWNER {
                return None;
            }
            let (queue, records) = mpsc::channel(BACKLOG);
            let missed = Arc::<AtomicU64>::default();
            all.push(Watcher {
                owner,
                wanted,
                queue,
                missed: missed.clone(),
            });
            Some(Tap {
                records,
                missed,
                watchers: self.0.clone(),
            })
        })
    }

    pub(super) fn are_open(&self) -> bool {
        self.0.any.load(Ordering::Acquire)
    }

    /// Calls `record` only if some tap wants it and has room.
    pub(super) fn publish(&self, verdict: &VerdictRef<'_>, record: impl Fn() -> Arc<TapRecord>) {
        if !self.are_open() {
            return;
        }
        let mut made = None;
        for watcher in self
            .0
            .all
            .read()
            .iter()
            .filter(|watcher| (watcher.wanted)(verdict))
        {
            match watcher.queue.try_reserve() {
                Ok(permit) => permit.send(made.get_or_insert_with(&record).clone()),
                Err(TrySendError::Full(())) => _ = watcher.missed.fetch_add(1, Ordering::Relaxed),
                Err(TrySendError::Closed(())) => {}
            }
        }
    }

    pub(super) fn close(&self) {
        self.0.change(Vec::clear);
    }
}

/// One reader's stream of verdicts. Dropping it closes the tap.
pub struct Tap {
    records: mpsc::Receiver<Arc<TapRecord>>,
    missed: Arc<AtomicU64>,
    watchers: Arc<Watchers>,
}

impl Tap {
    /// Waits for verdicts, and returns all that are queued. Returns `None` once the gateway stops.
    pub async fn next(&mut self) -> Option<Vec<Arc<TapRecord>>> {
        let mut records = Vec::new();
        (self.records.recv_many(&mut records, BACKLOG).await > 0).then_some(records)
    }

    /// How many verdicts were dropped since the last call, because the queue was full.
    pub fn take_missed(&self) -> u64 {
        self.missed.swap(0, Ordering::Relaxed)
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.records.close();
        self.watchers
            .change(|all| all.retain(|watcher| !watcher.queue.is_closed()));
    }
}
