//! Copies an [`Export`] into a transaction, with its numbers: [`copy`].

use std::collections::HashSet;

use gts_gateway_registry::confluent::{RECORD_PREFIX, Status};
use gts_gateway_registry::{Transaction, WriteError};
use serde_json::{Map, Value};
use uuid::Uuid;

use super::super::report::{Action, Entry, Report};
use super::contract::{Check, Contract};
use super::source::{Export, Listed};

const LEVEL: &str = "compatibilityLevel";
const LEVELS: [&str; 4] = ["NONE", "BACKWARD", "FORWARD", "FULL"];

/// Adds each version that fits, and the settings.
pub(super) fn copy(export: &Export, tx: &mut Transaction) -> Result<Report, WriteError> {
    let entries = references_first(&export.versions).into_iter();
    let mut checks = Vec::new();
    let entries = entries
        .map(|version| copy_version(version, tx, &mut checks))
        .collect();
    copy_deletions(&export.versions, tx)?;
    let failure = export.config_failure.iter();
    let mut warnings: Vec<_> = failure
        .map(|cause| format!("compatibility levels are not all taken: {cause}"))
        .collect();
    for (subject, config) in &export.configs {
        if subject.is_empty() || tx.current().subjects().versions(subject).next().is_some() {
            warnings.extend(copy_config(subject, config, tx));
        }
    }
    Ok(Report {
        entries,
        settings: None,
        checks,
        warnings,
    })
}

/// Deletes each imported version that its registry has deleted.
fn copy_deletions(versions: &[Listed], tx: &mut Transaction) -> Result<(), WriteError> {
    for of_subject in versions.chunk_by(|one, next| one.subject == next.subject) {
        let is_live_here = |version: &&Listed| {
            let here = tx
                .current()
                .subjects()
                .version(&version.subject, version.number);
            here.zip(version.content.as_ref().ok())
                .is_some_and(|(here, there)| here.id == there.id && here.status == Status::Live)
        };
        let deleted = of_subject
            .iter()
            .filter(|it| it.is_deleted)
            .filter(is_live_here);
        let numbers: Vec<_> = deleted.map(|it| it.number).collect();
        if let Some(first) = of_subject.first().filter(|_| !numbers.is_empty()) {
            tx.set_status(&first.subject, &numbers, Status::SoftDeleted)?;
        }
    }
    Ok(())
}

/// Each version after those that it refers to. One whose reference is missing comes last.
fn references_first(versions: &[Listed]) -> Vec<&Listed> {
    let (mut order, mut placed) = (Vec::new(), HashSet::new());
    let mut waiting: Vec<_> = versions.iter().collect();
    // Ids grow with time, so this order nearly always needs one pass.
    waiting.sort_by_key(|it| it.content.as_ref().map_or(0, |content| content.id));
    loop {
        let before = order.len();
        waiting.retain(|version| {
            let mut references = version.content.iter().flat_map(|it| &it.schema.references);
            let is_ready = references.all(|it| placed.contains(&(&it.subject, it.version)));
            if is_ready {
                placed.insert((&version.subject, version.number));
                order.push(*version);
            }
            !is_ready
        });
        if order.len() == before {
            return [order, waiting].concat();
        }
    }
}

fn copy_version(version: &Listed, tx: &mut Transaction, checks: &mut Vec<Check>) -> Entry {
    let Listed {
        subject, number, ..
    } = version;
    let mut entry = Entry::new(format!("{subject} version {number}"), Action::Refused);
    let content = match &version.content {
        Ok(_) if subject.starts_with(":.") => {
            return entry.because("it is in a context, which has ids of its own; import `URL/contexts/NAME` into another gateway");
        }
        Ok(content) => content,
        Err(cause) => return entry.because(cause),
    };
    entry.schema_id = Some(content.id);
    let known = tx.current().subjects().version(subject, *number);
    let known = known.map(|it| it.id);
    let guid = content
        .guid
        .as_deref()
        .and_then(|it| Uuid::try_parse(it).ok());
    let guid = guid.map(Uuid::into_bytes);
    let added = match tx.import_version(subject, *number, content.id, guid, content.schema.clone())
    {
        Ok(added) => added,
        Err(error) => return entry.because_of_write(&error),
    };
    let warnings = added.warnings.into_iter().map(|it| it.message);
    let id = tx.current().subjects().map().type_id(subject, *number).ok();
    let imported = id
        .as_ref()
        .and_then(|id| tx.current().catalog().get(id.as_id()));
    let contract = Contract::of(
        &content.schema,
        (subject, *number),
        imported.map(AsRef::as_ref),
    );
    checks.extend(contract.checks);
    Entry {
        action: match known {
            Some(id) if id == content.id => Action::Unchanged,
            _ => Action::New,
        },
        id,
        detail: version
            .is_deleted
            .then(|| "deleted; its id still serves old records".to_owned()),
        warnings: warnings.chain(contract.warnings).collect(),
        ..entry
    }
}

/// Lays the settings over those that the subject has here. Returns a warning for each of the rest.
fn copy_config(subject: &str, config: &Map<String, Value>, tx: &mut Transaction) -> Vec<String> {
    let is_level =
        |level: &str| LEVELS.contains(&level.strip_suffix("_TRANSITIVE").unwrap_or(level));
    let key = format!("{RECORD_PREFIX}config/{subject}");
    let stored = tx
        .current()
        .record(&key)
        .and_then(|it| it.as_object().cloned());
    let (mut merged, mut warnings) = (stored.unwrap_or_default(), Vec::new());
    for (name, value) in config {
        match (name.as_str(), value) {
            (_, Value::Null | Value::Bool(false)) => continue,
            (LEVEL, Value::String(level)) if is_level(level) => {}
            ("compatibilityPolicy", policy) if policy == "STRICT" || policy == "LENIENT" => {}
            ("compatibilityGroup", Value::String(_)) | ("normalize", Value::Bool(_)) => {}
            _ => {
                let owner = if subject.is_empty() {
                    "the registry"
                } else {
                    subject
                };
                warnings.push(format!("the setting `{name}` of {owner} is not taken"));
                continue;
            }
        }
        merged.insert(name.clone(), value.clone());
    }
    if !merged.is_empty() {
        tx.put(key, merged.into());
    }
    warnings
}
