//! The paths that rules and routes read. A binary event is decoded only that far.

use gts_gateway_schema::Selection;

use super::TypePlan;
use super::route::partition_key;
use crate::Snapshot;

impl Snapshot {
    /// The path of each predicate and each `{@path}`, whichever types it applies to.
    pub(crate) fn selection(&self) -> &Selection {
        self.plans.selection.get_or_init(|| {
            let mut selection = Selection::default();
            let of_rules = self.policies().rules().flat_map(|rule| rule.paths());
            let of_routes = self.routes().iter().flat_map(|route| route.paths());
            of_rules.chain(of_routes).for_each(|it| selection.add(it));
            let keys = self
                .catalog()
                .instances()
                .filter_map(|it| partition_key(it));
            keys.for_each(|it| selection.add(&it));
            selection
        })
    }
}

impl TypePlan {
    /// The part of [`Snapshot::selection`] that the type's events can have.
    #[inline]
    pub(crate) fn selection(&self, snapshot: &Snapshot) -> &Selection {
        self.selection.get_or_init(|| {
            let narrowed = self
                .schema
                .as_ref()
                .map(|it| it.narrow(snapshot.selection()));
            narrowed.unwrap_or_default()
        })
    }
}
