//! The schema registry. A [`Registry`] joins folders, a store for API writes and a remote registry
//! into one catalog, and admits to it only what keeps the guarantees of the types already there.

mod address;
mod admission;
mod error;
mod folder;
pub mod limits;
mod publish;
mod remote;
pub mod settings;
mod state;
mod store;
#[cfg(test)]
mod tests;
mod transaction;
mod view;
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
pub use transaction::{OnFault, Transaction};
pub use view::{Entity, Place, RegistryState};

/// Finds the warnings that the rest of the gateway has about the chosen types of a catalog.
type Review = Arc<dyn Fn(&Catalog, &Chosen<'_>) -> Vec<Fault> + Send + Sync>;
type Chosen<'a> = dyn Fn(Id<'_>) -> bool + 'a;
type Listener = Box<dyn Fn(Catalog) + Send + Sync>;

/// The types and instances that a gateway knows.
pub struct Registry {
    view: ArcSwap<RegistryState>,
    /// The view's catalog, and what was fetched.
    catalog: ArcSwap<Catalog>,
    /// Held while `view` and `catalog` are replaced.
    fetched: Mutex<publish::FetchedDefinitions>,
    /// Its lock puts this process's writes in order.
    store: Option<Arc<tokio::sync::Mutex<Store>>>,
    remote: Option<Remote>,
    listeners: Mutex<Vec<Listener>>,
    review: RwLock<Option<Review>>,
}

/// Folders that were read again and found sound, and are not yet in use.
pub struct StagedReload {
    view: RegistryState,
    warnings: Faults,
}

impl StagedReload {
    pub fn catalog(&self) -> Catalog {
        self.view.catalog.clone()
    }

    pub fn warnings(&self) -> &Faults {
        &self.warnings
    }
}

impl Registry {
    /// Reads the folders and a SQLite store that exists. It writes nothing, and connects to
    /// nothing until [`Self::fetch`] is called.
    pub fn load(config: &RegistryConfig, faults: &mut Faults) -> Arc<Self> {
        let batch = match &config.store {
            Some(StoreConfig::Sqlite(sqlite)) => Database::read(&sqlite.path),
            _ => Ok(Batch::default()),
        };
        let view = RegistryState::build(config, contents(batch, faults), faults);
        Arc::new(Self::new(view, None, faults))
    }

    /// Opens the store for writing, and follows it and the remote registry until it is dropped.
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
        let view = RegistryState::build(config, contents(batch, faults), faults);

        let registry = Arc::new(Self::new(view, store, faults));
        tokio::spawn(writer::follow(Arc::downgrade(&registry)));
        tokio::spawn(remote::keep_fresh(Arc::downgrade(&registry)));
        registry
    }

    fn new(view: RegistryState, store: Option<Store>, faults: &mut Faults) -> Self {
        let remote = view
            .config
            .remote
            .as_ref()
            .and_then(|remote| faults.take(Remote::new(remote)));
        Self {
            catalog: ArcSwap::from_pointee(view.catalog.clone()),
            view: ArcSwap::from_pointee(view),
            fetched: Mutex::default(),
            store: store.map(|store| Arc::new(tokio::sync::Mutex::new(store))),
            remote,
            listeners: Mutex::default(),
            review: RwLock::default(),
        }
    }

    /// Everything that events are judged by, fetched types included.
    pub fn catalog(&self) -> Catalog {
        Catalog::clone(&self.catalog.load())
    }

    pub fn current(&self) -> RegistryState {
        RegistryState::clone(&self.view.load())
    }

    /// Reads the folders again, under the admission settings of `config`. It blocks.
    pub fn reload(&self, config: &RegistryConfig) -> Result<StagedReload, Faults> {
        let mut faults = Faults::default();
        let view = RegistryState::build(config, self.view.load().stored.clone(), &mut faults);
        if faults.has_errors() {
            Err(faults)
        } else {
            Ok(StagedReload {
                view,
                warnings: faults,
            })
        }
    }

    /// Calls `listener` with each new catalog, before the write or fetch that made it is answered.
    pub(crate) fn on_change(&self, listener: impl Fn(Catalog) + Send + Sync + 'static) {
        self.listeners.lock().push(Box::new(listener));
    }

    /// Has `review` look at the catalog before and after a new minor; the writer gets its new warnings.
    pub(crate) fn on_admission(
        &self,
        review: impl Fn(&Catalog, &Chosen<'_>) -> Vec<Fault> + Send + Sync + 'static,
    ) {
        *self.review.write() = Some(Arc::new(review));
    }
}

fn contents(batch: Result<Batch, String>, faults: &mut Faults) -> Contents {
    let contents = batch.and_then(|batch| Contents::default().with(batch));
    faults
        .take(contents.map_err(|cause| Fault::error(format!("the registry's store: {cause}"))))
        .unwrap_or_default()
}

/// Runs work that compiles schemas or waits for a disk where it holds up no event.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, String> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| error.to_string())
}
