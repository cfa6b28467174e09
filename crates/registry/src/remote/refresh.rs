//! Refetches the cached families to pick up new minors: [`start_refreshing`].

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::{FetchedFamilies, Remote};
use crate::Registry;

/// The delay before a failed refresh is retried.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// Refreshes each cache once each `ttl`, for as long as the registry lives. What came from the disk
/// may be older than that, so it is refreshed at once.
pub(crate) fn start_refreshing(registry: &Arc<Registry>) {
    for index in 0..registry.remotes.len() {
        tokio::spawn(refresh_periodically(Arc::downgrade(registry), index));
    }
}

async fn refresh_periodically(registry: Weak<Registry>, index: usize) -> Option<()> {
    loop {
        let registry = registry.upgrade()?;
        let remote = registry.remotes.get(index)?;
        let is_fresh = remote.refresh(&registry).await;
        remote.is_stale.store(!is_fresh, Ordering::Relaxed);
        let pause = if is_fresh {
            registry.notify();
            remote.ttl
        } else {
            remote.ttl.min(RETRY_DELAY)
        };
        drop(registry);
        tokio::time::sleep(pause).await;
    }
}

impl Remote {
    /// Refetches every cached family. Returns false if any fetch failed.
    async fn refresh(&self, registry: &Arc<Registry>) -> bool {
        let (registered_here, mut read) = (registry.current().catalog, FetchedFamilies::new());
        let mut is_complete = true;
        for requested in &self.cache.requested() {
            is_complete &=
                match (self.gather(registry, requested, &registered_here, &mut read)).await {
                    Ok(family) => self.publish(registry, vec![family]).await.is_ok(),
                    Err(_) => false,
                };
        }
        is_complete
    }
}
