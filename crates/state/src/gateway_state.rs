//! [`GatewayState`]: the active snapshot, and everything that outlives a reload.

use std::sync::Arc;

use arc_swap::ArcSwap;
use gts_gateway_engine::Snapshot;
use gts_gateway_policy::{Mode, Policies, Rates};
use gts_gateway_telemetry::{Audit, Telemetry};
use parking_lot::Mutex;

use crate::{Decider, SchemaSource, Sources};

/// Everything that a reload replaces, in one piece.
#[derive(Clone)]
pub(crate) struct ActiveConfig {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) sources: Sources,
}

/// The state that all sources, APIs and commands of one gateway share.
pub struct GatewayState {
    pub(crate) active: ArcSwap<ActiveConfig>,
    /// Locked during a swap, so that a reload and a registration never undo each other.
    swapping: Mutex<()>,
    pub(crate) rates: Rates,
    pub(crate) schemas: Arc<dyn SchemaSource>,
    telemetry: Arc<Telemetry>,
    audit: Audit,
}

impl GatewayState {
    /// The caller calls [`GatewayState::refresh`] whenever `schemas` changes.
    pub fn new(
        snapshot: Snapshot,
        sources: Sources,
        schemas: Arc<dyn SchemaSource>,
        telemetry: Telemetry,
        audit: Audit,
    ) -> Arc<Self> {
        let snapshot = Arc::new(snapshot);
        telemetry.set_snapshot(&snapshot);
        Arc::new(Self {
            active: ArcSwap::from_pointee(ActiveConfig { snapshot, sources }),
            swapping: Mutex::default(),
            rates: Rates::default(),
            schemas,
            telemetry: Arc::new(telemetry),
            audit,
        })
    }

    /// Activates the newest schemas.
    pub fn refresh(&self) {
        self.swap(Clone::clone);
    }

    /// Drops every cached plan, as a change of schemas does.
    pub fn clear_plans(&self) {
        self.swap(|before| ActiveConfig {
            snapshot: before.snapshot.with_catalog(self.schemas.catalog()).into(),
            ..before.clone()
        });
    }

    /// Activates other policies, for a command that asks what would happen under them.
    pub fn replace_policies(&self, policies: Policies) {
        self.swap(|before| ActiveConfig {
            snapshot: before.snapshot.with_policies(policies).into(),
            ..before.clone()
        });
    }

    /// Activates a reloaded configuration. `commit` runs first, and gives the registry its schemas.
    pub fn replace(&self, snapshot: Snapshot, mut sources: Sources, commit: impl FnOnce()) {
        self.swap(|before| {
            commit();
            sources.keep_removed(&before.sources);
            ActiveConfig {
                snapshot: snapshot.into(),
                sources,
            }
        });
    }

    /// Activates the result of `next`, with the newest schemas.
    fn swap(&self, next: impl FnOnce(&ActiveConfig) -> ActiveConfig) {
        let _swapping = self.swapping.lock();
        let mut active = next(&self.active.load());
        let catalog = self.schemas.catalog();
        // A snapshot keeps its cached plans while the schemas stay the same.
        if !catalog.is(active.snapshot.catalog()) {
            active.snapshot = active.snapshot.with_catalog(catalog).into();
        }
        self.telemetry.set_snapshot(&active.snapshot);
        self.active.store(active.into());
    }

    /// The active policies, routes and schemas.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.active.load().snapshot.clone()
    }

    /// The mode of events that come from no source.
    pub fn mode(&self) -> Mode {
        self.active.load().sources.default.mode
    }

    /// The metrics, taps and spans.
    pub fn telemetry(&self) -> &Arc<Telemetry> {
        &self.telemetry
    }

    /// The audit log.
    pub fn audit(&self) -> &Audit {
        &self.audit
    }

    /// The decider for the events of `source`.
    pub fn decider(self: &Arc<Self>, source: &str) -> Decider {
        Decider::new(self.clone(), source)
    }
}
