//! The shape of a policy file: [`PolicyFile`].

use std::collections::BTreeMap;

use gts_gateway_document::{Located, Secret};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::condition::OPERATORS;
use crate::{Action, Effect, Mode};

/// Principals, roles and expected decisions. Any number of files make one policy set.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PolicyFile {
    /// Those who emit, subscribe or call the registry, by name.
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
    /// PEM keys that check this principal's `gts-signature`.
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
    /// Predicates on the event's attributes, all of which must hold.
    #[serde(rename = "where", default)]
    #[schemars(schema_with = "conditions")]
    _conditions: Option<IgnoredAny>,
    /// How many events each principal may emit under this allow, as `500/s`.
    pub(super) rate: Option<Located<String>>,
    /// Whether this allow lets tombstones through.
    #[serde(default)]
    pub(super) tombstones: bool,
    /// Tells `policy lint` that the rule is meant to reach more than one vendor.
    #[serde(default)]
    pub(super) cross_vendor: bool,
    /// Overrides the mode of the gateway and the source for what this rule decides.
    pub(super) mode: Option<Mode>,
}

fn conditions(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "object", "additionalProperties": { "propertyNames": { "enum": OPERATORS } } })
}

/// One expected decision.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// What the case shows.
    pub name: Option<String>,
    /// Who acts.
    #[serde(alias = "as")]
    pub principal: Located<String>,
    /// What they do; `emit` by default.
    pub action: Option<Action>,
    /// The identifier, unless the event names it.
    #[serde(alias = "type")]
    pub id: Option<String>,
    /// The event that predicates read.
    pub event: Option<Value>,
    /// The decision.
    pub expect: Effect,
    /// The rule that must decide.
    pub rule: Option<String>,
}
