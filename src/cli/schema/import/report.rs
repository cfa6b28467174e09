//! What an import did, or would do: a [`Report`] with an [`Entry`] for each schema.

use std::fmt::Write as _;

use gts_gateway_document::Fault;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_registry::WriteError;
use serde::Serialize;
use serde_json::{Value, json};

use super::confluent::Check;
use crate::cli::output::counted;

/// How much of a cause is shown to people. JSON has all of it.
const MAX_SHOWN_CHARACTERS: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Action {
    New,
    /// An earlier run imported it.
    Unchanged,
    PassedOver,
    /// It does not fit.
    Refused,
}

/// One version of a schema, or a file that holds none.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Entry {
    pub(super) source: String,
    pub(super) action: Action,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) id: Option<IdBuf>,
    /// The number that framed records name it by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) schema_id: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) detail: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) warnings: Vec<String>,
}

impl Entry {
    pub(super) fn new(source: String, action: Action) -> Self {
        Self {
            source,
            action,
            id: None,
            schema_id: None,
            detail: None,
            warnings: Vec::new(),
        }
    }

    pub(super) fn because(mut self, detail: impl Into<String>) -> Self {
        self.detail = Some(detail.into());
        self
    }

    pub(super) fn because_of<'a>(self, faults: impl IntoIterator<Item = &'a Fault>) -> Self {
        let describe = |fault: &Fault| match fault.span.as_ref().filter(|span| span.line > 0) {
            Some(span) => format!("{span}: {}", fault.message),
            None => fault.message.clone(),
        };
        let causes: Vec<_> = faults.into_iter().map(describe).collect();
        self.because(causes.join("; "))
    }

    pub(super) fn because_of_write(self, error: &WriteError) -> Self {
        match error {
            WriteError::Refused(faults) => self.because_of(faults),
            other => self.because(other.to_string()),
        }
    }
}

/// Settings that the imported types need, which the user adds to the configuration.
pub(super) struct Settings {
    /// Their key in the JSON report, and their value there.
    pub(super) json: (&'static str, Value),
    pub(super) yaml: String,
}

#[derive(Default)]
pub(super) struct Report {
    pub(super) entries: Vec<Entry>,
    pub(super) settings: Option<Settings>,
    /// What the conditions of a registry's rules become. The settings have them too.
    pub(super) checks: Vec<Check>,
    /// About the import as a whole.
    pub(super) warnings: Vec<String>,
}

impl Report {
    fn count(&self, action: Action) -> usize {
        self.entries.iter().filter(|it| it.action == action).count()
    }

    /// Whether every schema fits.
    pub(super) fn is_ok(&self) -> bool {
        self.count(Action::Refused) == 0
    }

    pub(super) fn to_json(&self, is_dry_run: bool) -> Value {
        let members = [
            ("ok", json!(self.is_ok())),
            ("dry_run", json!(is_dry_run)),
            ("new", json!(self.count(Action::New))),
            ("unchanged", json!(self.count(Action::Unchanged))),
            ("passed_over", json!(self.count(Action::PassedOver))),
            ("refused", json!(self.count(Action::Refused))),
            ("schemas", json!(self.entries)),
            ("warnings", json!(self.warnings)),
        ];
        let settings = self.settings.iter().map(|it| it.json.clone());
        let checks = (!self.checks.is_empty()).then(|| ("checks", json!(self.checks)));
        members.into_iter().chain(settings).chain(checks).collect()
    }

    /// A line for each entry but the unchanged, with what does not fit last, and then the totals.
    pub(super) fn describe(&self, is_dry_run: bool) -> String {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_by_key(|entry| entry.action);
        let mut text = String::new();
        for entry in entries {
            let Entry { source, id, .. } = entry;
            let _ = match (entry.action, id) {
                (Action::Unchanged, _) => continue,
                (Action::New, Some(id)) => writeln!(text, "new          {id}  from {source}"),
                (Action::Refused, _) => writeln!(text, "refused      {source}"),
                _ => writeln!(text, "passed over  {source}"),
            };
            let warnings = entry.warnings.iter().map(|it| format!("warning: {it}"));
            for line in entry.detail.iter().cloned().chain(warnings) {
                let _ = writeln!(
                    text,
                    "             {}",
                    excerpt(&line, MAX_SHOWN_CHARACTERS)
                );
            }
        }
        for warning in &self.warnings {
            let _ = writeln!(text, "warning: {warning}");
        }
        let verb = if is_dry_run {
            "would import"
        } else {
            "imported"
        };
        text + &format!(
            "{verb} {}; {} unchanged, {} passed over, {} refused",
            counted(self.count(Action::New), "version"),
            self.count(Action::Unchanged),
            self.count(Action::PassedOver),
            self.count(Action::Refused),
        )
    }
}
