//! Compares two policy sets. A [`Change`] is a difference in one principal's access to one
//! identifier.

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_id::Id;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::{Action, Mode, Policies, Principal};

/// The events of an identifier for which a principal may do an action.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    /// For none.
    Never,
    /// For some, by these rules in this order.
    Conditional(Vec<String>),
    /// For all.
    Always,
}

/// A difference in what one principal may do with one identifier.
#[derive(Debug, Serialize)]
pub struct Change<'a> {
    /// The principal's name.
    pub principal: &'a str,
    /// `gains`, `loses`, or `changes` where the conditions differ.
    pub change: &'static str,
    /// The action.
    pub action: Action,
    /// The identifier.
    pub id: Id<'a>,
    /// The access under the old set.
    pub before: Access,
    /// The access under the new set.
    pub after: Access,
}

/// A rule that was added, removed or changed.
#[derive(Debug, Serialize)]
pub struct RuleChange<'a> {
    /// The role that has the rule.
    pub role: &'a str,
    /// The rule's id.
    pub rule: &'a str,
    /// `added`, `removed` or `changed`.
    pub change: &'static str,
}

/// A token, a public key or a pattern of `groups` that a principal gains or loses.
#[derive(Debug, Serialize)]
pub struct CredentialChange<'a> {
    /// The principal's name.
    pub principal: &'a str,
    /// `gains` or `loses`.
    pub change: &'static str,
    /// The kind of credential, and the start of its digest.
    pub credential: String,
}

impl Policies {
    /// The tokens, keys and `groups` that differ in `new`.
    pub fn credential_changes<'a>(&'a self, new: &'a Self) -> Vec<CredentialChange<'a>> {
        let credentials = |set: &'a Self| -> BTreeSet<(&'a str, &'static str, [u8; 32])> {
            let tokens = set
                .tokens
                .iter()
                .map(|(digest, it)| (it.name(), "token", *digest));
            let keys = set.names().flat_map(|name| {
                let keys = set.public_keys(name).iter();
                keys.map(move |key| (name, "public key", Sha256::digest(key.trim()).into()))
            });
            tokens.chain(keys).collect()
        };
        let (before, after) = (credentials(self), credentials(new));
        let changed = before.symmetric_difference(&after);
        changed
            .map(|entry @ (principal, kind, digest)| CredentialChange {
                principal,
                change: if after.contains(entry) {
                    "gains"
                } else {
                    "loses"
                },
                credential: format!("the {kind} sha256:{:.8}…", hex::encode(digest)),
            })
            .chain(self.groups_beyond(new, "loses"))
            .chain(new.groups_beyond(self, "gains"))
            .collect()
    }

    /// The patterns in principals' `groups` that `other` lacks.
    fn groups_beyond<'a>(
        &'a self,
        other: &Self,
        change: &'static str,
    ) -> Vec<CredentialChange<'a>> {
        let all = self
            .names()
            .flat_map(|name| self.groups(name).iter().map(move |it| (name, it)));
        all.filter(|(name, pattern)| !other.groups(name).contains(pattern))
            .map(|(principal, pattern)| CredentialChange {
                principal,
                change,
                credential: format!("the groups `{pattern}`"),
            })
            .collect()
    }

    pub(crate) fn reach(&self, principal: &Principal, action: Action, id: Id<'_>) -> Access {
        if !matches!(action, Action::Emit | Action::Subscribe) {
            return if self.permits(principal, action, id) {
                Access::Always
            } else {
                Access::Never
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
                let variables = rule
                    .variables()
                    .map(|name| format!("; {name} is {}", principal.attribute_json(name)));
                steps.push(format!(
                    "{} if {}{}",
                    rule.effect,
                    rule.conditions().join(" and "),
                    variables.collect::<String>()
                ));
            } else if rule.is_deny() {
                break;
            } else {
                steps.push("allow otherwise".to_owned());
                return if may_deny {
                    Access::Conditional(steps)
                } else {
                    Access::Always
                };
            }
        }
        if may_allow {
            Access::Conditional(steps)
        } else {
            Access::Never
        }
    }

    /// The access to `ids` that each principal of either set gains or loses in `new`.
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
                    (Access::Never, _) | (_, Access::Always) => "gains",
                    (_, Access::Never) | (Access::Always, _) => "loses",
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

    /// The rules that differ. They also affect principals from tokens, and types not yet
    /// registered.
    pub fn rule_changes<'a>(&'a self, new: &'a Self) -> Vec<RuleChange<'a>> {
        let contents = |set: &'a Self| {
            let masks = set.masks().map(|it| ((&*it.role, &*it.id), it.content()));
            let rules = set.rules().map(|it| ((&*it.role, &*it.id), it.content()));
            rules.chain(masks).collect::<BTreeMap<_, _>>()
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
