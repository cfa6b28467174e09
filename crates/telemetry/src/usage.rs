//! Counts which types, minors, principals and routes are in use. Main type: [`Usage`].

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use gts_gateway_engine::{Delivery, Snapshot};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::Principal;
use prometheus::IntCounter;

use crate::families::Families;
use crate::handles::{Handles, address};
use crate::labels::{CappedLabels, Counters, OTHER};
use crate::settings::TelemetryConfig;
use crate::tap_record::{Outcome, VerdictRef};

/// A route, and the types that it casts from and to.
type Cast = (Arc<str>, IdBuf, IdBuf);

pub(super) struct Usage {
    families: Arc<Families>,
    snapshot: ArcSwapOption<Snapshot>,
    types: CappedLabels,
    principals: CappedLabels,
    by_type: Handles<usize, IdBuf, Arc<Counters>>,
    by_principal: Handles<usize, Arc<str>, Arc<Counters>>,
    by_cast: Handles<[usize; 3], Cast, [IntCounter; 2]>,
}

impl Usage {
    pub(super) fn new(config: &TelemetryConfig, families: &Arc<Families>) -> Self {
        for direction in ["up", "down"] {
            families.casts.with_label_values(&[direction]);
        }
        Self {
            families: families.clone(),
            snapshot: ArcSwapOption::empty(),
            types: CappedLabels::new(&families.type_events, config.max_types),
            principals: CappedLabels::new(&families.principal_events, config.max_principals),
            by_type: Handles::default(),
            by_principal: Handles::default(),
            by_cast: Handles::default(),
        }
    }

    pub(super) fn set_snapshot(&self, snapshot: &Arc<Snapshot>) {
        self.principals.create(snapshot.policies().names());
        let types = snapshot.catalog().types().filter(|it| !it.is_abstract());
        self.types.create(types.map(|it| it.id().as_str()));
        self.snapshot.store(Some(snapshot.clone()));
    }

    pub(super) fn registered_types(&self) -> usize {
        self.snapshot
            .load()
            .as_ref()
            .map_or(0, |snapshot| snapshot.catalog().types().count())
    }

    pub(super) fn routed(&self, type_id: Id<'_>) -> Option<u64> {
        self.types.routed(type_id.as_str())
    }

    pub(super) fn count(&self, verdict: &VerdictRef<'_>, events: u64) {
        let outcome = verdict.outcome;
        if !verdict
            .type_id
            .is_some_and(|id| self.count_type(id, outcome, events))
        {
            self.types.other.count(outcome, events);
        }
        if !verdict
            .principal
            .is_some_and(|principal| self.count_principal(principal, outcome, events))
        {
            self.principals.other.count(outcome, events);
        }
    }

    /// Counts the casts and the undelivered routes of one event.
    #[inline]
    pub(super) fn count_routes(&self, verdict: &VerdictRef<'_>) {
        for delivery in verdict.deliveries {
            if let Some(from) = delivery.cast() {
                self.count_cast(delivery, from);
            }
        }
        // A lookup by label is fine here: each of these also writes a dead letter, which costs far
        // more.
        for missed in verdict.undelivered {
            self.families
                .undelivered
                .with_label_values(&[&*missed.route, missed.reason.as_str()])
                .inc();
        }
    }

    /// False if the type is not registered.
    fn count_type(&self, id: &IdBuf, outcome: Outcome, events: u64) -> bool {
        let resolve = || {
            let snapshot = self.snapshot.load();
            let registered = snapshot.as_ref()?.catalog().resolve(id.as_id())?;
            Some((
                id.clone(),
                self.types.counters_for(registered.id().as_str()),
            ))
        };
        self.by_type
            .with(address(id.as_str()), resolve, |counters| {
                counters.count(outcome, events)
            })
    }

    /// False if no policy file names the principal.
    fn count_principal(&self, principal: &Principal, outcome: Outcome, events: u64) -> bool {
        let name = principal.shared_name();
        let resolve = || {
            self.snapshot.load().as_ref()?.policies().configured(name)?;
            Some((name.clone(), self.principals.counters_for(name)))
        };
        self.by_principal.with(address(name), resolve, |counters| {
            counters.count(outcome, events)
        })
    }

    fn count_cast(&self, delivery: &Delivery, from: &IdBuf) {
        let (route, to) = (delivery.route(), delivery.type_id());
        let resolve = || {
            let target = to.as_id().last();
            let direction = if target.minor > from.as_id().last().minor {
                "up"
            } else {
                "down"
            };
            let counters = self.types.counters_for(from.as_str());
            let minor = match counters.name.as_str() {
                OTHER => OTHER.to_owned(),
                _ => format!("v{}.{}", target.major, target.minor.unwrap_or_default()),
            };
            let counters = [
                self.families.casts.with_label_values(&[direction]),
                self.families
                    .type_casts
                    .with_label_values(&[&**route, &counters.name, &minor]),
            ];
            Some(((route.clone(), from.clone(), to.clone()), counters))
        };
        let addresses = [route, from.as_str(), to.as_str()].map(address);
        self.by_cast.with(addresses, resolve, |counters| {
            counters.iter().for_each(IntCounter::inc)
        });
    }
}
