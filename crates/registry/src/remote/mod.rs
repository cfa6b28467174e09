//! The client of a remote registry. A [`Remote`] fetches a type with its dependencies, once for all
//! concurrent callers, and keeps it in a [`Cache`].
//!
//! Events of a known type never wait here, so neither an outage nor a flood can delay them.

mod budget;
mod cache;
mod confluent;
mod dependencies;
mod disk;
mod document;
mod gts;
mod http;
mod listing;
mod lookup;
mod refresh;
mod schema_ids;
mod server;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, OnceLock};
use std::time::{Duration, Instant};

use gts_gateway_document::{Fault, Faults};
use gts_gateway_engine::SchemaRequest;
use gts_gateway_id::{Id, IdBuf, Pattern};
use gts_gateway_schema::{Catalog, Definition};
use gts_gateway_state::Fetched;
use gts_gateway_telemetry::Lookup;
use parking_lot::Mutex;

use crate::settings::{RegistryConfig, RemoteConfig};
use crate::{Registry, run_blocking};
use budget::Budget;
use cache::{Cache, Family};
use lookup::FetchedFamilies;
use server::Server;

pub use confluent::ConfluentClient;
pub(super) use refresh::start_refreshing;

const MAX_ABSENT_IDS: u64 = 10_000;

/// Why the remote registry is unavailable. The event waits.
#[derive(Debug, Clone, thiserror::Error)]
#[error("the remote registry is unavailable: {0}")]
pub struct Outage(Arc<str>);

impl Outage {
    fn new(cause: String) -> Self {
        Self(cause.into())
    }
}

/// The API of a remote registry.
enum Upstream {
    /// xRegistry or the GTS operations API.
    Gts(Server),
    Confluent(ConfluentClient),
}

type Counter = Arc<dyn Fn(Lookup) + Send + Sync>;

pub(super) struct Remote {
    upstream: Upstream,
    /// Lookups in flight, and a short negative cache.
    lookups: moka::future::Cache<IdBuf, Fetched>,
    cache: Arc<Cache>,
    /// For identifiers that may be invented.
    budget: Mutex<Budget>,
    /// For known schema ids on other topics, so that neither kind of lookup starves the other.
    topic_budget: Mutex<Budget>,
    ttl: Duration,
    is_stale: AtomicBool,
    restored: Once,
    counter: OnceLock<Counter>,
}

impl Registry {
    /// Whether a remote registry is configured.
    pub fn has_remote(&self) -> bool {
        !self.remotes.is_empty()
    }

    /// If a remote registry has schema ids: the types that its subjects can have.
    pub fn remote_subject_types(&self) -> Option<Vec<Pattern>> {
        self.remotes.iter().find_map(|it| match &it.upstream {
            Upstream::Confluent(client) => Some(client.subjects().patterns()),
            Upstream::Gts(_) => None,
        })
    }

    /// Asks the remote registries for a type or instance that the catalog lacks, or for a schema id.
    pub async fn fetch(self: &Arc<Self>, id: &IdBuf) -> Result<Fetched, Outage> {
        let mut outcome = Ok(Fetched::Absent);
        for remote in self.remotes.iter().filter(|it| it.may_have(id.as_id())) {
            // A refresh may have added the type since the caller's lookup.
            if has(&self.catalog.load(), id.as_id()) {
                tokio::task::yield_now().await;
                return Ok(Fetched::Found);
            }
            match remote.fetch(self, id).await {
                Ok(Fetched::Found) => return Ok(Fetched::Found),
                Ok(Fetched::Absent) => {}
                outage => outcome = outage,
            }
        }
        // A command reads the disk only now, as it never refreshes what it has.
        if outcome.is_err() && self.remotes.iter().any(Remote::may_restore) {
            self.restore_caches().await;
            if has(&self.catalog.load(), id.as_id()) {
                return Ok(Fetched::Found);
            }
        }
        outcome
    }

    /// Adds what the remote registries' caches have on disk to the catalog, once.
    pub(crate) async fn restore_caches(self: &Arc<Self>) {
        let registry = Arc::clone(self);
        let restore = move || registry.remotes.iter().for_each(|it| it.restore(&registry));
        run_blocking(restore).await.ok();
    }

    /// Marks a type as recently used, which keeps a fetched type in the cache.
    pub(crate) fn mark_used(&self, id: &IdBuf) {
        if let Some(remote) = self.remotes.iter().find(|it| it.cache.touch(id.as_id())) {
            remote.count(if remote.is_stale.load(Ordering::Relaxed) {
                Lookup::Stale
            } else {
                Lookup::Hit
            });
        }
    }

