//! A server's listings, which answer for any number of invented identifiers: [`Listings`].

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use moka::future::Cache;
use url::Url;

use super::Outage;

const MAX_LISTED_NAMES: u64 = 200_000;
const MIN_LISTING_TTL: Duration = Duration::from_secs(1);
/// A listing is cached this many times as long as it took to fetch, which bounds the server's load.
const LISTING_TTL_FACTOR: u32 = 10;

/// The names in a collection. `names` is `None` if the server's list is incomplete.
#[derive(Clone)]
struct Listing {
    names: Option<Arc<HashSet<String>>>,
    ttl: Duration,
}

struct ListingExpiry;

impl moka::Expiry<Url, Listing> for ListingExpiry {
    fn expire_after_create(&self, _: &Url, listing: &Listing, _: Instant) -> Option<Duration> {
        Some(listing.ttl)
    }
}

pub(super) struct Listings(Cache<Url, Listing>);

impl Default for Listings {
    fn default() -> Self {
        let weight = |_: &Url, listing: &Listing| {
            let names = listing.names.as_ref().map_or(0, |names| names.len());
            // One that is too heavy to be cached would be fetched for each lookup.
            (names as u64 + 1).min(MAX_LISTED_NAMES) as u32
        };
        let cache = Cache::builder()
            .max_capacity(MAX_LISTED_NAMES)
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .weigher(weight)
            .expire_after(ListingExpiry);
        Self(cache.build())
    }
}

impl Listings {
    /// Whether the collection at `url` has `name`, or `None` if `list` cannot give all of it.
    pub(super) async fn contains(
        &self,
        url: &Url,
        name: &str,
        list: impl Future<Output = Result<Option<HashSet<String>>, Outage>>,
    ) -> Result<Option<bool>, Outage> {
        let timed = async {
            let started = Instant::now();
            let names = list.await?.map(Arc::new);
            let ttl = MIN_LISTING_TTL.max(started.elapsed() * LISTING_TTL_FACTOR);
            Ok(Listing { names, ttl })
        };
        let listing = self.0.try_get_with_by_ref(url, timed).await;
        let names = listing.map_err(Arc::unwrap_or_clone)?.names;
        Ok(names.map(|names| names.contains(name)))
    }
}
