//! [`Policies`]: every principal and role, and the queries on them.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use gts_gateway_document::{Located, Span};
use gts_gateway_event::Attributes;
use gts_gateway_id::{Id, IdBuf, Pattern, PrefixIndex};
use serde_json::Value;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::grants::Candidate;
use crate::principal::Claims;
use crate::{Action, Combine, Decision, Grants, MaskRule, Principal, Rule};

/// A named list of rules.
#[derive(Debug, Default)]
pub(crate) struct Role {
    pub(super) span: Span,
    pub(super) rules: Vec<Arc<Rule>>,
    pub(super) index: PrefixIndex<Arc<Rule>>,
    pub(super) masks: Vec<Arc<MaskRule>>,
    /// The principal attributes that its patterns use.
    pub(super) variables: Vec<String>,
}

/// A principal that a policy file names.
#[derive(Debug)]
pub(super) struct Configured {
    pub(super) principal: Principal,
    pub(super) public_keys: Vec<String>,
    pub(super) groups: Vec<crate::NamePattern>,
}

/// A compiled policy set.
#[derive(Debug, Default)]
pub struct Policies {
    pub(super) roles: BTreeMap<String, Role>,
    pub(super) principals: HashMap<Arc<str>, Configured>,
    pub(super) tokens: HashMap<[u8; 32], Principal>,
    /// By principal, for those that name versions.
    pub(super) accepts: HashMap<String, Vec<Located<IdBuf>>>,
    pub(super) combine: Combine,
    pub(super) has_instance_rules: bool,
    /// The files that tokens and keys were read from.
    pub secret_files: Vec<std::path::PathBuf>,
    pub(super) hash: String,
    pub(super) generation: u64,
}

impl Policies {
    /// The principal of this name. One that no file names has no role.
    pub fn principal(&self, name: &str) -> Principal {
        self.configured(name)
            .cloned()
            .unwrap_or_else(|| self.new_principal(name, Claims::default(), None))
    }

