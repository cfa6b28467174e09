//! Registers a schema under a subject, or finds it there.

use gts_gateway_document::Fault;
use gts_gateway_policy::Action;
use gts_gateway_registry::confluent::{Added, Status, Version};
use gts_gateway_registry::{RegistryState, Transaction, WriteError};
use serde_json::{Value, json};

use super::call::{Call, family};
use super::compatibility::{Against, add_and_compare};
use super::error::{Code, Error, quoted};
use super::mode::Mode;
use super::submission::Submission;
use super::{render, subjects};

pub(super) const NO_TAG_EDITS: &str =
    "Tags cannot be edited here. Register the schema with the tags in it.";

const RULES_NOT_RUN: &str = "the gateway serves this `ruleSet` to clients, and does not run it; a condition is enforced only as an entry of `checks` in its configuration";

pub(super) fn look_up(call: &Call, state: &RegistryState, subject: &str) -> Result<Value, Error> {
    let versions = subjects::listed(call, state, subject)?;
    let submission = Submission::read(call, state, subject, false)?;
    let found = (submission.find(&submission.draft, &versions))
        .or_else(|| submission.find(&submission.completed(None), &versions));
    if let Some(found) = found {
        return render::version(state, &found, submission.format);
    }
    let mut trial = state.trial();
    match trial.add_version(subject, &submission.draft, |_| false) {
        Err(error @ WriteError::Refused(_)) => Err(submission.refusal(error)),
        _ => Err(Code::NoSuchSchema.with("Schema not found")),
    }
}

/// The answer to a registration that changes nothing, which is what each producer sends at its start.
/// It takes only `read`. `None` if the schema is new, or if this replica cannot tell yet.
pub(super) fn known(
    call: &Call,
    state: &RegistryState,
    subject: &str,
) -> Result<Option<Value>, Error> {
    if !call.may_read(state, subject) {
        return Ok(None);
    }
    let Ok(submission) = Submission::read(call, state, subject, false) else {
        return Ok(None);
    };
    let found = existing(&submission).filter(|it| call.sees(it));
    found
        .map(|it| answer(call, state, &submission, &it))
        .transpose()
}

fn existing<'a>(submission: &Submission<'a>) -> Option<Version<'a>> {
    let latest = submission.live.last().map(|it| it.number);
    let is_meant = |version: &Version<'_>| {
        submission.id.is_none_or(|id| id == version.id)
            && match u32::try_from(submission.version) {
                Ok(0) => true,
                Ok(number) => number == version.number,
                Err(_) => latest == Some(version.number),
            }
    };
    let versions: Vec<_> = submission.live.iter().copied().filter(is_meant).collect();
    let as_sent = (submission.id.is_some() || !submission.config.has_contract())
        .then(|| submission.find(&submission.draft, &versions));
    as_sent
        .flatten()
        .or_else(|| submission.find(&submission.completed(None), &versions))
}

pub(super) fn register(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
) -> Result<Value, Error> {
    let state = transaction.current().clone();
    let next = state.subjects().next_number(subject);
    let family = family(&state, subject)?;
    // Without any right on the subject, a refusal must not tell how many versions it has.
    call.require(Action::Write, subject, family.as_id())?;
    let submission = Submission::read(call, &state, subject, true)?;
    if let Some(found) = existing(&submission) {
        return answer(call, &state, &submission, &found);
    }
    let mut added = match (Mode::in_scope(&state, Some(subject)), submission.id) {
        (Mode::ReadWrite, None) => add(call, transaction, subject, &submission, next)?,
        (Mode::Import, Some(id)) => import(call, transaction, subject, &submission, id)?,
        (Mode::ReadWrite, Some(_)) => return Err(in_mode(subject, "is not in import mode")),
        (Mode::Import, None) => return Err(in_mode(subject, "is not in read-write mode")),
        _ => return Err(in_mode(subject, "is in read-only mode")),
    };

    let state = transaction.current();
    let version = state.subjects().version(subject, added.version);
    let version = version.ok_or_else(|| Error::no_such_version(added.version))?;
    if !call
        .caller
        .may(Action::Write, version.definition.id.as_id())
    {
        call.require(Action::Write, subject, version.definition.id.as_id())?;
    }
    let schema = state.subjects().schema(version.id);
    if schema.is_some_and(|it| it.schema.rule_set.is_some()) {
        added.warnings.push(Fault::warning(RULES_NOT_RUN));
    }
    for warning in &added.warnings {
        tracing::warn!(subject, version = added.version, "{}", warning.message);
    }
    let answer = answer(call, state, &submission, &version)?;
    Ok(match submission.redactor.redact_all(&added.warnings) {
        warnings if warnings.is_empty() => answer,
        warnings => render::joined(answer, json!({ "warnings": warnings })),
    })
}

pub(super) fn in_mode(subject: &str, what: &str) -> Error {
    Code::NotPermitted.with(format!("Subject {} {what}", quoted(subject)))
}

fn add(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
    submission: &Submission<'_>,
    next: u32,
) -> Result<Added, Error> {
    if u32::try_from(submission.version).is_ok_and(|given| given != 0 && given != next) {
        return Err(Error::invalid_schema(format!(
            "its version is not one more than the previous version, so not {next}"
        )));
    }
    add_and_compare(call, transaction, subject, submission, Against::Level).map_err(|refusal| {
        refusal.into_error(|reasons| {
            Code::Incompatible.with(format!(
                "Schema being registered is incompatible with an earlier schema for subject {}, details: [{}]",
                quoted(subject),
                reasons.join(", ")
            ))
        })
    })
}

fn import(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
    submission: &Submission<'_>,
    id: u32,
) -> Result<Added, Error> {
    // All vendors draw on the same ids.
    call.require_write(transaction.current(), None)?;
    let version = match u32::try_from(submission.version) {
        Ok(version @ 1..) => version,
        _ => transaction.current().subjects().next_number(subject),
    };
    let schema = submission.draft.schema.clone();
    let added = (transaction.import_version(subject, version, id, submission.guid, schema))
        .map_err(|error| submission.refusal(error))?;
    transaction.set_status(subject, &[version], Status::Live)?;
    Ok(added)
}

/// The schema is sent back only if it has gained a contract. Clients cache what comes back in place
/// of their own spelling.
fn answer(
    call: &Call,
    state: &RegistryState,
    submission: &Submission<'_>,
    version: &Version<'_>,
) -> Result<Value, Error> {
    let (sent, kept) = (&submission.draft.schema, &version.schema.schema);
    let is_as_sent = sent.metadata == kept.metadata && sent.rule_set == kept.rule_set;
    match (is_as_sent && call.parameter("format").is_none()) || !call.sees(version) {
        true => Ok(render::place(version)),
        false => render::version(state, version, submission.format),
    }
}
