//! The schema registry. A [`Registry`] merges folders, a store for API writes and a remote registry
//! into one catalog. It accepts only changes that keep the guarantees of the existing types.

mod address;
mod admission;
pub mod confluent;
mod error;
mod folder;
pub mod library;
mod lifecycle;
pub mod limits;
mod publish;
mod remote;
mod schema_source;
pub mod settings;
mod state;
mod store;
#[cfg(test)]
mod tests;
mod transaction;
mod writer;

use std::sync::Arc;

use arc_swap::ArcSwap;
use gts_gateway_document::{Fault, Faults};
use gts_gateway_id::Id;
use gts_gateway_schema::Catalog;
use parking_lot::{Mutex, RwLock};

use crate::settings::{RegistryConfig, StoreConfig};
use remote::Remote;
use store::{Batch, Contents, Database, Store};

pub use address::{Address, locate};
pub use error::WriteError;
pub use folder::read_file;
pub use lifecycle::{DEPRECATED, WITHDRAWN};
pub use remote::{ConfluentClient, Outage};
pub use state::{Entity, Place, RegistryState};
pub use transaction::{OnFault, Transaction, WriteOptions};

/// Returns the gateway's own warnings, such as failing casts, about the selected types of a
/// catalog.
type WarningHook = Arc<dyn Fn(&Catalog, &TypeFilter<'_>) -> Vec<Fault> + Send + Sync>;
type TypeFilter<'a> = dyn Fn(Id<'_>) -> bool + 'a;
type Listener = Box<dyn Fn(Catalog) + Send + Sync>;

/// The types and instances that a gateway knows.
pub struct Registry {
    state: ArcSwap<RegistryState>,
    /// The state's catalog plus the fetched definitions.
    catalog: ArcSwap<Catalog>,
    /// Locked while `state` and `catalog` are replaced.
    fetched: Mutex<publish::FetchedDefinitions>,
    /// The lock serializes this process's writes.
    store: Option<Arc<tokio::sync::Mutex<Store>>>,
    remotes: Vec<Remote>,
    /// When the last successful read of the store began.
    last_read: Mutex<Option<std::time::Instant>>,
    listeners: Mutex<Vec<Listener>>,
    hook: RwLock<Option<WarningHook>>,
}

/// The result of a successful reload, before [`Registry::commit`] applies it.
pub struct StagedReload {
    state: RegistryState,
    warnings: Faults,
}

impl StagedReload {
    /// The reloaded catalog, without fetched types.
    pub fn catalog(&self) -> Catalog {
        self.state.catalog.clone()
    }

    /// The warnings from the reload.
    pub fn warnings(&self) -> &Faults {
        &self.warnings
    }
}

impl Registry {
    /// Reads the folders, and the SQLite store if it exists. It writes nothing, and connects to
    /// nothing until [`Self::fetch`] is called.
    pub fn load(config: &RegistryConfig, faults: &mut Faults) -> Arc<Self> {
        let batch = match &config.store {
            Some(StoreConfig::Sqlite(sqlite)) => Database::read(&sqlite.path),
            _ => Ok(Batch::default()),
        };
        let state = RegistryState::build(config, contents(config, batch, faults), faults);
        Arc::new(Self::new(state, None, faults))
    }

    /// Opens the store for writing. Polls it and the remote registry until the registry is dropped.
    pub async fn open(config: &RegistryConfig, faults: &mut Faults) -> Arc<Self> {
        let (store, batch) = match &config.store {
            None => (None, Ok(Batch::default())),
            Some(store) => match Store::open(store).await {
                Ok(store) => {
                    let batch = store.since(0).await;
                    (Some(store), batch)
                }
                Err(cause) => (None, Err(cause)),
            },
        };
        let state = RegistryState::build(config, contents(config, batch, faults), faults);

        let registry = Arc::new(Self::new(state, store, faults));
        tokio::spawn(writer::poll_store(Arc::downgrade(&registry)));
        registry.restore_caches().await;
        remote::start_refreshing(&registry);
        registry
    }

    fn new(state: RegistryState, store: Option<Store>, faults: &mut Faults) -> Self {
        let remotes = Remote::all(&state.config, faults);
        Self {
            catalog: ArcSwap::from_pointee(state.catalog.clone()),
            state: ArcSwap::from_pointee(state),
            fetched: Mutex::default(),
            store: store.map(|store| Arc::new(tokio::sync::Mutex::new(store))),
            remotes,
            last_read: Mutex::default(),
            listeners: Mutex::default(),
            hook: RwLock::default(),
        }
    }

    /// The catalog that events are validated against, including fetched types.
    pub fn catalog(&self) -> Catalog {
        Catalog::clone(&self.catalog.load())
    }

    /// The current state of the folders and the store.
    pub fn current(&self) -> RegistryState {
        RegistryState::clone(&self.state.load())
    }

    /// Reads the folders again, under the admission settings of `config`. It blocks.
    pub fn reload(&self, config: &RegistryConfig) -> Result<StagedReload, Faults> {
        let mut faults = Faults::default();
        let state = RegistryState::build(config, self.state.load().stored.clone(), &mut faults);
        if faults.has_errors() {
            Err(faults)
        } else {
            Ok(StagedReload {
                state,
                warnings: faults,
            })
        }
    }

    /// Calls `listener` with each new catalog, before the write or fetch that made it returns.
    pub(crate) fn on_change(&self, listener: impl Fn(Catalog) + Send + Sync + 'static) {
        self.listeners.lock().push(Box::new(listener));
    }

    /// Runs `hook` on the catalog before and after a new minor. The writer gets the new warnings.
    pub(crate) fn on_admission(
        &self,
        hook: impl Fn(&Catalog, &TypeFilter<'_>) -> Vec<Fault> + Send + Sync + 'static,
    ) {
        *self.hook.write() = Some(Arc::new(hook));
    }
}

fn contents(
    config: &RegistryConfig,
    batch: Result<Batch, String>,
    faults: &mut Faults,
) -> Contents {
    if let Some(StoreConfig::Sqlite(sqlite)) = &config.store
        && sqlite.path.metadata().is_ok_and(|file| file.len() == 0)
    {
        let fault = Fault::warning("the registry's store has no bytes, so it holds no type");
        faults.push(
            fault
                .in_file(&sqlite.path)
                .help("restore it from a backup, or delete it"),
        );
    }
    let contents = batch.and_then(|batch| Contents::default().with(batch));
    faults
        .take(contents.map_err(|cause| Fault::error(format!("the registry's store: {cause}"))))
        .unwrap_or_default()
}

/// Runs schema compilation or disk I/O on a blocking thread, so that it delays no event.
async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, String> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| error.to_string())
}
