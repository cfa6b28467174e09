//! [`Rule`]: one allow or deny of a role.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use gts_gateway_document::Span;
use gts_gateway_event::Attributes;
use gts_gateway_id::Pattern;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

use crate::Principal;
use crate::predicate::Predicate;
use crate::rate::Rate;

/// What a principal does with an identifier.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Send an event of the type, or to the topic.
    Emit,
    /// Receive events of the type on a route.
    Subscribe,
    /// See the schema or instance, and verdicts about it.
    Read,
    /// Register it, under the vendor that the rule spells out.
    Write,
    /// Read and write it, whatever its vendor.
    Admin,
}

impl Action {
    pub const ALL: [Self; 5] = [
        Self::Emit,
        Self::Subscribe,
        Self::Read,
        Self::Write,
        Self::Admin,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Emit => "emit",
            Self::Subscribe => "subscribe",
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// What a rule does when it matches. A deny sorts first.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Deny,
    Allow,
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Allow {
            "allow"
        } else {
            "deny"
        })
    }
}

/// How one decision is made of several matching rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Combine {
    /// Any matching deny wins.
    #[default]
    DenyOverrides,
    /// The most specific matching rule wins, and a deny wins a tie.
    MostSpecific,
}

/// Whether a refusal stops an event.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// It does.
    #[default]
    Enforce,
    /// An event that is denied, of an unknown type or invalid is delivered uncast, and marked.
    Shadow,
}

/// A compiled rule.
#[derive(Debug)]
pub struct Rule {
    pub id: Arc<str>,
    pub role: Arc<str>,
    pub effect: Effect,
    pub actions: Vec<Action>,
    pub pattern: Pattern,
    pub(super) predicates: Vec<Predicate>,
    pub(super) rate: Option<Rate>,
    pub tombstones: bool,
    /// It is meant to reach more than one vendor.
    pub(super) cross_vendor: bool,
    pub mode: Option<Mode>,
    pub span: Span,
}

/// What a rule's predicates say of an event.
#[derive(Debug, Clone, Copy)]
pub(super) enum Fit<'a> {
    Holds,
    Fails(&'a Predicate),
    Unevaluable(&'a Predicate),
}

impl Rule {
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn is_deny(&self) -> bool {
        self.effect == Effect::Deny
    }

    pub fn has_predicates(&self) -> bool {
        !self.predicates.is_empty()
    }

    /// Its predicates in words, in a fixed order.
    pub fn conditions(&self) -> Vec<String> {
        self.predicates.iter().map(Predicate::to_string).collect()
    }

    /// The attributes that it asks of a principal.
    pub(crate) fn supplied(&self) -> impl Iterator<Item = &str> {
        self.pattern
            .supplied()
            .chain(self.predicates.iter().flat_map(Predicate::supplied))
    }

    /// Rules are tried in this order, which does not depend on how files list them.
    pub(crate) fn precedence(&self, combine: Combine) -> impl Ord {
        let denies_first = (combine == Combine::DenyOverrides).then_some(self.effect);
        (
            denies_first,
            Reverse((self.pattern.specificity(), self.predicates.len())),
            self.effect,
            &self.id,
            &self.role,
        )
    }

    /// All that it says, but for its id.
    pub fn content(&self) -> String {
        let rate = self.rate.map(|rate| rate.to_string());
        let Self {
            effect,
            actions,
            pattern,
            tombstones,
            mode,
            ..
        } = self;
        serde_json::json!([
            effect,
            actions,
            pattern,
            self.conditions(),
            rate,
            tombstones,
            mode
        ])
        .to_string()
    }

    /// One predicate that cannot be evaluated outweighs any that fail.
    #[inline]
    pub(super) fn fit(&self, principal: &Principal, attributes: Attributes<'_>) -> Fit<'_> {
        let attributes = if self.is_deny() {
            attributes
        } else {
            attributes.as_sent()
        };
        let mut fit = Fit::Holds;
        for predicate in &self.predicates {
            match predicate.evaluate(self.effect, principal, attributes) {
                None => return Fit::Unevaluable(predicate),
                Some(false) if matches!(fit, Fit::Holds) => fit = Fit::Fails(predicate),
                Some(_) => {}
            }
        }
        fit
    }
}

/// A rule stands in a verdict as its id.
impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.id)
    }
}
