//! The client of a remote registry. A [`Remote`] fetches a type with all that it needs, once for
//! all who wait for it, and decides how long it stays in the catalog.
//!
//! Events of a known type never come here, so neither an outage nor a flood can delay them.

mod budget;
mod document;
mod gts;
mod http;
mod needs;
mod refresh;
mod server;

use gts_gateway_state::Fetched;
use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Catalog, Definition};
use gts_gateway_telemetry::Lookup;
use moka::notification::RemovalCause;
use parking_lot::Mutex;

use crate::settings::RemoteConfig;
use crate::{Registry, off_thread};
use budget::Budget;
use server::Server;

pub(super) use refresh::keep_fresh;

const MAX_ABSENT_IDS: u64 = 10_000;
/// How many references are followed for one type; one that needs more stays faulty.
const MAX_FOLLOWED: usize = 256;
/// How long a lookup waits for the budget, where no listing can answer it.
const PATIENCE: Duration = Duration::from_secs(2);
/// Evicting compiles the rest again, so it waits until this part of the cache is due.
const EVICTION_BATCH: u32 = 8;

/// Why the remote registry gave no answer. The event waits.
#[derive(Debug, Clone, thiserror::Error)]
#[error("the remote registry is unavailable: {0}")]
pub struct Outage(Arc<str>);

impl Outage {
    fn new(cause: String) -> Self {
        Self(cause.into())
    }
}

/// A family in the cache, which keeps everything that it needs in the catalog.
struct Held {
    /// The identifier that it was first asked for by.
    asked: IdBuf,
    ids: HashSet<IdBuf>,
    bytes: u32,
}

/// The families that one fetch or refresh has read, by the identifier that each was asked for by.
type Read = HashMap<IdBuf, Vec<Arc<Definition>>>;

pub(super) struct Remote {
    server: Server,
    /// Lookups in flight, and for a short while those that found nothing.
    lookups: moka::future::Cache<IdBuf, Fetched>,
    /// By family.
    held: moka::sync::Cache<String, Arc<Held>>,
    capacity: u32,
    /// How much has left `held` and is still in the catalog.
    evicted_bytes: Arc<AtomicU64>,
    budget: Mutex<Budget>,
    ttl: Duration,
    is_stale: AtomicBool,
    counter: OnceLock<Box<dyn Fn(Lookup) + Send + Sync>>,
}

impl Registry {
    pub fn has_remote(&self) -> bool {
        self.remote.is_some()
    }

    /// Asks the remote registry for a type or instance that the catalog lacks.
    pub async fn fetch(self: &Arc<Self>, id: &IdBuf) -> Result<Fetched, Outage> {
        let Some(remote) = &self.remote else {
            return Ok(Fetched::Absent);
        };
        // A refresh may have brought what a lookup just failed to find.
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

    /// Notes that an event had this type, which keeps a fetched one in the cache.
    pub(crate) fn used(&self, id: &IdBuf) {
        let Some(remote) = &self.remote else { return };
        if remote.held.get(&id.as_id().family()).is_some() {
            remote.count(if remote.is_stale.load(Ordering::Relaxed) {
                Lookup::Stale
            } else {
                Lookup::Hit
            });
        }
    }

    /// Has `counter` told how the cache serves each event.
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
        let held = moka::sync::Cache::builder()
            .max_capacity(config.cache_bytes.into())
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .weigher(|_, held: &Arc<Held>| held.bytes)
            .eviction_listener(move |_, held, cause| {
                if cause == RemovalCause::Size {
                    evicted.fetch_add(held.bytes.into(), Ordering::Relaxed);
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
            held,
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
        if !self.is_worth_asking(id.as_id()).await? {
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
        let mut read = Read::from([(id.clone(), members)]);
        self.hold(registry, id, &registry.catalog(), &mut read)
            .await?;
        Ok(Fetched::Found)
    }

    /// Past the budget, the server's listings answer for all invented identifiers at once.
    async fn is_worth_asking(&self, id: Id<'_>) -> Result<bool, Outage> {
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
        let wait = self.budget.lock().reserve(Instant::now(), PATIENCE);
        tokio::time::sleep(
            wait.ok_or_else(|| {
                Outage::new("too many unknown types are being asked for".to_owned())
            })?,
        )
        .await;
        Ok(true)
    }

    /// Publishes the family of `asked` with all that it needs, fetching what `known` and `read` lack.
    async fn hold(
        &self,
        registry: &Arc<Registry>,
        asked: &IdBuf,
        known: &Catalog,
        read: &mut Read,
    ) -> Result<(), Outage> {
        let mut gathered = HashMap::new();
        let mut seen = HashSet::new();
        let mut pending = vec![asked.clone()];
        while let Some(id) = pending.pop() {
            if gathered.contains_key(&id) || seen.len() == MAX_FOLLOWED || !seen.insert(id.clone())
            {
                continue;
            }
            let members = match (
                definition(known, id.as_id()).filter(|_| id != *asked),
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
                    pending.extend(needs::needs(&member));
                }
            }
        }
        self.keep(asked, &gathered);
        let (registry, is_due) = (
            Arc::clone(registry),
            self.evicted_bytes.load(Ordering::Relaxed) > u64::from(self.capacity / EVICTION_BATCH),
        );
        let published = off_thread(move || {
            registry.publish_fetched(gathered.into_values().collect());
            if is_due {
                evict(&registry);
            }
        });
        published.await.map_err(Outage::new)
    }

    /// Enters a family in the cache. A published version is never deleted, so none is forgotten here.
    fn keep(&self, asked: &IdBuf, gathered: &HashMap<IdBuf, Arc<Definition>>) {
        let bytes: usize = gathered
            .values()
            .map(|definition| definition.text.len())
            .sum();
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX).min(self.capacity);
        let mut held = Held {
            asked: asked.clone(),
            ids: gathered.keys().cloned().collect(),
            bytes,
        };
        let family = asked.as_id().family();
        if let Some(before) = self.held.get(&family) {
            held.ids.extend(before.ids.iter().cloned());
            held.bytes = held.bytes.max(before.bytes);
        }
        self.held.insert(family, Arc::new(held));
        self.held.run_pending_tasks();
    }
}

/// Takes what has left the cache out of the catalog.
fn evict(registry: &Registry) {
    let Some(remote) = &registry.remote else {
        return;
    };
    remote.evicted_bytes.store(0, Ordering::Relaxed);
    registry.retain_fetched(|| {
        remote
            .held
            .iter()
            .flat_map(|(_, held)| held.ids.clone())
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
