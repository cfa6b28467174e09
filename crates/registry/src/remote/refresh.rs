//! Refetches the cached families to pick up new minors: [`refresh_periodically`].

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use gts_gateway_id::IdBuf;

use super::{FetchedFamilies, Remote};
use crate::Registry;

/// The delay before a failed refresh is retried.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// Refreshes the cache once each `ttl`, for as long as the registry lives.
pub(crate) async fn refresh_periodically(registry: Weak<Registry>) {
    let Some(ttl) = registry
        .upgrade()
        .and_then(|registry| Some(registry.remote.as_ref()?.ttl))
    else {
        return;
    };
    let mut pause = ttl;
    loop {
        tokio::time::sleep(pause).await;
        let Some(registry) = registry.upgrade() else {
            return;
        };
        let Some(remote) = &registry.remote else {
            return;
        };
        let is_fresh = remote.refresh(&registry).await;
        remote.is_stale.store(!is_fresh, Ordering::Relaxed);
        pause = if is_fresh { ttl } else { ttl.min(RETRY_DELAY) };
    }
}

impl Remote {
    /// Refetches every cached family. Returns false if any fetch failed.
    async fn refresh(&self, registry: &Arc<Registry>) -> bool {
        let families: Vec<IdBuf> = self
            .cached
            .iter()
            .map(|(_, cached)| cached.requested.clone())
            .collect();
        let (registered_here, mut read) = (registry.current().catalog, FetchedFamilies::new());
        let mut is_complete = true;
        for requested in &families {
            is_complete &= self
                .load_family(registry, requested, &registered_here, &mut read)
                .await
                .is_ok();
        }
        is_complete
    }
}
