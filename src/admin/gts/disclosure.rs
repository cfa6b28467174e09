//! What a caller may be told about a refusal. The main type is [`Disclosure`].
//!
//! A fault can quote another schema: a base's `enum`, an older minor's property. To provoke
//! faults must not be a way to read that schema.

use std::collections::HashSet;

use super::Refusal;
use super::refusal::Violation;
use crate::admin::Caller;
use crate::fault::Fault;
use crate::id::{Id, IdBuf, PREFIX};
use crate::policy::Action;
use crate::registry::{View, WriteError};
use crate::schema::Definition;

/// Words the faults of some definitions for one caller.
pub(in crate::admin) struct Disclosure<'a> {
    caller: &'a Caller,
    view: View,
    /// The caller has these documents at hand.
    own: HashSet<IdBuf>,
    /// Whether one derives from a type that the caller may not read. A fault names such a base.
    hides_base: bool,
    /// Whether one takes in such a type by reference, or is its instance. Any fault may quote that.
    hides_content: bool,
}

impl<'a> Disclosure<'a> {
    pub(in crate::admin) fn new<'d>(
        caller: &'a Caller,
        view: &View,
        subjects: impl IntoIterator<Item = &'d Definition>,
    ) -> Self {
        let subjects: Vec<&Definition> = subjects.into_iter().collect();
        let own = subjects.iter().map(|subject| subject.id.clone()).collect();
        let mut disclosure = Self {
            caller,
            view: view.clone(),
            own,
            hides_base: false,
            hides_content: false,
        };
        let mut seen = HashSet::new();
        let mut waiting: Vec<&Definition> = subjects;
        while let Some(definition) = waiting.pop() {
            let id = definition.id.as_id();
            let bases: Vec<IdBuf> = if id.is_type() {
                id.chain().map(Id::to_buf).collect()
            } else {
                vec![id.type_id()]
            };
            let references = definition
                .references()
                .into_iter()
                .map(|(_, target)| target);
            for target in bases.iter().cloned().chain(references) {
                let Some(found) = view.catalog().resolve(target.as_id()) else {
                    continue;
                };
                if !disclosure.is_hidden(target.as_id()) {
                    waiting.extend(
                        seen.insert(found.id().clone())
                            .then(|| &**found.definition()),
                    );
                } else if id.is_type() && bases.contains(&target) {
                    disclosure.hides_base = true;
                } else {
                    disclosure.hides_content = true;
                }
            }
        }
        disclosure
    }

    fn is_hidden(&self, id: Id) -> bool {
        let catalog = self.view.catalog();
        let found = if id.is_type() {
            catalog.resolve(id).map(|found| found.id())
        } else {
            catalog.instance(id).map(|found| found.id())
        };
        found.is_some_and(|found| {
            !self.own.contains(found) && !self.caller.may(Action::Read, found.as_id())
        })
    }

    /// Whether all that the definitions are made of may be shown.
    pub(super) fn is_complete(&self) -> bool {
        !self.hides_base && !self.hides_content
    }

    /// `text`, unless it could quote what the caller may not read.
    pub(super) fn word(&self, text: &str) -> String {
        if self.hides_content || mentioned(text).any(|id| self.is_hidden(id)) {
            format!(
                "there is a fault that concerns a type which `{}` may not read",
                self.caller.principal.name()
            )
        } else {
            text.to_owned()
        }
    }

    pub(super) fn word_all<'f>(&self, faults: impl IntoIterator<Item = &'f Fault>) -> Vec<String> {
        let mut texts: Vec<String> = faults
            .into_iter()
            .map(|fault| self.word(&fault.message))
            .collect();
        texts.dedup();
        texts
    }

    pub(in crate::admin) fn refusal(&self, error: WriteError) -> Refusal {
        match error {
            WriteError::Refused(faults) => Refusal::invalid(self.word_all(&faults).join("; ")),
            WriteError::Incompatible {
                id,
                other,
                mode,
                mut report,
            } => {
                let compared = self
                    .view
                    .entity(other.as_str())
                    .map(|entity| &*entity.definition);
                let older = Self::new(self.caller, &self.view, compared);
                if self.hides_content || older.hides_content || self.is_hidden(other.as_id()) {
                    let name = self.caller.principal.name();
                    let message = format!(
                        "`{id}` breaks {mode} compatibility; the changes concern a type which `{name}` may not read"
                    );
                    let violation = Some(Box::new(Violation {
                        mode: mode.to_string(),
                        report: None,
                    }));
                    return Refusal {
                        violation,
                        ..Refusal::invalid(message)
                    };
                }
                // The changes are between the two minors, but an example is built from their base too.
                if self.hides_base {
                    report.counterexample = None;
                    for change in &mut report.changes {
                        (change.only_old_accepts, change.only_new_accepts) = (None, None);
                    }
                }
                WriteError::Incompatible {
                    id,
                    other,
                    mode,
                    report,
                }
                .into()
            }
            other => other.into(),
        }
    }
}

/// The GTS identifiers in a text.
pub(super) fn mentioned(text: &str) -> impl Iterator<Item = Id<'_>> {
    let words = text.split(|c: char| !(c.is_ascii_alphanumeric() || "._~-".contains(c)));
    words
        .filter(|word| word.starts_with(PREFIX))
        .filter_map(|word| Id::parse(word.trim_end_matches('.')).ok())
}
