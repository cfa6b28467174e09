//! Holds a new version to its subject's compatibility [`Level`].

use gts_gateway_id::Id;
use gts_gateway_policy::Action;
use gts_gateway_registry::confluent::{Added, Version};
use gts_gateway_registry::{RegistryState, Transaction};
use gts_gateway_schema::confluent::{Incompatibility, incompatibilities};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::call::Call;
use super::error::{Code, Error};
use super::subjects::Wanted;
use super::submission::{Submission, property};
use crate::redaction::Redactor;

/// Which versions must read which. A level that is not transitive looks only at the latest version.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum Level {
    None,
    #[default]
    Backward,
    BackwardTransitive,
    Forward,
    ForwardTransitive,
    Full,
    FullTransitive,
}

impl Level {
    fn is_transitive(self) -> bool {
        use Level::*;
        matches!(
            self,
            BackwardTransitive | ForwardTransitive | FullTransitive
        )
    }

    /// For each direction that it asks for, whether the new version is the reader.
    fn directions(self) -> &'static [bool] {
        match self {
            Self::None => &[],
            Self::Backward | Self::BackwardTransitive => &[true],
            Self::Forward | Self::ForwardTransitive => &[false],
            Self::Full | Self::FullTransitive => &[false, true],
        }
    }
}

/// What a new version is compared with.
#[derive(Clone, Copy)]
pub(super) enum Against<'a> {
    /// The versions that the subject's level selects.
    Level,
    One(Version<'a>),
}

pub(super) enum Refusal {
    Incompatible(Vec<String>),
    Other(Error),
}

impl Refusal {
    pub(super) fn into_error(self, incompatible: impl FnOnce(Vec<String>) -> Error) -> Error {
        match self {
            Self::Incompatible(reasons) => incompatible(reasons),
            Self::Other(error) => error,
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error.is(Code::Incompatible) {
            true => Self::Incompatible(vec![error.message]),
            false => Self::Other(error),
        }
    }
}

/// Adds the submission as the next version. After a refusal, `transaction` must not be stored.
pub(super) fn add_and_compare(
    call: &Call,
    transaction: &mut Transaction,
    subject: &str,
    submission: &Submission<'_>,
    against: Against<'_>,
) -> Result<Added, Refusal> {
    let next = transaction.current().subjects().next_number(subject);
    submission.verify_new()?;
    let draft = submission.completed(Some(next));
    // An id that another vendor also has would tell of its schema, and make its records ambiguous.
    let may_share =
        |other: Version<'_>| call.caller.may(Action::Write, other.definition.id.as_id());
    let added = (transaction.add_version(subject, &draft, may_share))
        .map_err(|error| submission.refusal(error))?;

    let (state, config) = (transaction.current(), &submission.config);
    let is_in_group = |version: &&Version<'_>| {
        config.compatibility_group.as_ref().is_none_or(|name| {
            let [ours, theirs] = [&draft.schema, &version.schema.schema].map(|it| &it.metadata);
            property(ours.as_ref(), name) == property(theirs.as_ref(), name)
        })
    };
    let versions = match &against {
        Against::Level => &submission.live[..],
        Against::One(version) => std::slice::from_ref(version),
    };
    let earlier = versions.iter().rev().filter(is_in_group);
    let is_first = |_: &_| state.subjects().versions(subject).nth(1).is_none();
    let level = config.level.unwrap_or_default();
    let predecessor = state
        .subjects()
        .predecessor(subject)
        .filter(|it| matches!(against, Against::Level) && (level.is_transitive() || is_first(it)));
    let earlier = earlier.map(|it| &it.definition.id).chain(predecessor);
    for old in earlier.take(if level.is_transitive() { usize::MAX } else { 1 }) {
        let mut reasons = reasons(call, state, submission, old.as_id());
        if !reasons.is_empty() {
            let minor = old.as_id().last().minor.unwrap_or(0);
            reasons.push(format!("{{oldSchemaVersion: {minor}}}"));
            reasons.push(format!("{{compatibility: {}}}", json!(level)).replace('"', "'"));
            return Err(Refusal::Incompatible(reasons));
        }
    }
    Ok(added)
}

/// Why the submission, which `state` holds, does not fit the type `old`.
fn reasons(
    call: &Call,
    state: &RegistryState,
    submission: &Submission<'_>,
    old: Id<'_>,
) -> Vec<String> {
    let catalog = state.catalog();
    let pair = catalog
        .get(submission.definition.id.as_id())
        .zip(catalog.get(old));
    // A faulty type passes no event, so there is nothing to stay compatible with.
    let Some((new, old)) = pair.filter(|(_, old)| !old.is_faulty()) else {
        return Vec::new();
    };
    let mut reasons = Vec::new();
    for is_new_the_reader in submission.config.level.unwrap_or_default().directions() {
        let ((reader, writer), what) = match is_new_the_reader {
            true => (
                (new, old),
                "the new schema cannot read what the old one writes",
            ),
            false => (
                (old, new),
                "the old schema cannot read what the new one writes",
            ),
        };
        let describe = |Incompatibility { kind, path }| {
            let words = kind.to_lowercase().replace('_', " ");
            format!("{{errorType:'{kind}', description:'{what}: {words} at {path}'}}")
        };
        match incompatibilities(reader, writer, catalog, submission.config.policy()) {
            Ok(found) => reasons.extend(found.into_iter().map(describe)),
            Err(why) => reasons.push(why),
        }
    }
    let both = [new, old].map(|it| &**it.definition());
    let may_quote = call.caller.may(Action::Read, old.id().as_id())
        && Redactor::new(&call.caller, state, both).is_complete();
    match reasons.is_empty() || may_quote {
        true => reasons,
        false => vec![format!(
            "the changes concern a type which `{}` may not read",
            call.caller.principal.name()
        )],
    }
}

/// Says whether a schema could be registered, and stores nothing.
pub(super) fn test(
    call: &Call,
    state: &RegistryState,
    subject: &str,
    version: Option<&str>,
) -> Result<Value, Error> {
    let wanted = version.map(Wanted::parse).transpose()?;
    call.require_read(state, subject)?;
    let verbose = call.flag("verbose");
    let outcome = Submission::read(call, state, subject, true)
        .map_err(Refusal::from)
        .and_then(|submission| {
            let visible = submission.live.iter().copied().filter(|it| call.sees(it));
            let visible: Vec<_> = visible.collect();
            let against = match wanted {
                Some(Wanted::Latest) if visible.is_empty() => Against::Level,
                Some(wanted) => Against::One(wanted.among(&visible)?),
                None => Against::Level,
            };
            add_and_compare(call, &mut state.trial(), subject, &submission, against)
        });
    let messages = match outcome {
        Ok(_) => Vec::new(),
        Err(Refusal::Incompatible(reasons)) => reasons,
        Err(Refusal::Other(error)) if verbose && error.is(Code::InvalidSchema) => {
            vec![error.message]
        }
        Err(Refusal::Other(error)) => return Err(error),
    };
    Ok(match verbose {
        true => json!({ "is_compatible": messages.is_empty(), "messages": messages }),
        false => json!({ "is_compatible": messages.is_empty() }),
    })
}
