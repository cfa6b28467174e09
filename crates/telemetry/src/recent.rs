//! Keeps a sample of the latest rejections, for the console. Main type: [`Recent`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use gts_gateway_engine::Reason;
use parking_lot::Mutex;

use crate::tap_record::TapRecord;

/// Each reason has its own slots, so a flood of one reason hides no other.
const SLOTS: usize = 25;
/// A record is kept at least this long, which bounds the work that a flood causes.
const MIN_AGE: Duration = Duration::from_secs(1);

struct Entry {
    number: u64,
    since: Instant,
    record: Arc<TapRecord>,
}

pub(super) struct Recent {
    by_reason: Vec<(Reason, Mutex<VecDeque<Entry>>)>,
    next_number: AtomicU64,
}

impl Default for Recent {
    fn default() -> Self {
        Self {
            by_reason: Reason::ALL
                .into_iter()
                .map(|reason| (reason, Mutex::default()))
                .collect(),
            next_number: AtomicU64::new(0),
        }
    }
}

impl Recent {
    pub(super) fn offer(&self, reason: Reason, record: impl FnOnce() -> Arc<TapRecord>) {
        let Some((_, kept)) = self.by_reason.iter().find(|(each, _)| *each == reason) else {
            return;
        };
        let (mut kept, now) = (kept.lock(), Instant::now());
        if kept.len() < SLOTS
            || kept
                .pop_front_if(|oldest| now - oldest.since >= MIN_AGE)
                .is_some()
        {
            let number = self.next_number.fetch_add(1, Ordering::Relaxed);
            kept.push_back(Entry {
                number,
                since: now,
                record: record(),
            });
        }
    }

    /// Newest first.
    pub(super) fn all(&self) -> Vec<(u64, Arc<TapRecord>)> {
        let mut all = Vec::new();
        for (_, kept) in &self.by_reason {
            all.extend(
                kept.lock()
                    .iter()
                    .map(|kept| (kept.number, kept.record.clone())),
            );
        }
        all.sort_unstable_by_key(|(number, _)| std::cmp::Reverse(*number));
        all
    }
}
