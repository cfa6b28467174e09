//! Why a write was not made: [`WriteError`].

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Mode, Report};

/// A write that left the store as it was.
#[derive(Debug, Clone, thiserror::Error)]
pub enum WriteError {
    #[error(
        "`{0}` is already published with other content; a published version never changes, so register a new minor"
    )]
    Conflict(IdBuf),
    #[error("{}", join(.0.iter().map(|fault| fault.message.clone())))]
    Refused(Vec<Fault>),
    #[error("{}", incompatibility(.id, .other, *.mode, .report))]
    Incompatible {
        id: IdBuf,
        other: IdBuf,
        mode: Mode,
        report: Box<Report>,
    },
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
