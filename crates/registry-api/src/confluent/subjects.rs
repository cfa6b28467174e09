//! Reads subjects and their versions.

use std::collections::BTreeSet;

use gts_gateway_registry::RegistryState;
use gts_gateway_registry::confluent::{MAX_NUMBER, Status, Version};
use serde_json::Value;

use super::call::{Call, DEFAULT_CONTEXT};
use super::error::{Code, Error, quoted};
use super::render;

/// A version as a path names it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Latest,
    Number(u32),
}

impl Wanted {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        match text.parse() {
            _ if text == "-1" || text.eq_ignore_ascii_case("latest") => Ok(Self::Latest),
            Ok(number @ 1..=MAX_NUMBER) => Ok(Self::Number(number)),
            _ => Err(Code::InvalidVersion.with(format!(
                "The specified version {} is not a valid version id. Give `latest`, or a number from 1 to {MAX_NUMBER}.",
                quoted(text)
            ))),
        }
    }

    /// This version among `versions`, which are all of one subject and oldest first.
    pub(super) fn among<'a>(self, versions: &[Version<'a>]) -> Result<Version<'a>, Error> {
        let found = match self {
            Self::Latest => versions.last().ok_or(-1),
            Self::Number(number) => {
                (versions.iter().find(|it| it.number == number)).ok_or(i64::from(number))
            }
        };
        found.copied().map_err(Error::no_such_version)
    }
}

/// The listed versions of all subjects that start with the call's `subjectPrefix`.
pub(super) fn with_prefix<'a>(call: &Call, state: &'a RegistryState) -> Vec<Version<'a>> {
    let prefix = call.parameter("subjectPrefix").unwrap_or_default();
    let in_any_context = prefix
        .strip_prefix(":*:")
        .or(prefix.strip_prefix(DEFAULT_CONTEXT));
    let prefix = in_any_context.unwrap_or(prefix);
    let versions = state.subjects().all();
    (versions.filter(|it| it.subject.starts_with(prefix) && call.lists(it))).collect()
}

pub(super) fn list(call: &Call, state: &RegistryState) -> Result<Value, Error> {
    let versions = with_prefix(call, state);
    let subjects = versions.chunk_by(|one, other| one.subject == other.subject);
    let is_live = |versions: &[Version<'_>]| versions.iter().any(|it| it.status == Status::Live);
    let subjects = subjects.filter(|it| !(call.wants_only_deleted() && is_live(it)));
    call.page(subjects.filter_map(|versions| Some(versions.first()?.subject)))
}

/// The listed versions of `subject`, of which there is at least one.
pub(super) fn listed<'a>(
    call: &Call,
    state: &'a RegistryState,
    subject: &str,
) -> Result<Vec<Version<'a>>, Error> {
    call.require_read(state, subject)?;
    let versions = state.subjects().versions(subject);
    let versions: Vec<_> = versions.filter(|it| call.lists(it)).collect();
    match versions.is_empty() {
        true => Err(Error::no_such_subject(subject)),
        false => Ok(versions),
    }
}

pub(super) fn versions(call: &Call, state: &RegistryState, subject: &str) -> Result<Value, Error> {
    let number = |version: Version<'_>| match version.status {
        Status::Live if call.wants_only_deleted() => None,
        Status::SoftDeleted if call.flag("deletedAsNegative") => Some(-i64::from(version.number)),
        _ => Some(version.number.into()),
    };
    call.page(listed(call, state, subject)?.into_iter().filter_map(number))
}

fn find<'a>(
    call: &Call,
    state: &'a RegistryState,
    subject: &str,
    version: &str,
) -> Result<Version<'a>, Error> {
    let wanted = Wanted::parse(version)?;
    let listed = listed(call, state, subject).and_then(|mut versions| {
        // The latest version is never a deleted one, unless all are.
        if wanted == Wanted::Latest && versions.iter().any(|it| it.status == Status::Live) {
            versions.retain(|it| it.status == Status::Live);
        }
        wanted.among(&versions)
    });
    // A consumer needs the references of a schema even after their permanent deletion.
    listed.or_else(|error| {
        let Wanted::Number(number) = wanted else {
            return Err(error);
        };
        let found = state.subjects().version(subject, number);
        let is_needed = |it: &Version<'_>| referrers(state, it).any(|it| call.sees(&it));
        (found.filter(|it| call.flag("deleted") && call.sees(it) && is_needed(it))).ok_or(error)
    })
}

pub(super) fn version(
    call: &Call,
    state: &RegistryState,
    subject: &str,
    version: &str,
) -> Result<Value, Error> {
    let found = find(call, state, subject, version)?;
    render::version(state, &found, call.parameter("format"))
}

/// The newest version whose metadata has each `key` with its `value`.
pub(super) fn with_metadata(
    call: &Call,
    state: &RegistryState,
    subject: &str,
) -> Result<Value, Error> {
    let has_all = |version: &Version<'_>| {
        let metadata = version.schema.schema.metadata.as_ref();
        metadata
            .and_then(|it| it.get("properties"))
            .is_some_and(|properties| {
                let mut wanted = call.parameters("key").zip(call.parameters("value"));
                wanted.all(|(key, value)| properties.get(key).is_some_and(|it| it == value))
            })
    };
    let found = listed(call, state, subject)?.into_iter().rfind(has_all);
    let found = found.ok_or_else(|| Code::NoSuchSchema.with("Schema not found"))?;
    render::version(state, &found, call.parameter("format"))
}

/// The versions that refer to `target`, whoever may see them.
pub(super) fn referrers<'a>(
    state: &'a RegistryState,
    target: &Version<'a>,
) -> impl Iterator<Item = Version<'a>> + use<'a> {
    state.subjects().referring_to(target.subject, target.number)
}

pub(super) fn referenced_by(
    call: &Call,
    state: &RegistryState,
    subject: &str,
    version: &str,
) -> Result<Value, Error> {
    let target = find(call, state, subject, version)?;
    let listed = referrers(state, &target).filter(|it| call.lists(it));
    call.page(listed.map(|it| it.id).collect::<BTreeSet<_>>())
}
