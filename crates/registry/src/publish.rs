//! How a [`Registry`] replaces its view and its catalog, after a write, a reload or a fetch.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Catalog, Definition};

use crate::store::Contents;
use crate::{Registry, RegistryState, StagedReload};

/// What was fetched from the remote registry and is in the catalog.
pub(super) type FetchedDefinitions = HashMap<IdBuf, Arc<Definition>>;

impl Registry {
    /// Puts reloaded folders to use, with what was written meanwhile. The listeners are not called.
    pub fn commit(&self, staged: StagedReload) -> Catalog {
        let fetched = self.fetched.lock();
        let view = following(&staged.view, self.view.load().stored.clone());
        self.replace(view, &fetched);
        self.catalog()
    }

    /// Publishes the view that a stored transaction ended with.
    pub(super) fn publish_written(&self, view: RegistryState) {
        let fetched = self.fetched.lock();
        let current = self.view.load_full();
        let was_reloaded = current.revision != view.revision;
        self.replace(
            if was_reloaded {
                following(&current, view.stored)
            } else {
                view
            },
            &fetched,
        );
        drop(fetched);
        self.notify();
    }

    /// Publishes what other processes wrote.
    pub(super) fn publish_stored(&self, stored: Contents) {
        let fetched = self.fetched.lock();
        self.replace(following(&self.view.load(), stored), &fetched);
        drop(fetched);
        self.notify();
    }

    /// Adds what is new or changed among `definitions`. What is registered here comes first.
    pub(super) fn publish_fetched(&self, mut definitions: Vec<Arc<Definition>>) {
        let mut fetched = self.fetched.lock();
        let view = self.view.load();
        definitions.retain(|definition| {
            view.entity(definition.id.as_str()).is_none()
                && fetched
                    .get(&definition.id)
                    .is_none_or(|known| !known.same_content(definition))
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
            .store(Arc::new(with_fetched(&self.view.load(), &fetched)));
        drop(fetched);
        self.notify();
    }

    fn replace(&self, mut view: RegistryState, fetched: &FetchedDefinitions) {
        view.revision = self.view.load().revision + 1;
        self.catalog.store(Arc::new(with_fetched(&view, fetched)));
        self.view.store(Arc::new(view));
    }

    /// The catalog is read under the listeners' lock, so none of them sees an older one after a newer.
    fn notify(&self) {
        for listener in self.listeners.lock().iter() {
            listener(self.catalog());
        }
    }
}

fn following(view: &RegistryState, stored: Contents) -> RegistryState {
    let mut faults = Faults::default();
    let view = view.following(stored, &mut faults);
    log_errors(
        &faults,
        "the store and this gateway's folders disagree; the folders' version serves",
    );
    view
}

fn with_fetched(view: &RegistryState, fetched: &FetchedDefinitions) -> Catalog {
    let absent_here = fetched
        .values()
        .filter(|definition| view.entity(definition.id.as_str()).is_none());
    view.catalog
        .extend(absent_here.cloned(), &mut Faults::default())
}

fn log_errors(faults: &Faults, what: &str) {
    for fault in faults.iter().filter(|fault| fault.is_error()) {
        tracing::warn!(%fault, "{what}");
    }
}
