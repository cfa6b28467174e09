//! Deletes subjects and versions: softly at first, and then for good. Either only hides a version
//! from its subject. Its id and its type go on serving the records that carry them.

use gts_gateway_policy::Action;
use gts_gateway_registry::confluent::{Status, Version};
use gts_gateway_registry::{RegistryState, Transaction};
use serde_json::{Value, json};

use super::call::Call;
use super::error::{Code, Error, quoted};
use super::mode::Mode;
use super::subjects::{Wanted, referrers};
use super::{config, mode};

pub(super) fn subject(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
) -> Result<Value, Error> {
    let state = transaction.current().clone();
    let (live, deleted): (Vec<_>, Vec<_>) =
        (remaining(call, &state, subject)?.into_iter()).partition(|it| it.status == Status::Live);
    let name = quoted(subject);
    let versions = match (call.flag("permanent"), live.is_empty()) {
        (false, false) => live,
        (true, true) => deleted,
        (false, true) => {
            return Err(Code::SubjectSoftDeleted.with(format!(
                "Subject {name} was soft deleted. Set permanent=true to delete permanently"
            )));
        }
        (true, false) => {
            return Err(Code::SubjectNotSoftDeleted.with(format!(
                "Subject {name} was not deleted first before being permanently deleted"
            )));
        }
    };
    delete(call, transaction, subject, &versions)?;
    Ok(versions.iter().map(|it| it.number).collect())
}

pub(super) fn version(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
    version: &str,
) -> Result<Value, Error> {
    let (state, wanted) = (transaction.current().clone(), Wanted::parse(version)?);
    let (mut versions, is_permanent) = (remaining(call, &state, subject)?, call.flag("permanent"));
    if wanted == Wanted::Latest && !is_permanent {
        versions.retain(|it| it.status == Status::Live);
    }
    let found = wanted.among(&versions)?;
    let name = format!("Subject {} Version {}", quoted(subject), found.number);
    match (is_permanent, found.status) {
        (false, Status::SoftDeleted) => Err(Code::VersionSoftDeleted.with(format!(
            "{name} was soft deleted. Set permanent=true to delete permanently"
        ))),
        (true, Status::Live) => Err(Code::VersionNotSoftDeleted.with(format!(
            "{name} was not deleted first before being permanently deleted"
        ))),
        _ => delete(call, transaction, subject, &[found]).map(|()| json!(found.number)),
    }
}

/// The versions that can still be deleted, of which there is at least one.
fn remaining<'a>(
    call: &Call,
    state: &'a RegistryState,
    subject: &str,
) -> Result<Vec<Version<'a>>, Error> {
    call.require_write(state, Some(subject))?;
    let versions = state.subjects().versions(subject);
    let versions: Vec<_> = versions.filter(is_remaining).collect();
    match versions.is_empty() {
        true => Err(Error::no_such_subject(subject)),
        false => Mode::require_writable(state, Some(subject)).map(|()| versions),
    }
}

fn is_remaining(version: &Version<'_>) -> bool {
    version.status != Status::PermanentlyDeleted
}

fn delete(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
    versions: &[Version<'_>],
) -> Result<(), Error> {
    let state = transaction.current().clone();
    let status = match call.flag("permanent") {
        true => Status::PermanentlyDeleted,
        false => Status::SoftDeleted,
    };
    // Another vendor's reference is not told of, and cannot hold a version. It keeps resolving.
    let is_in_the_way = |other: &Version<'_>| {
        let goes_too =
            other.subject == subject && versions.iter().any(|it| it.number == other.number);
        is_remaining(other) && other.status != status && !goes_too && call.sees(other)
    };
    for version in versions {
        let type_id = version.definition.id.as_id();
        if !call.caller.may(Action::Write, type_id) {
            call.require(Action::Write, subject, type_id)?;
        }
        if let Some(other) = referrers(&state, version).find(is_in_the_way) {
            return Err(Code::StillReferenced.with(format!(
                "One or more references exist to version {} of the subject {}, such as version {} of {}",
                version.number,
                quoted(subject),
                other.number,
                quoted(other.subject)
            )));
        }
    }
    let numbers: Vec<_> = versions.iter().map(|it| it.number).collect();
    (transaction.set_status(subject, &numbers, status))
        .map_err(|why| Code::StillReferenced.with(format!("It cannot be deleted: {why}")))?;
    if !(transaction.current().subjects().versions(subject)).any(|it| is_remaining(&it)) {
        transaction.remove(&config::key(Some(subject)));
        transaction.remove(&mode::key(Some(subject)));
    }
    Ok(())
}
