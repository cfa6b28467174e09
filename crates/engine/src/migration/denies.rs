//! [`MigratedDenies`]: the denies that a migrated event must pass.

use gts_gateway_event::Attributes;
use gts_gateway_policy::{Combine, Grants, Rule};

/// A principal's denies with predicates on the type that an event becomes. The allows beside them
/// count only where the most specific rule decides.
pub(crate) struct MigratedDenies {
    /// Those that also match the type as sent, and so may name the fields of either.
    shared: Grants,
    /// The others, which name only the target's fields.
    own: Grants,
}

impl MigratedDenies {
    /// `None` if the rules on the `target` have no such deny.
    pub(crate) fn new(sent: &Grants, target: &Grants, combine: Combine) -> Option<Self> {
        let is_deny = |rule: &Rule| rule.is_deny() && rule.has_predicates();
        let is_shared = |rule: &Rule| sent.rules().any(|other| std::ptr::eq(&**other, rule));
        let choose = |shared: bool| {
            let keep = |rule: &Rule| !rule.is_deny() || is_deny(rule) && is_shared(rule) == shared;
            Grants::default().joined(target, combine, keep)
        };
        target.rules().any(|rule| is_deny(rule)).then(|| Self {
            shared: choose(true),
            own: choose(false),
        })
    }

    /// Each set of rules, with the values that it is to judge.
    pub(crate) fn with<'a>(&self, attributes: Attributes<'a>) -> [(&Grants, Attributes<'a>); 2] {
        let own = match attributes {
            Attributes::Migrated { migrated, .. } => Attributes::Of(migrated),
            _ => Attributes::Unknown,
        };
        [(&self.shared, attributes), (&self.own, own)]
    }
}
