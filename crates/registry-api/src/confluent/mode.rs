//! The [`Mode`] of all subjects, and of each.

use gts_gateway_registry::confluent::{RECORD_PREFIX, Status, Version};
use gts_gateway_registry::{RegistryState, Transaction};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::call::Call;
use super::error::{Code, Error, quoted};
use super::registration::in_mode;

/// Which writes are taken.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(super) enum Mode {
    #[default]
    ReadWrite,
    ReadOnly,
    /// Read-only, whatever a subject's own mode.
    #[serde(rename = "READONLY_OVERRIDE")]
    ReadOnlyOverride,
    /// New versions bring their ids, and are not compared.
    Import,
}

#[derive(Deserialize)]
struct Body {
    mode: Option<String>,
}

pub(super) fn key(subject: Option<&str>) -> String {
    format!("{RECORD_PREFIX}mode/{}", subject.unwrap_or_default())
}

impl Mode {
    fn stored(state: &RegistryState, subject: Option<&str>) -> Option<Self> {
        Self::deserialize(&**state.record(&key(subject))?).ok()
    }

    pub(super) fn in_scope(state: &RegistryState, subject: Option<&str>) -> Self {
        match Self::stored(state, None).unwrap_or_default() {
            Self::ReadOnlyOverride => Self::ReadOnlyOverride,
            shared => Self::stored(state, subject).unwrap_or(shared),
        }
    }

    pub(super) fn require_writable(
        state: &RegistryState,
        subject: Option<&str>,
    ) -> Result<(), Error> {
        match (Self::in_scope(state, subject), subject) {
            (Self::ReadWrite | Self::Import, _) => Ok(()),
            (_, Some(subject)) => Err(in_mode(subject, "is in read-only mode")),
            (_, None) => Err(Code::NotPermitted.with("The registry is in read-only mode")),
        }
    }
}

pub(super) fn show(
    call: &Call,
    state: &RegistryState,
    subject: Option<&str>,
) -> Result<Value, Error> {
    if let Some(name) = subject {
        call.require_read(state, name)?;
        if Mode::stored(state, subject).is_none() && !call.flag("defaultToGlobal") {
            return Err(Code::NoSubjectMode.with(format!(
                "Subject {} does not have subject-level mode configured",
                quoted(name)
            )));
        }
    }
    Ok(json!({ "mode": Mode::in_scope(state, subject) }))
}

pub(super) fn update(
    call: &Call,
    transaction: &mut Transaction,
    subject: Option<&str>,
) -> Result<Value, Error> {
    let state = transaction.current();
    call.require_write(state, subject)?;
    let name = call.body::<Body>()?.mode.unwrap_or_default();
    let mode = Mode::deserialize(json!(name.to_uppercase())).map_err(|_| {
        Code::InvalidMode
            .with("Invalid mode. Give READWRITE, READONLY, READONLY_OVERRIDE or IMPORT.")
    })?;
    let is_live = |version: Version<'_>| version.status == Status::Live;
    let has_versions = || match subject {
        Some(subject) => state.subjects().versions(subject).any(is_live),
        None => state.subjects().all().any(is_live),
    };
    let starts_import = mode == Mode::Import && Mode::in_scope(state, subject) != mode;
    if starts_import && !call.flag("force") && has_versions() {
        return Err(Code::NotPermitted.with(
            "Cannot import since found existing subjects. `force=true` imports beside them.",
        ));
    }
    transaction.put(key(subject), json!(mode));
    Ok(json!({ "mode": mode }))
}

/// Answers with what was deleted.
pub(super) fn delete(
    call: &Call,
    transaction: &mut Transaction,
    subject: Option<&str>,
) -> Result<Value, Error> {
    let state = transaction.current();
    call.require_write(state, subject)?;
    let deleted = match (Mode::stored(state, subject), subject) {
        (None, Some(name)) => return Err(Error::no_such_subject(name)),
        (mode, _) => mode.unwrap_or_default(),
    };
    let keys: Vec<_> = match subject.is_none() && call.flag("recursive") {
        true => state
            .records(&key(None))
            .map(|(key, _)| key.to_owned())
            .collect(),
        false => vec![key(subject)],
    };
    keys.iter().for_each(|key| transaction.remove(key));
    Ok(json!({ "mode": deleted }))
}
