//! The shape of a policy file: [`PolicyFile`].

use std::collections::BTreeMap;

use gts_gateway_document::{Located, Secret};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::condition::OPERATORS;
use crate::{Action, Effect, Mode};

/// Principals, roles and policy tests. All policy files together make one policy set.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PolicyFile {
    /// The producers, subscribers and registry clients, by name.
    pub(super) principals: BTreeMap<String, Located<PrincipalEntry>>,
    /// Lists of rules, by name.
    #[schemars(with = "BTreeMap<String, Vec<RuleEntry>>")]
    pub(super) roles: BTreeMap<String, Vec<IgnoredAny>>,
    /// Decisions that `policy test` expects.
    pub tests: Vec<Located<Expectation>>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(super) struct PrincipalEntry {
    /// The roles whose rules apply.
    pub(super) roles: Vec<Located<String>>,
    /// Values that rules read as `${principal.NAME}`.
    pub(super) attributes: BTreeMap<String, Value>,
    /// Bearer tokens, each as `sha256:` and the hexadecimal digest.
    pub(super) tokens: Vec<Located<Secret>>,
    /// PEM public keys that verify this principal's `gts-signature`.
    pub(super) public_keys: Vec<Located<Secret>>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RuleEntry {
    /// Names the rule in verdicts and the audit log.
    pub(super) id: Option<String>,
    /// The actions that it allows.
    pub(super) allow: Option<Vec<Action>>,
    /// The actions that it denies.
    pub(super) deny: Option<Vec<Action>>,
    /// A pattern, with optional predicates in brackets.
    #[serde(rename = "match")]
    pub(super) pattern: Located<String>,
    /// Matches the type alone, and nothing that derives from it.
    #[serde(default)]
    pub(super) exact: bool,
    /// Predicates on the event's attributes, all of which must hold.
    #[serde(rename = "where", default)]
    #[schemars(schema_with = "conditions")]
    _conditions: Option<IgnoredAny>,
    /// The rate limit for each principal under this allow, such as `500/s`.
    pub(super) rate: Option<Located<String>>,
    /// What a broker source does with an event over the `rate`.
    #[serde(default)]
    pub(super) over_rate: OverRate,
    /// Whether this allow lets tombstones through.
    #[serde(default)]
    pub(super) tombstones: bool,
    /// Tells `policy lint` that the rule is meant to reach more than one vendor.
    #[serde(default)]
    pub(super) cross_vendor: bool,
    /// The mode for events that this rule decides. It overrides the gateway's and the source's.
    pub(super) mode: Option<Mode>,
}

#[derive(Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum OverRate {
    /// The event waits, with the rest of its subject or partition.
    #[default]
    Wait,
    /// The event becomes a dead letter.
    DeadLetter,
}

fn conditions(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "object", "additionalProperties": { "propertyNames": { "enum": OPERATORS } } })
}

/// One expected decision.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// The name of the test.
    pub name: Option<String>,
    /// The principal that acts.
    #[serde(alias = "as")]
    pub principal: Located<String>,
    /// The action; `emit` by default.
    pub action: Option<Action>,
    /// The identifier, unless the event names it.
    #[serde(alias = "type")]
    pub id: Option<String>,
    /// The event that predicates read.
    pub event: Option<Value>,
    /// The expected decision.
    pub expect: Effect,
    /// The rule that must decide.
    pub rule: Option<String>,
}
