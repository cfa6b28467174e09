//! Caches a yes-or-no lookup for each subject. The main type is [`LookupCache`].

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::OnceCell;

const TTL: Duration = Duration::from_secs(1);
/// Producers can influence subjects, so the cache is cleared when it has this many.
const CAPACITY: usize = 1024;

/// Lets all messages to one subject share one request to the server.
#[derive(Default)]
pub(super) struct LookupCache {
    entries: Mutex<HashMap<String, Arc<Entry>>>,
}

struct Entry {
    started: Instant,
    result: OnceCell<bool>,
}

impl LookupCache {
    /// The result of a recent or running lookup of `subject`, or else the result of `lookup`.
    pub(super) async fn get(
        &self,
        subject: &str,
        now: Instant,
        lookup: impl Future<Output = bool>,
    ) -> bool {
        let entry = self.entry(subject, now);
        *entry.result.get_or_init(|| lookup).await
    }

    fn entry(&self, subject: &str, now: Instant) -> Arc<Entry> {
        let mut entries = self.entries.lock();
        if let Some(entry) = entries.get(subject)
            && (!entry.result.initialized() || now.duration_since(entry.started) < TTL)
        {
            return Arc::clone(entry);
        }
        if entries.len() >= CAPACITY {
            entries.clear();
        }
        let entry = Arc::new(Entry {
            started: now,
            result: OnceCell::new(),
        });
        entries.insert(subject.to_owned(), Arc::clone(&entry));
        entry
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;
    use std::pin::pin;

    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;

    fn get(cache: &LookupCache, subject: &str, now: Instant, result: bool) -> Option<bool> {
        cache.get(subject, now, ready(result)).now_or_never()
    }

    #[test]
    fn a_result_is_reused_for_its_subject_until_it_expires() {
        let (cache, start) = (LookupCache::default(), Instant::now());
        assert_eq!(get(&cache, "a", start, true), Some(true));
        assert_eq!(get(&cache, "a", start + TTL / 2, false), Some(true));
        assert_eq!(get(&cache, "b", start, false), Some(false));
        assert_eq!(get(&cache, "a", start + TTL, false), Some(false));
    }

    #[test]
    fn callers_share_a_running_lookup_however_slow() {
        let (cache, start) = (LookupCache::default(), Instant::now());
        let (sender, receiver) = oneshot::channel();
        let mut first = pin!(cache.get("a", start, receiver.map(Result::unwrap)));
        let mut second = pin!(cache.get("a", start + TTL * 5, ready(false)));
        assert_eq!(first.as_mut().now_or_never(), None);
        assert_eq!(second.as_mut().now_or_never(), None);
        sender.send(true).unwrap();
        assert_eq!(first.now_or_never(), Some(true));
        assert_eq!(second.now_or_never(), Some(true));
    }

    #[test]
    fn many_subjects_do_not_grow_it() {
        let (cache, start) = (LookupCache::default(), Instant::now());
        for subject in 0..CAPACITY * 3 {
            get(&cache, &subject.to_string(), start, true);
            assert!(cache.entries.lock().len() <= CAPACITY);
        }
    }
}
