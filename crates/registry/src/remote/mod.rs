//! The client of a remote registry. A [`Remote`] fetches a type with its dependencies, once for all
//! concurrent callers, and decides how long the type stays in the catalog.
//!
//! Events of a known type never wait here, so neither an outage nor a flood can delay them.

mod budget;
mod dependencies;
mod document;
mod gts;
mod http;
mod refresh;
mod server;

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Catalog, Definition};
use gts_gateway_state::Fetched;
use gts_gateway_telemetry::Lookup;
use moka::notification::RemovalCause;
use parking_lot::Mutex;

use crate::settings::RemoteConfig;
use crate::{Registry, run_blocking};
use budget::Budget;
use server::Server;

pub(super) use refresh::refresh_periodically;

const MAX_ABSENT_IDS: u64 = 10_000;
/// The most references followed for one type. A type that needs more stays faulty.
const MAX_REFERENCES: usize = 256;
/// How long a lookup waits for the budget when no listing can answer it.
const MAX_BUDGET_WAIT: Duration = Duration::from_secs(2);
/// Eviction recompiles the remaining types, so it waits until 1/N of the cache can go.
const EVICTION_BATCH: u32 = 8;

/// Why the remote registry is unavailable. The event waits.
#[derive(Debug, Clone, thiserror::Error)]
#[error("the remote registry is unavailable: {0}")]
pub struct Outage(Arc<str>);

impl Outage {
    fn new(cause: String) -> Self {
        Self(cause.into())
    }
}

/// A cached family. It keeps all its dependencies in the catalog.
struct CachedFamily {
    /// The identifier that was requested.
    requested: IdBuf,
    ids: HashSet<IdBuf>,
    bytes: u32,
}

/// The families that one fetch or refresh has read, by requested identifier.
type FetchedFamilies = HashMap<IdBuf, Vec<Arc<Definition>>>;

pub(super) struct Remote {
    server: Server,
    /// Lookups in flight, and a short negative cache.
    lookups: moka::future::Cache<IdBuf, Fetched>,
    /// By family.
    cached: moka::sync::Cache<String, Arc<CachedFamily>>,
    capacity: u32,
    /// The bytes that were evicted from `cached` but are still in the catalog.
    evicted_bytes: Arc<AtomicU64>,
    budget: Mutex<Budget>,
    ttl: Duration,
    is_stale: AtomicBool,
    counter: OnceLock<Box<dyn Fn(Lookup) + Send + Sync>>,
}

impl Registry {
    /// Whether a remote registry is configured.
    pub fn has_remote(&self) -> bool {
        self.remote.is_some()
    }

    /// Asks the remote registry for a type or instance that the catalog lacks.
    pub async fn fetch(self: &Arc<Self>, id: &IdBuf) -> Result<Fetched, Outage> {
        let Some(remote) = &self.remote else {
            return Ok(Fetched::Absent);
        };
        // A refresh may have added the type since the caller's lookup.
        if has(&self.catalog.load(), id.as_id()) {
            tokio::task::yield_now().await;
            return Ok(Fetched::Found);
        }
        let outcome = remote
            .lookups
            .try_get_with_by_ref(id, Box::pin(remote.look_up(self, id)))
            .await;
        remote.count(match outcome {
            Ok(Fetched::Found) => Lookup::Miss,
            Ok(Fetched::Absent) => Lookup::Absent,
            Err(_) => Lookup::Error,
        });
        if matches!(outcome, Ok(Fetched::Found)) {
            remote.lookups.invalidate(id).await;
        }
        outcome.map_err(Arc::unwrap_or_clone)
    }

    /// Marks a type as recently used, which keeps a fetched type in the cache.
    pub(crate) fn mark_used(&self, id: &IdBuf) {
        let Some(remote) = &self.remote else { return };
        if remote.cached.get(&id.as_id().family()).is_some() {
            remote.count(if remote.is_stale.load(Ordering::Relaxed) {
                Lookup::Stale
            } else {
                Lookup::Hit
            });
        }
    }

    /// Calls `counter` with the result of each cache lookup.
    pub(crate) fn on_cache(&self, counter: impl Fn(Lookup) + Send + Sync + 'static) {
        if let Some(remote) = &self.remote {
            remote.counter.get_or_init(|| Box::new(counter));
        }
    }
}

impl Remote {
    pub(super) fn new(config: &RemoteConfig) -> Result<Self, Fault> {
        let evicted_bytes = Arc::new(AtomicU64::new(0));
        let evicted = Arc::clone(&evicted_bytes);
        let cached = moka::sync::Cache::builder()
            .max_capacity(config.cache_bytes.into())
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .weigher(|_, cached: &Arc<CachedFamily>| cached.bytes)
            .eviction_listener(move |_, cached, cause| {
                if cause == RemovalCause::Size {
                    evicted.fetch_add(cached.bytes.into(), Ordering::Relaxed);
                }
            })
            .build();
        let lookups = moka::future::Cache::builder()
            .max_capacity(MAX_ABSENT_IDS)
            .time_to_live(config.negative_ttl.min(config.ttl).0)
            .build();
        Ok(Self {
            server: Server::new(config)?,
            lookups,
            cached,
            capacity: config.cache_bytes,
            evicted_bytes,
            budget: Mutex::new(Budget::new(Instant::now())),
            ttl: config.ttl.0,
            is_stale: AtomicBool::new(false),
            counter: OnceLock::new(),
        })
    }

