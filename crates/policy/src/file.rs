//! The shape of a policy file: [`PolicyFile`].

use std::collections::BTreeMap;

use gts_gateway_document::{Located, Secret};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer};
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
    /// The versions that it reads, such as `gts.x.shop._.order.v1.0~`. Other types arrive as written.
    pub(super) accepts: Vec<Located<String>>,
    /// Bearer tokens, each as `sha256:` and the hexadecimal digest.
    pub(super) tokens: Vec<Located<Secret>>,
    /// PEM public keys that verify this principal's `gts-signature`.
    pub(super) public_keys: Vec<Located<Secret>>,
    /// Groups, transactional ids and new topics that it may use through a proxy, beside those that start with its name.
    pub(super) groups: Vec<crate::NamePattern>,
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
    /// The values that a reader with this role does not get as they were written.
    #[serde(default)]
    pub(super) mask: Vec<Located<MaskEntry>>,
    /// On a mask: what replaces the producer's key, whatever it holds.
    pub(super) key: Option<With>,
    /// On a mask: the only headers of the producer that the reader gets. A name may end in `*`.
    pub(super) headers: Option<Vec<Located<String>>>,
    /// On a mask: headers of the producer that the reader does not get.
    #[serde(default)]
    pub(super) drop_headers: Vec<Located<String>>,
}

/// Masks the values that have a tag, or those at a path.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct MaskEntry {
    /// A tag of the schema, in any letter case.
    pub(super) tag: Option<String>,
    /// A dotted path. `*` is any key or item.
    pub(super) path: Option<String>,
    /// What replaces the values.
    pub(super) with: With,
}

/// A mask, as a file writes it.
#[derive(Debug, Clone, Copy, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum With {
    /// The value is left out.
    Drop,
    /// A constant replaces it.
    Redact,
    /// Its hash under `masking.key` replaces it.
    Hash,
    /// Only so many of its last characters or digits stay.
    KeepLast(u8),
}

impl<'de> Deserialize<'de> for With {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Value::deserialize(deserializer)?;
        let only = written.as_object().filter(|members| members.len() == 1);
        let count = || u8::try_from(only?.get("keep_last")?.as_u64()?).ok();
        match written.as_str() {
            Some("drop") => Ok(Self::Drop),
            Some("redact") => Ok(Self::Redact),
            Some("hash") => Ok(Self::Hash),
            _ => count().map(Self::KeepLast).ok_or_else(|| {
                let known = "`drop`, `redact`, `hash`, or `{ keep_last: N }` with N up to 255";
                D::Error::custom(format!("{written} is no mask; write {known}"))
            }),
        }
    }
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
    /// The action; `emit` by default, or `subscribe` if it expects a view.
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
    /// What the principal gets of `event` as a reader. `<masked>` stands for any value but the one sent.
    pub view: Option<Value>,
    /// The type that the principal gets as a reader.
    pub gets: Option<String>,
    /// Every field that is masked for the principal as a reader, with its mask.
    pub masked: Option<BTreeMap<String, With>>,
}

impl Expectation {
    /// Whether it says what a reader gets.
    pub fn has_view(&self) -> bool {
        self.view.is_some() || self.gets.is_some() || self.masked.is_some()
    }
}
