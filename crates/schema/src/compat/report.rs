//! The outcome of comparing two versions. The main type is [`Report`].

use std::fmt;

use clap::ValueEnum;
use gts_gateway_document::printable;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Which way a new minor must be compatible with the others of its major.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Any change is allowed.
    None,
    /// The new version reads the old one's events.
    #[default]
    Backward,
    /// The old version reads the new one's events.
    Forward,
    /// Each reads the other's events.
    Full,
}

/// The rules that decide whether a change to a JSON schema is compatible.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Rules {
    /// By the table of the GTS specification.
    #[default]
    Spec,
    /// By the events that each version accepts, given that producers send only declared properties.
    Strict,
}

/// One of the two versions that are compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Version {
    Old,
    New,
}

/// Every change between two versions, and the overall result.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    /// Whether the new version reads the old one's events.
    pub backward: bool,
    /// Whether the old version reads the new one's events.
    pub forward: bool,
    /// Whether both directions hold.
    pub full: bool,
    /// The changes that were found.
    pub changes: Vec<Change>,
    /// An event that one version accepts and the other rejects. It has been validated against both.
    pub counterexample: Option<Value>,
    /// The version that accepts the counterexample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accepted_by: Option<Version>,
}

/// One change, and the directions that stay compatible despite it.
#[derive(Debug, Clone, Serialize)]
pub struct Change {
    /// Where in an event it shows; `*` stands for any item or undeclared property.
    pub path: String,
    /// What changed.
    pub message: String,
    /// Whether the new version reads the old one's events.
    pub backward: bool,
    /// Whether the old version reads the new one's events.
    pub forward: bool,
    /// Set where validation disagrees with the verdict of the specification's table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    /// An event that the old version accepts and, for this change, the new one rejects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only_old_accepts: Option<Value>,
    /// An event that the new version accepts and, for this change, the old one rejects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only_new_accepts: Option<Value>,
}

impl Report {
    pub(super) fn new(changes: Vec<Change>) -> Self {
        let backward = changes.iter().all(|change| change.backward);
        let forward = changes.iter().all(|change| change.forward);
        let mut report = Self {
            backward,
            forward,
            full: backward && forward,
            changes,
            counterexample: None,
            accepted_by: None,
        };
        report.focus(Mode::Full);
        report
    }

    /// Whether no change breaks `mode`.
    pub fn satisfies(&self, mode: Mode) -> bool {
        self.breaking(mode).next().is_none()
    }

    /// The changes that `mode` forbids.
    pub fn breaking(&self, mode: Mode) -> impl Iterator<Item = &Change> {
        self.changes
            .iter()
            .filter(move |change| change.breaks(mode))
    }

    /// Picks the counterexample that best explains the verdict under `mode`.
    pub fn focus(&mut self, mode: Mode) {
        let order = if mode == Mode::Forward {
            [Version::New, Version::Old]
        } else {
            [Version::Old, Version::New]
        };
        let pick = |is_wanted: &dyn Fn(&Change) -> bool| {
            order.into_iter().find_map(|version| {
                let event = self
                    .changes
                    .iter()
                    .filter(|change| is_wanted(change))
                    .find_map(|change| change.accepted_only_by(version))?;
                Some((event.clone(), version))
            })
        };
        let found = pick(&|change| change.breaks(mode))
            .or_else(|| pick(&|change| change.warning.is_some()))
            .or_else(|| pick(&|_| true));
        (self.counterexample, self.accepted_by) = found.unzip();
    }
}

impl Change {
    pub(super) fn new(path: String, message: String, backward: bool, forward: bool) -> Self {
        Self {
            path,
            message,
            backward,
            forward,
            warning: None,
            only_old_accepts: None,
            only_new_accepts: None,
        }
    }

    fn breaks(&self, mode: Mode) -> bool {
        match mode {
            Mode::None => false,
            Mode::Backward => !self.backward,
            Mode::Forward => !self.forward,
            Mode::Full => !self.backward || !self.forward,
        }
    }

    fn accepted_only_by(&self, version: Version) -> Option<&Value> {
        match version {
            Version::Old => self.only_old_accepts.as_ref(),
            Version::New => self.only_new_accepts.as_ref(),
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let directions = match (self.backward, self.forward) {
            (true, true) => "compatible",
            (false, true) => "breaks backward compatibility",
            (true, false) => "breaks forward compatibility",
            (false, false) => "breaks backward and forward compatibility",
        };
        write!(
            f,
            "{}: {} ({directions})",
            printable(&self.path),
            printable(&self.message)
        )
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::Backward => "backward",
            Self::Forward => "forward",
            Self::Full => "full",
        })
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Old { "old" } else { "new" })
    }
}
