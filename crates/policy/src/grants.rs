//! [`Grants`]: the rules that apply to one action and identifier, in evaluation order.

use std::sync::Arc;

use gts_gateway_event::Attributes;
use gts_gateway_id::AttrPath;
use smallvec::SmallVec;

use crate::rule::Evaluation;
use crate::{Combine, Mode, Principal, Rule};

/// A rule whose pattern matches.
#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub(super) rule: Arc<Rule>,
    /// The pattern needs an attribute that the principal lacks. Only a deny is kept in that case.
    pub(super) is_unevaluable: bool,
}

/// The rules whose patterns match. They do not depend on the event's values, so they can be cached.
#[derive(Debug, Clone, Default)]
pub struct Grants(SmallVec<[Candidate; 2]>);

/// The result of evaluating [`Grants`] for one event.
#[derive(Debug, Clone, Copy, Default)]
pub struct Decision<'a> {
    /// The first matching rule that is not a shadowed deny.
    pub rule: Option<&'a Arc<Rule>>,
    /// A deny that would have decided, but is in shadow mode.
    pub shadowed: Option<&'a Arc<Rule>>,
    /// An attribute that kept an allow from matching.
    pub unmatched_attribute: Option<&'a AttrPath>,
}

impl Decision<'_> {
    /// Whether an allow decided.
    pub fn allows(&self) -> bool {
        self.rule.is_some_and(|rule| !rule.is_deny())
    }

    /// Whether a deny decided. It is false if no rule matched.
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

    /// Decides, skipping denies in shadow mode. `mode` applies to rules that set none.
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
            match (rule.evaluate(principal, attributes), rule.is_deny()) {
                (Evaluation::Fails(predicate) | Evaluation::Unevaluable(predicate), false) => {
                    decision.unmatched_attribute.get_or_insert(&predicate.path);
                }
                (Evaluation::Fails(_), true) if !is_unevaluable => {}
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
