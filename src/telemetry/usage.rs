//! Counts which types, minors, principals and routes are in use. Main type: [`Usage`].

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use prometheus::IntCounter;

use super::families::Families;
use super::handles::{Handles, address};
use super::roster::{OTHER, Roster, Tally};
use super::sighting::{Fate, Subject};
use crate::config::telemetry::TelemetryConfig;
use crate::engine::{Delivery, Snapshot};
use crate::id::{Id, IdBuf};
use crate::policy::Principal;

/// A route, and the types that it casts from and to.
type Cast = (Arc<str>, IdBuf, IdBuf);

pub(super) struct Usage {
    families: Arc<Families>,
    snapshot: ArcSwapOption<Snapshot>,
    types: Roster,
    principals: Roster,
    by_type: Handles<usize, IdBuf, Arc<Tally>>,
    by_principal: Handles<usize, Arc<str>, Arc<Tally>>,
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
            types: Roster::new(&families.type_events, config.max_types),
            principals: Roster::new(&families.principal_events, config.max_principals),
            by_type: Handles::default(),
            by_principal: Handles::default(),
            by_cast: Handles::default(),
        }
    }

    pub(super) fn serving(&self, snapshot: &Arc<Snapshot>) {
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

    pub(super) fn count(&self, subject: &Subject<'_>) {
        let fate = subject.fate;
        if !subject.type_id.is_some_and(|id| self.count_type(id, fate)) {
            self.types.other.count(fate);
        }
        if !subject
            .principal
            .is_some_and(|principal| self.count_principal(principal, fate))
        {
            self.principals.other.count(fate);
        }
        for delivery in subject.deliveries {
            if let Some(from) = delivery.cast() {
                self.count_cast(delivery, from);
            }
        }
        // Each of these costs a dead letter, beside which a lookup by name is nothing.
        for missed in subject.undelivered {
            self.families
                .undelivered
                .with_label_values(&[&*missed.route, missed.reason.as_str()])
                .inc();
        }
    }

    /// False if the type is not registered.
    fn count_type(&self, id: &IdBuf, fate: Fate) -> bool {
        let resolve = || {
            let snapshot = self.snapshot.load();
            let registered = snapshot.as_ref()?.catalog().resolve(id.as_id())?;
            Some((id.clone(), self.types.admit(registered.id().as_str())))
        };
        self.by_type
            .with(address(id.as_str()), resolve, |tally| tally.count(fate))
    }

    /// False if no policy file names the principal.
    fn count_principal(&self, principal: &Principal, fate: Fate) -> bool {
        let name = principal.shared_name();
        let resolve = || {
            self.snapshot.load().as_ref()?.policies().configured(name)?;
            Some((name.clone(), self.principals.admit(name)))
        };
        self.by_principal
            .with(address(name), resolve, |tally| tally.count(fate))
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
            let tally = self.types.admit(from.as_str());
            let minor = match tally.name.as_str() {
                OTHER => OTHER.to_owned(),
                _ => format!("v{}.{}", target.major, target.minor.unwrap_or_default()),
            };
            let counters = [
                self.families.casts.with_label_values(&[direction]),
                self.families
                    .type_casts
                    .with_label_values(&[&**route, &tally.name, &minor]),
            ];
            Some(((route.clone(), from.clone(), to.clone()), counters))
        };
        let addresses = [route, from.as_str(), to.as_str()].map(address);
        self.by_cast.with(addresses, resolve, |counters| {
            counters.iter().for_each(IntCounter::inc)
        });
    }
}
