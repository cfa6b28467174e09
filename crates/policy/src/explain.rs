//! [`Explanation`]: a decision, with the outcome of every rule that could have made it.

use std::sync::Arc;

use gts_gateway_document::Span;
use gts_gateway_event::Attributes;
use gts_gateway_id::Id;
use serde::Serialize;

use crate::rule::Evaluation;
use crate::{Action, Combine, Effect, Grants, Mode, Policies, Principal, Rule};

/// Why a principal may or may not do something.
#[derive(Debug, Serialize)]
pub struct Explanation {
    /// Whether the action is allowed.
    pub decision: Effect,
    /// The principal's name.
    pub principal: String,
    /// The principal's roles.
    pub roles: Vec<String>,
    /// The action.
    pub action: Action,
    /// The resolved type, or the event's own identifier.
    pub id: String,
    /// The deciding rule, absent when none matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<RuleTrace>,
    /// The principal's other rules for the action, those that came closest first.
    pub candidates: Vec<RuleTrace>,
}

/// The outcome of one rule.
#[derive(Debug, Serialize)]
pub struct RuleTrace {
    /// The rule's id.
    pub id: Arc<str>,
    /// The role that has the rule.
    pub role: Arc<str>,
    /// Whether it allows or denies.
    pub effect: Effect,
    /// Its pattern.
    #[serde(rename = "match")]
    pub pattern: String,
    /// Its predicates, as text.
    pub predicates: Vec<String>,
    /// Where it is written.
    #[serde(flatten)]
    pub span: Span,
    /// Why it decided, or why it did not.
    pub why: String,
}

/// The request that is explained.
struct Request<'a> {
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
        let type_grants = self.grants(principal, action, id);
        let grants = instance
            .map(|own| self.with_instance(&type_grants, principal, action, own))
            .unwrap_or(type_grants);
        let deciding_rule = match action {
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
        let request = Request {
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
                !deciding_rule
                    .as_ref()
                    .is_some_and(|deciding_rule| Arc::ptr_eq(deciding_rule, rule))
            })
            .map(|rule| {
                trace(
                    rule,
                    self.why_not(rule, deciding_rule.as_deref(), &grants, &request),
                )
            });
        Explanation {
            decision: deciding_rule
                .as_ref()
                .map_or(Effect::Deny, |rule| rule.effect),
            principal: principal.name().to_owned(),
            roles: principal.roles().to_vec(),
            action,
            id: instance.unwrap_or(id).to_string(),
            candidates: others.collect(),
            rule: deciding_rule
                .as_ref()
                .map(|rule| trace(rule, why(rule, &grants, &request))),
        }
    }

    fn why_not(
        &self,
        rule: &Arc<Rule>,
        deciding_rule: Option<&Rule>,
        grants: &Grants,
        request: &Request<'_>,
    ) -> String {
        let Some(candidate) = grants
            .candidates()
            .iter()
            .find(|candidate| Arc::ptr_eq(&candidate.rule, rule))
        else {
            return match rule.pattern.matches_for(request.id, |attribute| {
                request.principal.string_attribute(attribute)
            }) {
                None => UNRESOLVED_VARIABLE.to_owned(),
                Some(true) if rule.excludes(request.id) => {
                    "it is `exact`, and this type derives from its own".to_owned()
                }
                Some(true) => format!(
                    "it does not spell out the vendor `{}` last",
                    request.id.last().vendor
                ),
                Some(false) => "its pattern does not match".to_owned(),
            };
        };
        match (
            rule.evaluate(request.principal, request.attributes),
            deciding_rule,
        ) {
            (Evaluation::Fails(predicate), _) if !candidate.is_unevaluable => {
                format!("`{predicate}` does not hold")
            }
            (Evaluation::Unevaluable(predicate), _) if !rule.is_deny() => {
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

const UNRESOLVED_VARIABLE: &str =
    "its pattern cannot be evaluated: the principal's attribute is missing or is not one name";

fn why(rule: &Arc<Rule>, grants: &Grants, request: &Request<'_>) -> String {
    let is_unresolved = grants
        .candidates()
        .iter()
        .any(|it| Arc::ptr_eq(&it.rule, rule) && it.is_unevaluable);
    match rule.evaluate(request.principal, request.attributes) {
        _ if is_unresolved => UNRESOLVED_VARIABLE.to_owned(),
        Evaluation::Unevaluable(predicate) => {
            format!("`{predicate}` cannot be evaluated, which makes a deny match")
        }
        _ if !rule.actions.contains(&request.action) => {
            format!("it decides `admin`, which includes `{}`", request.action)
        }
        _ if rule.has_predicates() => "its pattern matches and its predicates hold".to_owned(),
        _ => "its pattern matches".to_owned(),
    }
}

fn trace(rule: &Rule, why: String) -> RuleTrace {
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