    /// Calls `counter` with the result of each cache lookup.
    pub(crate) fn on_cache(&self, counter: impl Fn(Lookup) + Send + Sync + 'static) {
        let counter: Counter = Arc::new(counter);
        for remote in &self.remotes {
            remote.counter.get_or_init(|| Arc::clone(&counter));
        }
    }
}

impl Remote {
    /// The clients of `confluent.url` and of `remote`, in the order that they are asked.
    pub(super) fn all(config: &RegistryConfig, faults: &mut Faults) -> Vec<Self> {
        let confluent = config.confluent.remote().map(|remote| {
            let client = ConfluentClient::new(&remote, config.confluent.subjects.clone())?;
            Self::new(&remote, Upstream::Confluent(client))
        });
        let gts = config.remote.as_ref();
        let gts = gts.map(|remote| Self::new(remote, Upstream::Gts(Server::new(remote)?)));
        let both = confluent.into_iter().chain(gts);
        both.filter_map(|remote| faults.take(remote)).collect()
    }

    fn new(config: &RemoteConfig, upstream: Upstream) -> Result<Self, Fault> {
        let lookups = moka::future::Cache::builder()
            .max_capacity(MAX_ABSENT_IDS)
            .time_to_live(config.negative_ttl.min(config.ttl).0)
            .build();
        Ok(Self {
            upstream,
            lookups,
            cache: Arc::new(Cache::new(config, &config.root()?)),
            budget: Mutex::new(Budget::new(Instant::now())),
            topic_budget: Mutex::new(Budget::new(Instant::now())),
            ttl: config.ttl.0,
            is_stale: AtomicBool::new(false),
            restored: Once::new(),
            counter: OnceLock::new(),
        })
    }

    fn may_have(&self, id: Id<'_>) -> bool {
        let is_schema_id = SchemaRequest::of(id).is_some();
        match &self.upstream {
            Upstream::Gts(_) => !is_schema_id,
            Upstream::Confluent(client) => is_schema_id || client.subject_of(id).is_some(),
        }
    }

    async fn fetch(&self, registry: &Arc<Registry>, id: &IdBuf) -> Result<Fetched, Outage> {
        let outcome = self
            .lookups
            .try_get_with_by_ref(id, Box::pin(self.look_up(registry, id)))
            .await;
        self.count(match outcome {
            Ok(Fetched::Found) => Lookup::Miss,
            Ok(Fetched::Absent) => Lookup::Absent,
            Err(_) => Lookup::Error,
        });
        if matches!(outcome, Ok(Fetched::Found)) {
            self.lookups.invalidate(id).await;
        }
        outcome.map_err(Arc::unwrap_or_clone)
    }

    fn count(&self, lookup: Lookup) {
        if let Some(counter) = self.counter.get() {
            counter(lookup);
        }
    }

    fn may_restore(&self) -> bool {
        self.cache.disk.is_some() && !self.restored.is_completed()
    }

    fn restore(&self, registry: &Registry) {
        let Some(disk) = &self.cache.disk else { return };
        self.restored.call_once(|| {
            let (mut families, mapped) = (disk.read(), |it: &Definition| self.is_mapped(it));
            families.retain(|family| family.definitions.values().all(|it| mapped(it)));
            self.cache.publish(registry, families);
        });
    }

    /// Whether the definition has the type that `subjects` gives it now.
    fn is_mapped(&self, definition: &Definition) -> bool {
        match (&self.upstream, &definition.subject) {
            (Upstream::Confluent(client), Some(place)) => {
                let now = client.subjects().type_id(&place.subject, place.version);
                now.is_ok_and(|id| id == definition.id)
            }
            _ => true,
        }
    }
}

fn definition<'a>(catalog: &'a Catalog, id: Id<'_>) -> Option<&'a Arc<Definition>> {
    match id.is_type() {
        true => catalog.resolve(id).map(|found| found.definition()),
        false => catalog.instance(id).map(|found| found.definition()),
    }
}

/// Whether the catalog answers a request for `id`.
fn has(catalog: &Catalog, id: Id<'_>) -> bool {
    match SchemaRequest::of(id) {
        Some(request) => request.topic.is_none() && !catalog.with_schema_id(request.id).is_empty(),
        None => definition(catalog, id).is_some(),
    }
}
