//! Why a write failed: [`WriteError`].

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Mode, Report};

/// A write that left the store as it was.
#[derive(Debug, Clone, thiserror::Error)]
pub enum WriteError {
    /// The identifier is already published with other content.
    #[error(
        "`{0}` is already published with other content; a published version never changes, so register a new minor"
    )]
    Conflict(IdBuf),
    /// A schema id of Confluent's API stands for another schema.
    #[error("the schema id {0} already stands for another schema")]
    IdTaken(u32),
    /// Another registry hands out the schema ids, so one from here could name two schemas.
    #[error("schema ids come from the registry at `registry.confluent.url`; register it there")]
    IdsAreRemote,
    /// An entity has these errors.
    #[error("{}", join(.0.iter().map(|fault| fault.message.clone())))]
    Refused(Vec<Fault>),
    /// A minor is incompatible with another minor of its major.
    #[error("{}", incompatibility(.id, .other, *.mode, .report))]
    Incompatible {
        /// The refused minor.
        id: IdBuf,
        /// The minor that it was compared with.
        other: IdBuf,
        /// The mode that it breaks.
        mode: Mode,
        /// The changes between the two.
        report: Box<Report>,
    },
    /// A document is too large, too deep or unreadable.
    #[error("{0}")]
    Limit(String),
    /// The store did not answer. If it failed while committing, the write may yet appear.
    #[error("the registry's store is unavailable: {0}")]
    Unavailable(String),
}

fn join(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join("; ")
}

fn incompatibility(id: &IdBuf, other: &IdBuf, mode: Mode, report: &Report) -> String {
    let changes = join(report.breaking(mode).map(ToString::to_string));
    let mut text = format!("`{id}` breaks {mode} compatibility with `{other}`: {changes}");
    if let Some((event, version)) = report.counterexample.as_ref().zip(report.accepted_by) {
        text.push_str(&format!("; only the {version} minor accepts {event}"));
    }
    text
}
