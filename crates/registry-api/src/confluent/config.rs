//! The [`Config`] of all subjects, and of each.

use gts_gateway_registry::confluent::{RECORD_PREFIX, contract};
use gts_gateway_registry::{RegistryState, Transaction};
use gts_gateway_schema::confluent::Policy;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::call::{Call, family};
use super::compatibility::Level;
use super::error::{Code, Error, quoted};
use super::mode::Mode;
use super::render::joined;

/// What an answer calls the level, and what an update calls it.
const LEVEL: &str = "compatibilityLevel";
const LEVEL_UPDATE: &str = "compatibility";

/// Each setting that a subject lacks is the registry's.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Config {
    #[serde(rename = "compatibilityLevel")]
    pub(super) level: Option<Level>,
    compatibility_policy: Option<PolicyName>,
    /// A metadata property. Only versions with the same value of it are compared.
    pub(super) compatibility_group: Option<String>,
    /// The subject that this one stands for.
    alias: Option<String>,
    pub(super) normalize: Option<bool>,
    validate_fields: Option<bool>,
    /// `false` lets a new Avro schema have invalid defaults, and `-` in its names.
    pub(super) validate_new_schemas: Option<bool>,
    pub(super) default_metadata: Option<Value>,
    pub(super) override_metadata: Option<Value>,
    pub(super) default_rule_set: Option<Value>,
    pub(super) override_rule_set: Option<Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum PolicyName {
    Strict,
    Lenient,
}

pub(super) fn key(subject: Option<&str>) -> String {
    format!("{RECORD_PREFIX}config/{}", subject.unwrap_or_default())
}

fn stored(state: &RegistryState, subject: Option<&str>) -> Option<Value> {
    state.record(&key(subject)).map(|it| Value::clone(it))
}

fn shared(state: &RegistryState) -> Value {
    let default = json!({ LEVEL: Level::default() });
    joined(default, stored(state, None).unwrap_or_default())
}

fn in_scope(state: &RegistryState, subject: Option<&str>) -> Value {
    joined(shared(state), stored(state, subject).unwrap_or_default())
}

impl Config {
    pub(super) fn in_scope(state: &RegistryState, subject: Option<&str>) -> Self {
        Self::deserialize(in_scope(state, subject)).unwrap_or_default()
    }

    pub(super) fn policy(&self) -> Policy {
        match self.compatibility_policy {
            Some(PolicyName::Lenient) => Policy::Lenient,
            _ => Policy::Strict,
        }
    }

    /// Whether it adds metadata or rules to each new version.
    pub(super) fn has_contract(&self) -> bool {
        let metadata = self.default_metadata.is_some() || self.override_metadata.is_some();
        metadata || self.default_rule_set.is_some() || self.override_rule_set.is_some()
    }

    fn read(settings: Value) -> Result<Self, Error> {
        if settings
            .get(LEVEL)
            .is_some_and(|it| Option::<Level>::deserialize(it).is_err())
        {
            return Err(Code::InvalidLevel.with(
                "Invalid compatibility level. Give NONE, or BACKWARD, FORWARD or FULL, with or without _TRANSITIVE.",
            ));
        }
        let mut config = Self::deserialize(settings)
            .map_err(|error| Code::InvalidLevel.with(format!("Invalid config: {error}")))?;
        if config.validate_fields == Some(true) {
            return Err(Code::NotPermitted.with("`validateFields` is not supported."));
        }
        config.alias.take_if(|alias| alias.is_empty());
        for metadata in [&mut config.default_metadata, &mut config.override_metadata] {
            *metadata = (metadata.as_ref().map(contract::metadata).transpose())
                .map_err(|why| Code::InvalidLevel.with(format!("Invalid metadata: {why}")))?;
        }
        for rules in [&mut config.default_rule_set, &mut config.override_rule_set] {
            *rules = (rules.as_ref().map(contract::rule_set).transpose())
                .map_err(|why| Code::InvalidRuleSet.with(format!("Invalid rule set: {why}")))?;
        }
        Ok(config)
    }

    /// The settings that it has.
    fn members(&self) -> Map<String, Value> {
        let mut members: Map<_, _> = Map::deserialize(json!(self)).unwrap_or_default();
        members.retain(|_, value| !value.is_null());
        members
    }
}

/// The subject that a call to `subject` is about. An alias serves only those who may read it.
pub(super) fn alias_target(call: &Call, state: &RegistryState, subject: &str) -> String {
    let config = state
        .record(&key(Some(subject)))
        .filter(|_| !subject.is_empty());
    let alias = config.and_then(|it| it.get("alias")?.as_str());
    (alias
        .filter(|_| call.may_read(state, subject))
        .unwrap_or(subject))
    .to_owned()
}

pub(super) fn show(
    call: &Call,
    state: &RegistryState,
    subject: Option<&str>,
) -> Result<Value, Error> {
    let Some(name) = subject else {
        return Ok(shared(state));
    };
    call.require_read(state, name)?;
    match stored(state, subject) {
        _ if call.flag("defaultToGlobal") => Ok(in_scope(state, subject)),
        Some(own) => Ok(joined(json!({ LEVEL: shared(state).get(LEVEL) }), own)),
        None => Err(Code::NoSubjectConfig.with(format!(
            "Subject {} does not have subject-level compatibility configured",
            quoted(name)
        ))),
    }
}

/// Sets what the body has, and clears what it gives as `null`.
pub(super) fn update(
    call: &Call,
    transaction: &mut Transaction,
    subject: Option<&str>,
) -> Result<Value, Error> {
    let state = transaction.current();
    call.require_write(state, subject)?;
    Mode::require_writable(state, subject)?;
    let mut changes: Map<String, Value> = call.body()?;
    if let Some(level) = changes.shift_remove(LEVEL_UPDATE) {
        changes.insert(LEVEL.to_owned(), level);
    }
    for name in [LEVEL, "compatibilityPolicy"] {
        if let Some(Value::String(word)) = changes.get_mut(name) {
            word.make_ascii_uppercase();
        }
    }
    let before = stored(state, subject).unwrap_or_else(|| json!({}));
    let config = Config::read(joined(before, changes.into()))?;
    if let Some(alias) = &config.alias {
        family(state, alias)?;
    }
    let mut members = config.members();
    transaction.put(key(subject), members.clone().into());
    if let Some(level) = members.shift_remove(LEVEL) {
        members.insert(LEVEL_UPDATE.to_owned(), level);
    }
    Ok(members.into())
}

/// Answers with what was deleted.
pub(super) fn delete(
    call: &Call,
    transaction: &mut Transaction,
    subject: Option<&str>,
) -> Result<Value, Error> {
    let state = transaction.current();
    call.require_write(state, subject)?;
    Mode::require_writable(state, subject)?;
    let deleted = match subject {
        Some(name) => stored(state, subject).ok_or_else(|| Error::no_such_subject(name))?,
        None => shared(state),
    };
    transaction.remove(&key(subject));
    Ok(deleted)
}