    fn count(&self, lookup: Lookup) {
        if let Some(counter) = self.counter.get() {
            counter(lookup);
        }
    }

    async fn look_up(&self, registry: &Arc<Registry>, id: &IdBuf) -> Result<Fetched, Outage> {
        if !self.should_fetch(id.as_id()).await? {
            return Ok(Fetched::Absent);
        }
        let started = Instant::now();
        let members = self.server.family(id.as_id()).await?;
        if !members
            .iter()
            .any(|member| member.id == *id || id.as_id().last().minor.is_none())
        {
            self.budget.lock().charge(Instant::now(), started.elapsed());
            return Ok(Fetched::Absent);
        }
        let mut read = FetchedFamilies::from([(id.clone(), members)]);
        self.load_family(registry, id, &registry.catalog(), &mut read)
            .await?;
        Ok(Fetched::Found)
    }

    /// When the budget is exhausted, the server's listings answer for all invented identifiers.
    async fn should_fetch(&self, id: Id<'_>) -> Result<bool, Outage> {
        if self
            .budget
            .lock()
            .reserve(Instant::now(), Duration::ZERO)
            .is_some()
        {
            return Ok(true);
        }
        if let Some(is_listed) = self.server.lists(id).await? {
            return Ok(is_listed);
        }
        let wait = self.budget.lock().reserve(Instant::now(), MAX_BUDGET_WAIT);
        tokio::time::sleep(
            wait.ok_or_else(|| {
                Outage::new("too many unknown types are being asked for".to_owned())
            })?,
        )
        .await;
        Ok(true)
    }

    /// Publishes the family of `requested` with its dependencies. Fetches what `known` and `read`
    /// lack.
    async fn load_family(
        &self,
        registry: &Arc<Registry>,
        requested: &IdBuf,
        known: &Catalog,
        read: &mut FetchedFamilies,
    ) -> Result<(), Outage> {
        let mut gathered = HashMap::new();
        let mut seen = HashSet::new();
        let mut pending = vec![requested.clone()];
        while let Some(id) = pending.pop() {
            if gathered.contains_key(&id)
                || seen.len() == MAX_REFERENCES
                || !seen.insert(id.clone())
            {
                continue;
            }
            let members = match (
                definition(known, id.as_id()).filter(|_| id != *requested),
                read.get(&id),
            ) {
                (Some(found), _) => {
                    let minors = known.minors(id.as_id()).map(|minor| minor.definition());
                    minors.chain([found]).cloned().collect()
                }
                (None, Some(members)) => members.clone(),
                (None, None) => {
                    let members = self.server.family(id.as_id()).await?;
                    read.insert(id, members.clone());
                    members
                }
            };
            for member in members {
                if gathered
                    .insert(member.id.clone(), Arc::clone(&member))
                    .is_none()
                {
                    pending.extend(dependencies::dependencies(&member));
                }
            }
        }
        self.cache_family(requested, &gathered);
        let (registry, is_due) = (
            Arc::clone(registry),
            self.evicted_bytes.load(Ordering::Relaxed) > u64::from(self.capacity / EVICTION_BATCH),
        );
        let published = run_blocking(move || {
            registry.publish_fetched(gathered.into_values().collect());
            if is_due {
                evict(&registry);
            }
        });
        published.await.map_err(Outage::new)
    }

    /// Caches a family. A published version is never deleted, so earlier members stay.
    fn cache_family(&self, requested: &IdBuf, gathered: &HashMap<IdBuf, Arc<Definition>>) {
        let bytes: usize = gathered
            .values()
            .map(|definition| definition.text.len())
            .sum();
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX).min(self.capacity);
        let mut cached = CachedFamily {
            requested: requested.clone(),
            ids: gathered.keys().cloned().collect(),
            bytes,
        };
        let family = requested.as_id().family();
        if let Some(before) = self.cached.get(&family) {
            cached.ids.extend(before.ids.iter().cloned());
            cached.bytes = cached.bytes.max(before.bytes);
        }
        self.cached.insert(family, Arc::new(cached));
        self.cached.run_pending_tasks();
    }
}

/// Removes the evicted families from the catalog.
fn evict(registry: &Registry) {
    let Some(remote) = &registry.remote else {
        return;
    };
    remote.evicted_bytes.store(0, Ordering::Relaxed);
    registry.retain_fetched(|| {
        remote
            .cached
            .iter()
            .flat_map(|(_, cached)| cached.ids.clone())
            .collect()
    });
}

fn definition<'a>(catalog: &'a Catalog, id: Id<'_>) -> Option<&'a Arc<Definition>> {
    match id.is_type() {
        true => catalog.resolve(id).map(|found| found.definition()),
        false => catalog.instance(id).map(|found| found.definition()),
    }
}

fn has(catalog: &Catalog, id: Id<'_>) -> bool {
    definition(catalog, id).is_some()
}
