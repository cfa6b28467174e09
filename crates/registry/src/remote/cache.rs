//! Decides how long fetched definitions stay in the catalog and on disk: [`Cache`].

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Definition, file_type};
use moka::notification::RemovalCause;
use url::Url;

use super::disk::DiskCache;
use crate::Registry;
use crate::settings::RemoteConfig;

/// Eviction recompiles the remaining types, so it waits until 1/N of the cache can go.
const EVICTION_BATCH: u32 = 8;

/// The minors of one major, with all their dependencies.
#[derive(Clone)]
pub(super) struct Family {
    /// The identifier that was requested.
    pub(super) requested: IdBuf,
    pub(super) definitions: HashMap<IdBuf, Arc<Definition>>,
}

impl Family {
    pub(super) fn name(&self) -> String {
        family_name(self.requested.as_id())
    }
}

fn family_name(id: Id<'_>) -> String {
    file_type(id).family()
}

/// The families of one remote registry. The least recently used are evicted first.
pub(super) struct Cache {
    families: moka::sync::Cache<String, Arc<Family>>,
    capacity: u32,
    /// The bytes that were evicted from `families` but are still in the catalog.
    evicted_bytes: Arc<AtomicU64>,
    pub(super) disk: Option<Arc<DiskCache>>,
}

impl Cache {
    pub(super) fn new(config: &RemoteConfig, url: &Url) -> Self {
        let capacity = config.cache_bytes;
        let weight = move |family: &Family| {
            let bytes: usize = family.definitions.values().map(|it| it.text.len()).sum();
            u32::try_from(bytes).unwrap_or(u32::MAX).min(capacity)
        };
        let disk = config.cache_dir.as_ref();
        let disk = disk.map(|folder| Arc::new(DiskCache::new(folder, url)));
        let evicted_bytes = Arc::new(AtomicU64::new(0));
        let (evicted, files) = (Arc::clone(&evicted_bytes), disk.clone());
        let families = moka::sync::Cache::builder()
            .max_capacity(capacity.into())
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .weigher(move |_, family: &Arc<Family>| weight(family))
            .eviction_listener(move |name: Arc<String>, family, cause| {
                if cause == RemovalCause::Size {
                    evicted.fetch_add(weight(&family).into(), Ordering::Relaxed);
                    files.iter().for_each(|disk| disk.remove(&name));
                }
            })
            .build();
        Self {
            families,
            capacity,
            evicted_bytes,
            disk,
        }
    }

    /// Marks the family of `id` as recently used. False if it is not cached.
    pub(super) fn touch(&self, id: Id<'_>) -> bool {
        self.families.get(&family_name(id)).is_some()
    }

    /// The identifier by which each family was requested.
    pub(super) fn requested(&self) -> Vec<IdBuf> {
        let families = self.families.iter();
        families.map(|(_, it)| it.requested.clone()).collect()
    }

    /// Caches `families`, and adds them to the catalog. It blocks.
    pub(super) fn publish(&self, registry: &Registry, families: Vec<Family>) {
        let mut definitions = HashMap::new();
        for mut family in families {
            definitions.extend(family.definitions.clone());
            // A published version is never deleted, so earlier members stay.
            let merged = self
                .families
                .entry(family.name())
                .and_upsert_with(|before| {
                    for (id, old) in before.iter().flat_map(|it| &it.value().definitions) {
                        (family.definitions.entry(id.clone())).or_insert_with(|| Arc::clone(old));
                    }
                    Arc::new(family)
                });
            self.disk.iter().for_each(|disk| disk.write(merged.value()));
            self.families.run_pending_tasks();
        }
        registry.publish_fetched(definitions.into_values().collect());
        if self.evicted_bytes.load(Ordering::Relaxed) > u64::from(self.capacity / EVICTION_BATCH) {
            self.evicted_bytes.store(0, Ordering::Relaxed);
            registry.retain_fetched(|| cached_ids(registry));
        }
    }
}

/// The definitions that the cache of any remote registry holds.
fn cached_ids(registry: &Registry) -> HashSet<IdBuf> {
    let mut ids = HashSet::new();
    for (_, family) in registry.remotes.iter().flat_map(|it| &it.cache.families) {
        ids.extend(family.definitions.keys().cloned());
    }
    ids
}
