//! Lints a policy set. A [`Finding`] is something valid that is probably a mistake.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use gts_gateway_document::{Fault, Span};
use gts_gateway_id::{Id, Pattern};
use serde::Serialize;

use crate::{Action, Mode, Policies, Principal, Rule};

/// One lint warning.
#[derive(Debug, Serialize)]
pub struct Finding {
    /// The lint's name, such as `unused_role`.
    pub kind: &'static str,
    /// The message and its place.
    #[serde(flatten)]
    pub fault: Fault,
}

/// The registered types and instances that patterns are matched against.
pub struct Registered<'a> {
    /// Their identifiers.
    pub ids: Vec<Id<'a>>,
    /// False if a remote registry has more.
    pub is_complete: bool,
}

fn finding(kind: &'static str, span: &Span, message: String) -> Finding {
    Finding {
        kind,
        fault: Fault::warning(message).at(span),
    }
}

impl Policies {
    /// Runs every lint. `token_roles` are the roles that a token can give to a principal that no
    /// file names.
    pub fn lint(&self, registered: &Registered<'_>, token_roles: &BTreeSet<&str>) -> Vec<Finding> {
        let principals: Vec<&Principal> = self
            .names()
            .filter_map(|name| self.configured(name))
            .collect();
        let mut findings = Vec::new();
        for (name, role) in &self.roles {
            let holders: Vec<&Principal> = principals
                .iter()
                .copied()
                .filter(|it| it.roles().contains(name))
                .collect();
            let is_token_role = token_roles.contains(name.as_str());
            if holders.is_empty() && !is_token_role {
                findings.push(finding(
                    "unused_role",
                    &role.span,
                    format!("no principal has the role `{name}`"),
                ));
            }
            let is_shared = |other: &&String| {
                *other == name
                    || (!is_token_role
                        && !holders.is_empty()
                        && holders.iter().all(|it| it.roles().contains(other)))
            };
            let shared_roles: Vec<&String> = self.roles.keys().filter(is_shared).collect();
            let mut matched: HashMap<*const Rule, Vec<Id<'_>>> = HashMap::new();
            for &id in &registered.ids {
                role.index.visit(id, |rule| {
                    matched.entry(Arc::as_ptr(rule)).or_default().push(id)
                });
            }
            for rule in &role.rules {
                let ids = matched.remove(&Arc::as_ptr(rule)).unwrap_or_default();
                findings.extend(self.never_decides(rule, &shared_roles));
                findings.extend(matches_nothing(rule, &ids, registered));
                findings.extend(crosses_vendors(rule, &ids));
                findings.extend(lacks_attribute(rule, &holders));
            }
        }
        findings.extend(
            principals
                .iter()
                .filter_map(|principal| self.spans_several_vendors(principal)),
        );
        findings
    }

    /// `shared_roles` are the roles that every holder of the rule has.
    fn never_decides(&self, rule: &Rule, shared_roles: &[&String]) -> Option<Finding> {
        let dead = |why: String| {
            Some(finding(
                "never_decides",
                &rule.span,
                format!("`{}` {why}", rule.id),
            ))
        };
        let has = |action| rule.actions.contains(&action);
        if !rule.is_deny()
            && has(Action::Write)
            && !has(Action::Admin)
            && rule.pattern.is_everything()
        {
            return dead(
                "spells out no vendor, so it lets nobody `write` a GTS id; that takes `admin`"
                    .to_owned(),
            );
        }
        if !rule.is_deny() && rule.has_predicates() && !has(Action::Emit) && !has(Action::Subscribe)
        {
            return dead("can never decide: only `emit` and `subscribe` have an event for its predicates to read".to_owned());
        }
        let conditions = rule.conditions();
        let mut earlier: Vec<&Arc<Rule>> = Vec::new();
        for role in shared_roles.iter().filter_map(|name| self.roles.get(*name)) {
            role.index
                .visit_covering(&rule.pattern, |other| earlier.push(other));
        }
        earlier.retain(|other| {
            // A deny also matches where a predicate cannot be evaluated, and an allow does not.
            let always_matches_too = !other.has_predicates()
                || ((other.is_deny() || !rule.is_deny())
                    && other.conditions().iter().all(|it| conditions.contains(it)));
            always_matches_too
                && other.exact_segments.is_none()
                && other.mode != Some(Mode::Shadow)
                && other.precedence(self.combine) < rule.precedence(self.combine)
        });
        let winner = |action| earlier.iter().find(|other| other.actions.contains(action));
        let winners: Vec<_> = rule.actions.iter().map(winner).collect::<Option<_>>()?;
        let first = winners.first()?;
        dead(format!(
            "can never decide: `{}` ({}) matches all that it does, and wins",
            first.id, first.span
        ))
    }

