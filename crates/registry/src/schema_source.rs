//! Makes a [`Registry`] the [`SchemaSource`] of a gateway.

use std::sync::Arc;

use gts_gateway_engine::cast_faults;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::Catalog;
use gts_gateway_state::{Fetch, GatewayState, SchemaSource};

use crate::Registry;

impl Registry {
    /// Sends each new catalog to `state`, and warns writers about route casts that can fail.
    pub fn attach(&self, state: &Arc<GatewayState>) {
        let lookups = state.telemetry().schema_cache();
        self.on_cache(move |lookup| lookups.count(lookup));
        let weak = Arc::downgrade(state);
        self.on_admission(move |catalog, filter| {
            let hook = |state: Arc<GatewayState>| {
                cast_faults(&state.snapshot().with_catalog(catalog.clone()), filter)
            };
            weak.upgrade().map(hook).unwrap_or_default()
        });
        let weak = Arc::downgrade(state);
        self.on_change(move |_| {
            if let Some(state) = weak.upgrade() {
                state.refresh();
                state.snapshot().forget_answers();
            }
        });
        state.refresh();
    }
}

impl SchemaSource for Registry {
    fn catalog(&self) -> Catalog {
        Self::catalog(self)
    }

    fn has_remote(&self) -> bool {
        Self::has_remote(self)
    }

    fn mark_used(&self, type_id: &IdBuf) {
        Self::mark_used(self, type_id);
    }

    fn fetch(self: Arc<Self>, id: &IdBuf) -> Fetch<'_> {
        Box::pin(async move {
            Self::fetch(&self, id)
                .await
                .map_err(|outage| outage.to_string())
        })
    }
}
