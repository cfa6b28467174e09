//! [`Grants`]: the rules that bear on one action and identifier, in the order that they are tried.

use std::sync::Arc;

use gts_gateway_event::Attributes;
use gts_gateway_id::AttrPath;
use smallvec::SmallVec;

use crate::rule::Fit;
use crate::{Combine, Mode, Principal, Rule};

/// A rule whose pattern matches.
#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub(super) rule: Arc<Rule>,
    /// The pattern needs an attribute that the principal cannot supply. Only a deny is kept so.
    pub(super) is_unevaluable: bool,
}

/// All of a decision that does not depend on the event's values.
#[derive(Debug, Clone, Default)]
pub struct Grants(SmallVec<[Candidate; 2]>);

/// The answer to "may they?".
#[derive(Debug, Clone, Copy, Default)]
pub struct Decision<'a> {
    /// The first matching rule that is not a shadowed deny.
    pub rule: Option<&'a Arc<Rule>>,
    /// A deny that would have decided, were it not shadowed.
    pub shadowed: Option<&'a Arc<Rule>>,
    /// An attribute that kept an allow from matching.
    pub obstacle: Option<&'a AttrPath>,
}

impl Decision<'_> {
    pub fn allows(&self) -> bool {
        self.rule.is_some_and(|rule| !rule.is_deny())
    }

    /// Whether a rule says no, which is more than no rule saying yes.
    pub fn forbids(&self) -> bool {
        self.rule.is_some_and(|rule| rule.is_deny())
    }
}

impl Grants {
    pub(super) fn new(mut candidates: SmallVec<[Candidate; 2]>, combine: Combine) -> Self {
        candidates.sort_by(|a, b| a.rule.precedence(combine).cmp(&b.rule.precedence(combine)));
        Self(candidates)
    }

    pub(super) fn candidates(&self) -> &[Candidate] {
        &self.0
    }

    /// Its rules, in the order that they are tried.
    pub fn rules(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.0.iter().map(|candidate| &candidate.rule)
    }

    /// Whether some event could be allowed: an allow comes before every deny without predicates.
    pub fn may_allow(&self) -> bool {
        let is_final =
            |it: &&Candidate| !it.rule.is_deny() || !it.rule.has_predicates() || it.is_unevaluable;
        self.0
            .iter()
            .find(is_final)
            .is_some_and(|candidate| !candidate.rule.is_deny())
    }

    /// These rules, and those of `other` that `keep` chooses.
    pub fn joined(&self, other: &Self, combine: Combine, keep: impl Fn(&Rule) -> bool) -> Self {
        let is_new =
            |candidate: &&Candidate| !self.rules().any(|rule| Arc::ptr_eq(rule, &candidate.rule));
        let added = other
            .0
            .iter()
            .filter(|candidate| keep(&candidate.rule))
            .filter(is_new);
        Self::new(self.0.iter().chain(added).cloned().collect(), combine)
    }

    /// Decides with every deny enforced.
    #[inline]
    pub fn decide(&self, principal: &Principal, attributes: Attributes<'_>) -> Decision<'_> {
        self.first_match(principal, attributes, |_| false)
    }

    /// Decides, passing over the denies that are shadowed. A rule without a mode of its own has `mode`.
    #[inline]
    pub fn decide_in(
        &self,
        mode: Mode,
        principal: &Principal,
        attributes: Attributes<'_>,
    ) -> Decision<'_> {
        self.first_match(principal, attributes, |deny| {
            deny.mode.unwrap_or(mode) == Mode::Shadow
        })
    }

    #[inline]
    fn first_match(
        &self,
        principal: &Principal,
        attributes: Attributes<'_>,
        is_shadowed: impl Fn(&Rule) -> bool,
    ) -> Decision<'_> {
        let mut decision = Decision::default();
        for Candidate {
            rule,
            is_unevaluable,
        } in &self.0
        {
            match (rule.fit(principal, attributes), rule.is_deny()) {
                (Fit::Fails(predicate) | Fit::Unevaluable(predicate), false) => {
                    decision.obstacle.get_or_insert(&predicate.path);
                }
                (Fit::Fails(_), true) if !is_unevaluable => {}
                (_, true) if is_shadowed(rule) => {
                    decision.shadowed.get_or_insert(rule);
                }
                _ => {
                    return Decision {
                        rule: Some(rule),
                        ..decision
                    };
                }
            }
        }
        decision
    }
}