    /// As [`Self::principal`], without a copy of one that is configured.
    #[inline]
    pub fn named(&self, name: &str) -> Cow<'_, Principal> {
        self.configured(name)
            .map_or_else(|| Cow::Owned(self.principal(name)), Cow::Borrowed)
    }

    /// The principal of this name, if a policy file names it.
    pub fn configured(&self, name: &str) -> Option<&Principal> {
        self.principals
            .get(name)
            .map(|configured| &configured.principal)
    }

    /// Whether a policy file names this principal.
    pub fn is_configured(&self, name: &str) -> bool {
        self.principals.contains_key(name)
    }

    /// The names of the configured principals, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let mut names: Vec<&str> = self.principals.keys().map(|name| &**name).collect();
        names.sort_unstable();
        names.into_iter()
    }

    /// The principal that owns a bearer token.
    pub fn by_token(&self, token: &str) -> Option<Principal> {
        self.tokens
            .get(&<[u8; 32]>::from(Sha256::digest(token)))
            .cloned()
    }

    /// A principal with a token's roles and attributes. A configured one keeps its own roles too,
    /// and its own attributes win.
    pub fn claimed(
        &self,
        name: &str,
        roles: impl IntoIterator<Item = String>,
        attributes: impl IntoIterator<Item = (String, Value)>,
    ) -> Principal {
        let claimed = Claims {
            roles: roles.into_iter().collect(),
            attributes: attributes.into_iter().collect(),
        };
        if claimed == Claims::default() {
            return self.principal(name);
        }
        let mut effective = claimed.clone();
        if let Some(own) = self.configured(name).map(Principal::effective) {
            effective.roles.extend(own.roles.iter().cloned());
            effective.attributes.extend(own.attributes.clone());
        }
        self.new_principal(name, effective, Some(claimed))
    }

    /// The principal whose [`Principal::claims`] are `json`. Unreadable claims add no role or
    /// attribute.
    pub fn with_claims(&self, name: &str, json: &str) -> Principal {
        let Claims { roles, attributes } = serde_json::from_str(json).unwrap_or_default();
        self.claimed(name, roles, attributes)
    }

    /// Resolves again a principal that another policy set made. It is `None` if this set made it.
    #[inline]
    pub fn renewed(&self, principal: &Principal) -> Option<Principal> {
        (principal.generation() != self.generation).then(|| {
            let Claims { roles, attributes } = principal.claimed().cloned().unwrap_or_default();
            self.claimed(principal.name(), roles, attributes)
        })
    }

    pub(super) fn new_principal(
        &self,
        name: &str,
        mut effective: Claims,
        claimed: Option<Claims>,
    ) -> Principal {
        effective.roles.retain(|role| self.roles.contains_key(role));
        effective.roles.sort();
        effective.roles.dedup();
        let variables = effective
            .roles
            .iter()
            .filter_map(|role| self.roles.get(role))
            .flat_map(|role| &role.variables);
        let variables: Vec<_> = variables
            .map(|attribute| effective.attributes.get(attribute))
            .collect();
        let accepts: Vec<_> = self.accepts(name).iter().map(|id| id.as_str()).collect();
        let content = serde_json::json!([effective.roles, variables, accepts]);
        let digest = Sha256::digest(content.to_string());
        let profile = digest
            .first_chunk()
            .map_or(0, |half| u128::from_le_bytes(*half));
        Principal::new(name, effective, claimed, profile, self.generation)
    }

    /// The keys, as PEM, with which a principal signs events.
    pub fn public_keys(&self, name: &str) -> &[String] {
        self.principals
            .get(name)
            .map_or(&[], |configured| &configured.public_keys)
    }

    /// A number that is different for each load.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// A hash of the set's content. It does not depend on the order of files and rules.
    pub fn hash(&self) -> &str {
        &self.hash
    }

    /// How matching rules combine.
    pub fn combine(&self) -> Combine {
        self.combine
    }

    /// The rules of all the principal's roles.
    pub fn rules_of<'a>(&'a self, principal: &'a Principal) -> impl Iterator<Item = &'a Arc<Rule>> {
        self.roles_of(principal).flat_map(|role| &role.rules)
    }

    /// The names of all roles, in order.
    pub fn role_names(&self) -> impl Iterator<Item = &str> {
        self.roles.keys().map(String::as_str)
    }

    /// The rules of all roles.
    pub fn rules(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.roles.values().flat_map(|role| &role.rules)
    }

    pub(super) fn roles_of<'a>(
        &'a self,
        principal: &'a Principal,
    ) -> impl Iterator<Item = &'a Role> {
        principal
            .roles()
            .iter()
            .filter_map(|role| self.roles.get(role))
    }

    /// The principal's rules for `action` whose patterns match `id`.
    pub fn grants(&self, principal: &Principal, action: Action, id: Id<'_>) -> Grants {
        let lookup = |attribute: &str| principal.string_attribute(attribute);
        let mut candidates = SmallVec::new();
        for role in self.roles_of(principal) {
            role.index.visit(id, |rule| {
                let matches = if role.variables.is_empty() {
                    Some(true)
                } else {
                    rule.pattern.matches_for(id, lookup)
                };
                let is_own = || {
                    action != Action::Write
                        || rule.pattern.last_vendor(lookup) == Some(id.last().vendor)
                };
                let counts = if rule.is_deny() {
                    matches != Some(false)
                } else {
                    matches == Some(true) && is_own()
                };
                if counts && rule.actions.contains(&action) && !rule.excludes(id) {
                    candidates.push(Candidate {
                        rule: rule.clone(),
                        is_unevaluable: matches.is_none(),
                    });
                }
            });
        }
        Grants::new(candidates, self.combine)
    }

    /// The grants on an event's type, and the rules that name the event's own identifier.
    pub fn with_instance(
        &self,
        type_grants: &Grants,
        principal: &Principal,
        action: Action,
        id: Id<'_>,
    ) -> Grants {
        type_grants.joined(&self.grants(principal, action, id), self.combine, |rule| {
            rule.pattern.ends_in_instance()
        })
    }

    /// Whether any pattern ends in an instance.
    pub fn has_instance_rules(&self) -> bool {
        self.has_instance_rules
    }

    /// Whether an allow could give the principal `action` on `id`, whichever minor it resolves to.
    pub fn could_allow(&self, principal: &Principal, action: Action, id: Id<'_>) -> bool {
        let mut could = false;
        for role in self.roles_of(principal) {
            role.index.visit_minors(id, |rule| {
                could |= !rule.is_deny()
                    && rule.actions.contains(&action)
                    && rule
                        .pattern
                        .variables_match(id, |attribute| principal.string_attribute(attribute));
            });
        }
        could
    }

    /// Whether an allow could give the principal `action` on some type that `types` matches, or on
    /// any type at all.
    pub fn could_allow_any(
        &self,
        principal: &Principal,
        action: Action,
        types: Option<&Pattern>,
    ) -> bool {
        self.rules_of(principal).any(|rule| {
            !rule.is_deny()
                && rule.actions.contains(&action)
                && types.is_none_or(|types| rule.pattern.overlaps(types))
        })
    }

    /// Decides on an identifier, or on all of `gts.*`, without an event. It also returns the
    /// deciding rule.
    ///
    /// `admin` includes `read` and `write`, and `write` includes `read` on the bases that its pattern
    /// spells out, unless a rule denies those.
    pub fn access(
        &self,
        principal: &Principal,
        action: Action,
        id: Option<Id<'_>>,
    ) -> (bool, Option<Arc<Rule>>) {
        let renewed = self.renewed(principal);
        let principal = renewed.as_ref().unwrap_or(principal);
        let ask = |action| {
            let grants = id.map_or_else(
                || self.grants_on_all(principal, action),
                |id| self.grants(principal, action, id),
            );
            let decision: Decision<'_> = grants.decide(principal, Attributes::Unknown);
            (decision.allows(), decision.rule.cloned())
        };
        let answer = match ask(action) {
            (_, None) if matches!(action, Action::Read | Action::Write) => ask(Action::Admin),
            answer => answer,
        };
        match (answer, id) {
            ((_, None), Some(id)) if action == Action::Read => {
                let rule = self.rules_of(principal).find(|rule| rule.writes_under(id));
                (rule.is_some(), rule.cloned())
            }
            (answer, _) => answer,
        }
    }

    fn grants_on_all(&self, principal: &Principal, action: Action) -> Grants {
        let rules = self
            .roles_of(principal)
            .flat_map(|role| role.index.at_root());
        let rules = rules.filter(|rule| rule.actions.contains(&action));
        Grants::new(
            rules
                .map(|rule| Candidate {
                    rule: rule.clone(),
                    is_unevaluable: false,
                })
                .collect(),
            self.combine,
        )
    }

    /// Whether the principal may do `action` on `id`, without an event.
    pub fn permits(&self, principal: &Principal, action: Action, id: Id<'_>) -> bool {
        self.access(principal, action, Some(id)).0
    }

    /// Whether a rule on `gts.*` allows the action. An entity without a GTS id needs that.
    pub fn permits_all(&self, principal: &Principal, action: Action) -> bool {
        self.access(principal, action, None).0
    }
}
