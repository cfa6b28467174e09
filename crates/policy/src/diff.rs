//! What differs between two policy sets: each [`Change`] is one principal's reach of one identifier.

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_id::Id;
use serde::Serialize;

use crate::{Action, Mode, Policies, Principal};

/// For which events a principal may do something with an identifier.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    Never,
    /// For some, by these rules in this order.
    Conditional(Vec<String>),
    Always,
}

#[derive(Debug, Serialize)]
pub struct Change<'a> {
    pub principal: &'a str,
    /// `gains`, `loses`, or `changes` where the conditions differ.
    pub change: &'static str,
    pub action: Action,
    pub id: Id<'a>,
    pub before: Reach,
    pub after: Reach,
}

/// A rule that one set has and the other lacks, or has otherwise.
#[derive(Debug, Serialize)]
pub struct RuleChange<'a> {
    pub role: &'a str,
    pub rule: &'a str,
    pub change: &'static str,
}

impl Policies {
    pub(crate) fn reach(&self, principal: &Principal, action: Action, id: Id<'_>) -> Reach {
        if !matches!(action, Action::Emit | Action::Subscribe) {
            return if self.permits(principal, action, id) {
                Reach::Always
            } else {
                Reach::Never
            };
        }
        let grants = self.grants(principal, action, id);
        let (mut steps, mut may_allow, mut may_deny) = (Vec::new(), false, false);
        for candidate in grants.candidates() {
            let rule = &candidate.rule;
            if action == Action::Emit && rule.is_deny() && rule.mode == Some(Mode::Shadow) {
                continue;
            }
            if rule.has_predicates() && !candidate.is_unevaluable {
                (may_allow, may_deny) = (may_allow || !rule.is_deny(), may_deny || rule.is_deny());
                let supplied = rule
                    .supplied()
                    .map(|name| format!("; {name} is {}", principal.shown(name)));
                steps.push(format!(
                    "{} if {}{}",
                    rule.effect,
                    rule.conditions().join(" and "),
                    supplied.collect::<String>()
                ));
            } else if rule.is_deny() {
                break;
            } else {
                steps.push("allow otherwise".to_owned());
                return if may_deny {
                    Reach::Conditional(steps)
                } else {
                    Reach::Always
                };
            }
        }
        if may_allow {
            Reach::Conditional(steps)
        } else {
            Reach::Never
        }
    }

    /// What each principal of either set gains and loses of `ids` in `new`.
    pub fn changes<'a>(&'a self, new: &'a Self, ids: &[Id<'a>]) -> Vec<Change<'a>> {
        let mut changes = Vec::new();
        for principal in self.names().chain(new.names()).collect::<BTreeSet<_>>() {
            let (was, is) = (self.principal(principal), new.principal(principal));
            for (action, &id) in Action::ALL
                .into_iter()
                .flat_map(|action| ids.iter().map(move |id| (action, id)))
            {
                let (before, after) = (self.reach(&was, action, id), new.reach(&is, action, id));
                let change = match (&before, &after) {
                    _ if before == after => continue,
                    (Reach::Never, _) | (_, Reach::Always) => "gains",
                    (_, Reach::Never) | (Reach::Always, _) => "loses",
                    _ => "changes",
                };
                changes.push(Change {
                    principal,
                    change,
                    action,
                    id,
                    before,
                    after,
                });
            }
        }
        changes
    }

    /// The rules that differ, which also bear on tokens' principals and on types not yet registered.
    pub fn rule_changes<'a>(&'a self, new: &'a Self) -> Vec<RuleChange<'a>> {
        let contents = |set: &'a Self| {
            set.rules()
                .map(|rule| ((&*rule.role, &*rule.id), rule.content()))
                .collect::<BTreeMap<_, _>>()
        };
        let (before, after) = (contents(self), contents(new));
        let keys: BTreeSet<_> = before.keys().chain(after.keys()).collect();
        let change =
            |key @ &(role, rule): &(&'a str, &'a str)| match (before.get(key), after.get(key)) {
                (was, is) if was == is => None,
                (None, _) => Some(RuleChange {
                    role,
                    rule,
                    change: "added",
                }),
                (_, None) => Some(RuleChange {
                    role,
                    rule,
                    change: "removed",
                }),
                _ => Some(RuleChange {
                    role,
                    rule,
                    change: "changed",
                }),
            };
        keys.into_iter().filter_map(change).collect()
    }
}
