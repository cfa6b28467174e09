//! [`Live`]: the snapshot in force, and all that outlives a reload.

use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Judge, load::Rulebook, load_offline};
use crate::{
    config::{Config, Signature},
    engine::{self, Snapshot},
    fault::Faults,
    id::IdBuf,
    policy::{Mode, Rates},
    registry::Registry,
    telemetry::{Audit, Telemetry},
};

/// The keys of a source that bear on a decision.
#[derive(Clone, Default)]
pub(super) struct Terms {
    pub(super) mode: Mode,
    pub(super) default_type: Option<IdBuf>,
    pub(super) signature: Signature,
}

/// All that a reload swaps, in one piece.
#[derive(Clone)]
pub(super) struct InForce {
    pub(super) snapshot: Arc<Snapshot>,
    sources: HashMap<String, Terms>,
    /// For a command, or a dead letter whose source is gone.
    elsewhere: Terms,
}

impl InForce {
    pub(super) fn terms(&self, source: &str) -> &Terms {
        self.sources.get(source).unwrap_or(&self.elsewhere)
    }

    /// A source that `config` no longer has runs until a restart, and keeps its terms from `before`.
    fn new(snapshot: Snapshot, config: &Config, before: Option<&Self>) -> Self {
        let mut sources = before
            .map(|before| before.sources.clone())
            .unwrap_or_default();
        sources.extend(config.sources.iter().map(|(name, source)| {
            let mode = source.mode.unwrap_or(config.mode);
            (
                name.clone(),
                Terms {
                    mode,
                    default_type: source.default_type.clone(),
                    signature: source.signature,
                },
            )
        }));
        Self {
            snapshot: snapshot.into(),
            sources,
            elsewhere: Terms {
                mode: config.mode,
                ..Terms::default()
            },
        }
    }
}

/// What every source, API and command of one gateway shares.
pub(crate) struct Live {
    pub(super) in_force: ArcSwap<InForce>,
    /// Held for a swap, so that a reload and a registration never undo each other.
    swapping: Mutex<()>,
    pub(super) rates: Rates,
    registry: Arc<Registry>,
    telemetry: Arc<Telemetry>,
    audit: Audit,
}

impl Live {
    fn new(
        config: &Config,
        snapshot: Snapshot,
        registry: Arc<Registry>,
        audit: Audit,
    ) -> Result<Arc<Self>, Faults> {
        let telemetry = Arc::new(Telemetry::new(&config.telemetry)?);
        let in_force = ArcSwap::from_pointee(InForce::new(snapshot, config, None));
        let live = Arc::new(Self {
            in_force,
            swapping: Mutex::default(),
            rates: Rates::default(),
            registry,
            telemetry,
            audit,
        });
        live.follow_registry();
        Ok(live)
    }

    /// For a command: loads as `check` does, and writes no audit log.
    pub(crate) fn offline(config: &Config) -> Result<Arc<Self>, Faults> {
        let mut faults = Faults::default();
        let (snapshot, registry) = load_offline(config, &mut faults);
        faults.into_result()?;
        Self::new(config, snapshot, registry, Audit::default())
    }

    /// For a command that moves events: with the registry's store and the audit log, as `run` has them.
    pub(crate) async fn online(config: &Config) -> Result<Arc<Self>, Faults> {
        let mut faults = Faults::default();
        Self::open(config, Rulebook::read(config, config, &mut faults), faults).await
    }

    /// Opens the registry and the audit log. Warnings, those in `faults` too, go to the log.
    pub(crate) async fn open(
        config: &Config,
        rulebook: Rulebook,
        mut faults: Faults,
    ) -> Result<Arc<Self>, Faults> {
        let registry = Registry::open(&config.registry, &mut faults).await;
        let snapshot = rulebook.bind(
            config,
            registry.catalog(),
            registry.has_remote(),
            &mut faults,
        );
        faults.into_result()?.log();
        Self::new(
            config,
            snapshot,
            registry,
            Audit::open(config.audit.as_ref())?,
        )
    }

    fn follow_registry(self: &Arc<Self>) {
        let weak: Weak<Self> = Arc::downgrade(self);
        let reviewer = weak.clone();
        let lookups = self.telemetry.schema_cache();
        self.registry.on_cache(move |lookup| lookups.count(lookup));
        self.registry.on_admission(move |catalog, chosen| {
            let review = |live: Arc<Self>| {
                engine::cast_faults(&live.snapshot().with_catalog(catalog.clone()), chosen)
            };
            reviewer.upgrade().map(review).unwrap_or_default()
        });
        self.registry
            .on_change(move |_| weak.upgrade().iter().for_each(|live| live.refresh()));
        self.refresh();
    }

    /// Puts the registry's newest schemas into force.
    fn refresh(&self) {
        self.swap(Clone::clone);
    }

    /// Forgets every plan, as a change of schemas does.
    #[cfg(feature = "internals")]
    pub(crate) fn forget(&self) {
        self.swap(|before| InForce {
            snapshot: before.snapshot.with_catalog(self.registry.catalog()).into(),
            ..before.clone()
        });
    }

    /// Puts what `next` makes into force, over the registry's newest schemas.
    fn swap(&self, next: impl FnOnce(&InForce) -> InForce) {
        let _swapping = self.swapping.lock();
        let mut in_force = next(&self.in_force.load());
        let catalog = self.registry.catalog();
        // Over the same schemas a snapshot keeps the plans that it has made.
        if !catalog.is(in_force.snapshot.catalog()) {
            in_force.snapshot = in_force.snapshot.with_catalog(catalog).into();
        }
        self.telemetry.serving(&in_force.snapshot);
        self.in_force.store(in_force.into());
    }

    /// Swaps in a reloaded set. `commit` runs first, and makes its schemas the registry's.
    pub(super) fn replace(&self, snapshot: Snapshot, config: &Config, commit: impl FnOnce()) {
        self.swap(|before| {
            commit();
            InForce::new(snapshot, config, Some(before))
        });
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.in_force.load().snapshot.clone()
    }

    /// The mode of events that come by no source.
    pub(crate) fn mode(&self) -> Mode {
        self.in_force.load().elsewhere.mode
    }

    pub(crate) fn registry(&self) -> &Arc<Registry> {
        &self.registry
    }

    pub(crate) fn telemetry(&self) -> &Arc<Telemetry> {
        &self.telemetry
    }

    pub(crate) fn audit(&self) -> &Audit {
        &self.audit
    }

    /// The judge of one source's events.
    pub(crate) fn source(self: &Arc<Self>, name: &str) -> Arc<Judge> {
        Arc::new(Judge::new(self.clone(), name))
    }
}
