//! Replaces the state and the catalog of a [`Registry`] after a write, a reload or a fetch.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Catalog, Definition};

use crate::store::Contents;
use crate::{Registry, RegistryState, StagedReload};

/// The definitions in the catalog that came from the remote registry.
pub(super) type FetchedDefinitions = HashMap<IdBuf, Arc<Definition>>;

impl Registry {
    /// Applies a reload, keeping the writes made since it was staged. The listeners are not called.
    pub fn commit(&self, staged: StagedReload) -> Catalog {
        let fetched = self.fetched.lock();
        let state = with_stored(&staged.state, self.state.load().stored.clone());
        self.replace(state, &fetched);
        self.catalog()
    }

    /// Publishes the state that results from a stored transaction.
    pub(super) fn publish_written(&self, state: RegistryState) {
        let fetched = self.fetched.lock();
        let current = self.state.load_full();
        let was_reloaded = current.revision != state.revision;
        self.replace(
            if was_reloaded {
                with_stored(&current, state.stored)
            } else {
                state
            },
            &fetched,
        );
        drop(fetched);
        self.notify();
    }

    /// Publishes what other processes wrote.
    pub(super) fn publish_stored(&self, stored: Contents) {
        let fetched = self.fetched.lock();
        self.replace(with_stored(&self.state.load(), stored), &fetched);
        drop(fetched);
        self.notify();
    }

    /// Adds the new or changed `definitions`. A locally registered definition takes priority.
    pub(super) fn publish_fetched(&self, mut definitions: Vec<Arc<Definition>>) {
        let mut fetched = self.fetched.lock();
        let state = self.state.load();
        definitions.retain(|definition| {
            serves(&state, definition)
                && fetched.get(&definition.id).is_none_or(|known| {
                    !known.same_content(definition)
                        || known.lifecycle != definition.lifecycle
                        || known.subject != definition.subject
                })
        });
        if definitions.is_empty() {
            return;
        }
        fetched.extend(
            definitions
                .iter()
                .map(|definition| (definition.id.clone(), Arc::clone(definition))),
        );
        let mut faults = Faults::default();
        self.catalog.store(Arc::new(
            self.catalog.load().extend(definitions, &mut faults),
        ));
        drop(fetched);
        log_errors(
            &faults,
            "a fetched type or instance is faulty, and passes no event",
        );
        self.notify();
    }

    /// Drops every fetched definition but those that `wanted` names.
    pub(super) fn retain_fetched(&self, wanted: impl FnOnce() -> HashSet<IdBuf>) {
        let mut fetched = self.fetched.lock();
        let wanted = wanted();
        fetched.retain(|id, _| wanted.contains(id));
        self.catalog
            .store(Arc::new(with_fetched(&self.state.load(), &fetched)));
        drop(fetched);
        self.notify();
    }

    fn replace(&self, mut state: RegistryState, fetched: &FetchedDefinitions) {
        state.revision = self.state.load().revision + 1;
        self.catalog.store(Arc::new(with_fetched(&state, fetched)));
        self.state.store(Arc::new(state));
    }

    /// Reads the catalog under the listeners' lock, so that no listener sees catalogs out of order.
    pub(super) fn notify(&self) {
        for listener in self.listeners.lock().iter() {
            listener(self.catalog());
        }
    }
}

fn with_stored(state: &RegistryState, stored: Contents) -> RegistryState {
    let mut faults = Faults::default();
    let state = state.with_stored(stored, &mut faults);
    log_errors(
        &faults,
        "the store and this gateway's folders disagree; the folders' version serves",
    );
    state
}

/// Whether a fetched definition goes into the catalog: none is registered here, or it is the same
/// and brings a schema id.
fn serves(state: &RegistryState, fetched: &Definition) -> bool {
    state.entity(fetched.id.as_str()).is_none_or(|own| {
        let own = &own.definition;
        own.subject.is_none() && fetched.subject.is_some() && own.same_text(fetched)
    })
}

fn with_fetched(state: &RegistryState, fetched: &FetchedDefinitions) -> Catalog {
    let absent_here = fetched.values().filter(|it| serves(state, it));
    state
        .catalog
        .extend(absent_here.cloned(), &mut Faults::default())
}

fn log_errors(faults: &Faults, what: &str) {
    for fault in faults.iter().filter(|fault| fault.is_error()) {
        tracing::warn!(%fault, "{what}");
    }
}