    fn spans_several_vendors(&self, principal: &Principal) -> Option<Finding> {
        let writes = |rule: &&Arc<Rule>| {
            !rule.is_deny()
                && !rule.cross_vendor
                && !rule.pattern.ends_in_instance()
                && rule
                    .actions
                    .iter()
                    .any(|action| matches!(action, Action::Emit | Action::Write))
        };
        let vendors: BTreeMap<&str, &Arc<Rule>> = (self.rules_of(principal).filter(writes))
            .filter_map(|rule| {
                Some((
                    rule.pattern
                        .last_vendor(|attribute| principal.string_attribute(attribute))?,
                    rule,
                ))
            })
            .collect();
        let (_, rule) = vendors.iter().nth(1)?;
        let listed: Vec<String> = vendors
            .iter()
            .map(|(vendor, rule)| format!("`{vendor}` by `{}`", rule.id))
            .collect();
        Some(cross_vendor_finding(
            rule,
            format!(
                "`{}` may speak for several vendors: {}",
                principal.name(),
                listed.join(", ")
            ),
        ))
    }
}

fn cross_vendor_finding(rule: &Rule, message: String) -> Finding {
    let fault = Fault::warning(message)
        .at(&rule.span)
        .help("narrow it, or say that it is meant with `cross_vendor: true`");
    Finding {
        kind: "cross_vendor",
        fault,
    }
}

fn matches_nothing(rule: &Rule, ids: &[Id<'_>], registered: &Registered<'_>) -> Option<Finding> {
    // An event's own identifier is not registered; its type is.
    let is_of_known_type = || {
        let type_grants = Id::parse(rule.pattern.as_str())
            .ok()
            .and_then(Id::parent)
            .map(|id| id.as_str().parse::<Pattern>());
        rule.pattern.ends_in_instance()
            && matches!(type_grants, Some(Ok(pattern)) if registered.ids.iter().any(|id| pattern.matches(*id)))
    };
    (ids.is_empty()
        && registered.is_complete
        && !rule.pattern.is_everything()
        && !is_of_known_type())
    .then(|| {
        finding(
            "matches_nothing",
            &rule.span,
            format!("`{}` matches no registered type: {}", rule.id, rule.pattern),
        )
    })
}

fn crosses_vendors(rule: &Rule, ids: &[Id<'_>]) -> Option<Finding> {
    if rule.is_deny()
        || rule.cross_vendor
        || rule
            .actions
            .iter()
            .all(|action| matches!(action, Action::Write | Action::Admin))
    {
        return None;
    }
    let vendor_index = rule.pattern.last_vendor_index();
    let other_vendor = ids.iter().find(|id| {
        vendor_index
            .and_then(|place| id.segments().nth(place))
            .is_none_or(|own| own.vendor != id.last().vendor)
    });
    let message = match (vendor_index, other_vendor) {
        (None, _) => format!("`{}` grants the types of every vendor", rule.id),
        (_, Some(id)) => format!(
            "`{}` also grants a type of the vendor `{}`: {id}",
            rule.id,
            id.last().vendor
        ),
        (_, None) if rule.pattern.as_str().ends_with("~*") => {
            format!("`{}` grants whatever any vendor derives", rule.id)
        }
        _ => return None,
    };
    Some(cross_vendor_finding(rule, message))
}

fn lacks_attribute(rule: &Rule, holders: &[&Principal]) -> Option<Finding> {
    let lacking = |name| {
        Some((
            holders.iter().find(|holder| !holder.has_attribute(name))?,
            name,
        ))
    };
    let (holder, attribute) = rule.variables().find_map(lacking)?;
    let message = format!(
        "`{}` needs the attribute `{attribute}`, which `{}` does not have",
        rule.id,
        holder.name()
    );
    Some(finding("missing_attribute", &rule.span, message))
}
