//! [`Rule`]: one allow or deny of a role.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use gts_gateway_document::Span;
use gts_gateway_event::Attributes;
use gts_gateway_id::{Id, Pattern};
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
    /// Register it, under the vendor that the rule's pattern names.
    Write,
    /// Read and write it, whatever its vendor.
    Admin,
}

impl Action {
    /// Every action.
    pub const ALL: [Self; 5] = [
        Self::Emit,
        Self::Subscribe,
        Self::Read,
        Self::Write,
        Self::Admin,
    ];

    /// Its name in policy files.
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
    /// The action is refused.
    Deny,
    /// The action is allowed.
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

/// How several matching rules combine into one decision.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Combine {
    /// Any matching deny wins.
    #[default]
    DenyOverrides,
    /// The most specific matching rule wins, and a deny wins a tie.
    MostSpecific,
}

/// Whether a failed authorization or validation stops an event.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// The event is rejected.
    #[default]
    Enforce,
    /// The event is delivered, and reported.
    Shadow,
}

/// A compiled rule.
#[derive(Debug)]
pub struct Rule {
    /// Its id, as written or derived from its content.
    pub id: Arc<str>,
    /// The role that has it.
    pub role: Arc<str>,
    /// Whether it allows or denies.
    pub effect: Effect,
    /// The actions that it applies to, sorted.
    pub actions: Vec<Action>,
    /// The identifiers that it applies to.
    pub pattern: Pattern,
    /// If it matches one type alone, the number of that type's segments.
    pub(super) exact_segments: Option<usize>,
    pub(super) predicates: Vec<Predicate>,
    pub(super) rate: Option<Rate>,
    /// Whether a broker source dead-letters an event over the rate, and does not wait.
    pub rejects_excess: bool,
    /// Whether it allows tombstones.
    pub tombstones: bool,
    /// It is meant to reach more than one vendor.
    pub(super) cross_vendor: bool,
    /// Its own mode, which overrides the gateway's and the source's.
    pub mode: Option<Mode>,
    /// Where it is written.
    pub span: Span,
}

/// The result of a rule's predicates for one event.
#[derive(Debug, Clone, Copy)]
pub(super) enum Evaluation<'a> {
    Holds,
    Fails(&'a Predicate),
    Unevaluable(&'a Predicate),
}

impl Rule {
    /// Its id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether it denies.
    pub fn is_deny(&self) -> bool {
        self.effect == Effect::Deny
    }

    /// Whether it depends on the event's values.
    pub fn has_predicates(&self) -> bool {
        !self.predicates.is_empty()
    }

    /// Whether `exact` keeps it from an identifier that its pattern matches.
    pub(super) fn excludes(&self, id: Id<'_>) -> bool {
        self.exact_segments
            .is_some_and(|count| id.as_str().matches('~').count() != count)
    }

    /// Whether it lets a principal register types that derive from `base`.
    pub(super) fn writes_under(&self, base: Id<'_>) -> bool {
        let writes = !self.is_deny() && self.actions.contains(&Action::Write);
        let is_under = || {
            let (text, depth) = (self.pattern.to_string(), base.as_str().matches('~').count());
            let start: String = text.split_inclusive('~').take(depth).collect();
            let is_concrete = start.matches('~').count() == depth && !start.contains('$');
            is_concrete && Pattern::parse(&start).is_ok_and(|start| start.matches(base))
        };
        writes && base.is_type() && is_under()
    }

    /// Whether a predicate reads this member of an event's root.
    pub fn reads(&self, name: &str) -> bool {
        let mut firsts = self
            .predicates
            .iter()
            .filter_map(|it| it.path.steps().first());
        firsts.any(|step| *step.name == *name)
    }

    /// The attributes that its predicates read.
    pub fn paths(&self) -> impl Iterator<Item = &gts_gateway_id::AttrPath> {
        self.predicates.iter().map(|predicate| &predicate.path)
    }

    /// Its predicates as text, in a fixed order.
    pub fn conditions(&self) -> Vec<String> {
        self.predicates.iter().map(Predicate::to_string).collect()
    }

    /// The principal attributes that it uses.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &str> {
        self.pattern
            .variables()
            .chain(self.predicates.iter().flat_map(Predicate::variables))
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

    /// Its content without its id, as canonical text for comparing and hashing.
    pub fn content(&self) -> String {
        let excess = if self.rejects_excess {
            ", then dead letters"
        } else {
            ""
        };
        let rate = self.rate.map(|rate| format!("{rate}{excess}"));
        let Self {
            effect,
            actions,
            pattern,
            tombstones,
            mode,
            ..
        } = self;
        let pattern = format!(
            "{pattern}{}",
            if self.exact_segments.is_some() {
                " alone"
            } else {
                ""
            }
        );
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

    /// Evaluates the predicates. One that cannot be evaluated takes precedence over any that fail.
    #[inline]
    pub(super) fn evaluate(
        &self,
        principal: &Principal,
        attributes: Attributes<'_>,
    ) -> Evaluation<'_> {
        let attributes = if self.is_deny() {
            attributes
        } else {
            attributes.as_sent()
        };
        let mut evaluate = Evaluation::Holds;
        for predicate in &self.predicates {
            match predicate.evaluate(self.effect, principal, attributes) {
                None => return Evaluation::Unevaluable(predicate),
                Some(false) if matches!(evaluate, Evaluation::Holds) => {
                    evaluate = Evaluation::Fails(predicate)
                }
                Some(_) => {}
            }
        }
        evaluate
    }
}

/// A rule serializes as its id.
impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.id)
    }
}
