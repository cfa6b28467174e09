//! [`Explanation`]: a decision, and what became of every rule that could have made it.

use std::sync::Arc;

use gts_gateway_document::Span;
use gts_gateway_event::Attributes;
use gts_gateway_id::Id;
use serde::Serialize;

use crate::rule::Fit;
use crate::{Action, Combine, Effect, Grants, Mode, Policies, Principal, Rule};

/// Why a principal may or may not do something.
#[derive(Debug, Serialize)]
pub struct Explanation {
    pub decision: Effect,
    pub principal: String,
    pub roles: Vec<String>,
    pub action: Action,
    pub id: String,
    /// The deciding rule, absent when none matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<RuleTrace>,
    /// The principal's other rules for the action, those that came closest first.
    pub candidates: Vec<RuleTrace>,
}

/// What became of one rule.
#[derive(Debug, Serialize)]
pub struct RuleTrace {
    pub id: Arc<str>,
    pub role: Arc<str>,
    pub effect: Effect,
    #[serde(rename = "match")]
    pub pattern: String,
    pub predicates: Vec<String>,
    #[serde(flatten)]
    pub span: Span,
    pub why: String,
}

/// The question that is explained.
struct Question<'a> {
    principal: &'a Principal,
    action: Action,
    id: Id<'a>,
    attributes: Attributes<'a>,
}

impl Policies {
    /// Explains `action` on `id`. For an event, `id` is its resolved type and `instance` its own identifier, if any.
    pub fn explain(
        &self,
        principal: &Principal,
        action: Action,
        id: Id<'_>,
        instance: Option<Id<'_>>,
        attributes: Attributes<'_>,
    ) -> Explanation {
        let renewed = self.renewed(principal);
        let principal = renewed.as_ref().unwrap_or(principal);
        let of_type = self.grants(principal, action, id);
        let grants = instance
            .map(|own| self.with_instance(&of_type, principal, action, own))
            .unwrap_or(of_type);
        let deciding = match action {
            Action::Emit => grants
                .decide_in(Mode::Enforce, principal, attributes)
                .rule
                .cloned(),
            Action::Subscribe => grants.decide(principal, attributes).rule.cloned(),
            Action::Read | Action::Write | Action::Admin => {
                self.access(principal, action, Some(id)).1
            }
        };
        let attributes = if matches!(action, Action::Emit | Action::Subscribe) {
            attributes
        } else {
            Attributes::Unknown
        };
        let question = Question {
            principal,
            action,
            id,
            attributes,
        };
        let is_in = |rule: &&Arc<Rule>| grants.rules().any(|other| Arc::ptr_eq(other, rule));
        let rest = self
            .rules_of(principal)
            .filter(|rule| rule.actions.contains(&action));
        let others = (grants.rules().chain(rest.filter(|rule| !is_in(rule))))
            .filter(|rule| {
                !deciding
                    .as_ref()
                    .is_some_and(|deciding| Arc::ptr_eq(deciding, rule))
            })
            .map(|rule| {
                account(
                    rule,
                    self.why_not(rule, deciding.as_deref(), &grants, &question),
                )
            });
        Explanation {
            decision: deciding.as_ref().map_or(Effect::Deny, |rule| rule.effect),
            principal: principal.name().to_owned(),
            roles: principal.roles().to_vec(),
            action,
            id: instance.unwrap_or(id).to_string(),
            candidates: others.collect(),
            rule: deciding
                .as_ref()
                .map(|rule| account(rule, why(rule, &grants, &question))),
        }
    }

    fn why_not(
        &self,
        rule: &Arc<Rule>,
        deciding: Option<&Rule>,
        grants: &Grants,
        question: &Question<'_>,
    ) -> String {
        let Some(candidate) = grants
            .candidates()
            .iter()
            .find(|candidate| Arc::ptr_eq(&candidate.rule, rule))
        else {
            return match rule.pattern.matches_for(question.id, |attribute| {
                question.principal.name_in(attribute)
            }) {
                None => UNSUPPLIED.to_owned(),
                Some(true) => format!(
                    "it does not spell out the vendor `{}` last",
                    question.id.last().vendor
                ),
                Some(false) => "its pattern does not match".to_owned(),
            };
        };
        match (rule.fit(question.principal, question.attributes), deciding) {
            (Fit::Fails(predicate), _) if !candidate.is_unevaluable => {
                format!("`{predicate}` does not hold")
            }
            (Fit::Unevaluable(predicate), _) if !rule.is_deny() => {
                format!("`{predicate}` cannot be evaluated")
            }
            (_, Some(winner))
                if winner.precedence(self.combine) < rule.precedence(self.combine) =>
            {
                let rank = |rule: &Rule| (rule.pattern.specificity(), rule.predicates.len());
                let cause = match (winner.effect == rule.effect, rank(winner) == rank(rule)) {
                    (false, _) if self.combine == Combine::DenyOverrides => {
                        "is a deny, which overrides"
                    }
                    (false, true) => "is as specific, and a deny wins a tie",
                    (true, true) => "is as specific, and its id sorts first",
                    (_, false) => "is more specific",
                };
                format!("it matches, but `{}` {cause}", winner.id)
            }
            _ => "it matches, but is in shadow mode".to_owned(),
        }
    }
}

const UNSUPPLIED: &str =
    "its pattern cannot be evaluated: the principal's attribute is missing or is not one name";

fn why(rule: &Arc<Rule>, grants: &Grants, question: &Question<'_>) -> String {
    let is_unsupplied = grants
        .candidates()
        .iter()
        .any(|it| Arc::ptr_eq(&it.rule, rule) && it.is_unevaluable);
    match rule.fit(question.principal, question.attributes) {
        _ if is_unsupplied => UNSUPPLIED.to_owned(),
        Fit::Unevaluable(predicate) => {
            format!("`{predicate}` cannot be evaluated, which makes a deny match")
        }
        _ if !rule.actions.contains(&question.action) => {
            format!("it decides `admin`, which includes `{}`", question.action)
        }
        _ if rule.has_predicates() => "its pattern matches and its predicates hold".to_owned(),
        _ => "its pattern matches".to_owned(),
    }
}

fn account(rule: &Rule, why: String) -> RuleTrace {
    RuleTrace {
        id: rule.id.clone(),
        role: rule.role.clone(),
        effect: rule.effect,
        pattern: rule.pattern.to_string(),
        predicates: rule.conditions(),
        span: rule.span.clone(),
        why,
    }
}
