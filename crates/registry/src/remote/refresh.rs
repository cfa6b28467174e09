//! Reads the cached families again, so that new minors arrive: [`keep_fresh`].

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use gts_gateway_id::IdBuf;

use super::{Read, Remote};
use crate::Registry;

/// How soon a refresh that failed is tried again.
const RETRY: Duration = Duration::from_secs(5);

/// Refreshes the cache once each `ttl`, for as long as the registry lives.
pub(crate) async fn keep_fresh(registry: Weak<Registry>) {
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
        pause = if is_fresh { ttl } else { ttl.min(RETRY) };
    }
}

impl Remote {
    /// Fetches every cached family again; false if any could not be.
    async fn refresh(&self, registry: &Arc<Registry>) -> bool {
        let families: Vec<IdBuf> = self
            .held
            .iter()
            .map(|(_, held)| held.asked.clone())
            .collect();
        let (registered_here, mut read) = (registry.current().catalog, Read::new());
        let mut is_complete = true;
        for asked in &families {
            is_complete &= self
                .hold(registry, asked, &registered_here, &mut read)
                .await
                .is_ok();
        }
        is_complete
    }
}
