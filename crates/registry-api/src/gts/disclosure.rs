//! What a caller may be told about a refusal. The main type is [`Disclosure`].
//!
//! A fault can quote another schema: a base's `enum`, an older minor's property. To provoke
//! faults must not be a way to read that schema.

use std::collections::{HashMap, HashSet};

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf, PREFIX};
use gts_gateway_policy::Action;
use gts_gateway_registry::{RegistryState, WriteError};
use gts_gateway_schema::Definition;

use super::Refusal;
use super::refusal::Violation;
use crate::Caller;

/// Words the faults of some definitions for one caller.
pub(crate) struct Disclosure<'a> {
    caller: &'a Caller,
    view: RegistryState,
    /// The definitions, by family. The caller has these documents at hand.
    own: HashMap<String, Vec<Definition>>,
}

/// How much of what a definition is made of the caller may not read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Hidden {
    Nothing,
    /// A type that it derives from. A fault that quotes a base names it.
    Base,
    /// A type that it refers to, or is an instance of. Any fault may quote that.
    Content,
}

impl<'a> Disclosure<'a> {
    pub(crate) fn new<'d>(
        caller: &'a Caller,
        view: &RegistryState,
        subjects: impl IntoIterator<Item = &'d Definition>,
    ) -> Self {
        let mut own: HashMap<String, Vec<Definition>> = HashMap::new();
        for subject in subjects {
            own.entry(subject.id.as_id().family())
                .or_default()
                .push(subject.clone());
        }
        Self {
            caller,
            view: view.clone(),
            own,
        }
    }

    /// The caller's own definitions that `id` can stand for.
    fn own(&self, id: Id) -> Vec<&Definition> {
        let family = self.own.get(&id.family()).into_iter().flatten();
        family
            .filter(|own| id.last().minor.is_none() || own.id.as_id() == id)
            .collect()
    }

    fn registered(&self, id: Id) -> Option<&Definition> {
        let catalog = self.view.catalog();
        match id.is_type() {
            true => catalog.resolve(id).map(|found| &**found.definition()),
            false => catalog.instance(id).map(|found| &**found.definition()),
        }
    }

    fn is_hidden(&self, id: Id) -> bool {
        let found = self.registered(id).map(|found| found.id.as_id());
        let is_own = |found: Id| self.own(found).iter().any(|own| own.id.as_id() == found);
        found.is_some_and(|found| !self.caller.may(Action::Read, found) && !is_own(found))
    }

    fn hidden_in<'d>(&'d self, mut waiting: Vec<&'d Definition>) -> Hidden {
        let mut seen = HashSet::new();
        let mut hidden = Hidden::Nothing;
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
                if !self.is_hidden(target.as_id()) {
                    let found = self
                        .own(target.as_id())
                        .into_iter()
                        .chain(self.registered(target.as_id()));
                    waiting.extend(found.filter(|found| seen.insert(&found.id)));
                } else if id.is_type() && bases.contains(&target) {
                    hidden = Hidden::Base;
                } else {
                    return Hidden::Content;
                }
            }
        }
        hidden
    }

    /// Whether all that the definitions are made of may be shown.
    pub(super) fn is_complete(&self) -> bool {
        self.hidden_in(self.own.values().flatten().collect()) == Hidden::Nothing
    }

    /// `text`, unless it could quote what the caller may not read. It is about the definitions
    /// that it names, or else about all.
    pub(super) fn word(&self, text: &str) -> String {
        let mut subjects: Vec<&Definition> = mentioned(text).flat_map(|id| self.own(id)).collect();
        let about = subjects
            .first()
            .map(|subject| format!("{}: ", subject.id))
            .unwrap_or_default();
        if subjects.is_empty() {
            subjects.extend(self.own.values().flatten());
        }
        if mentioned(text).any(|id| self.is_hidden(id))
            || self.hidden_in(subjects) == Hidden::Content
        {
            format!(
                "{about}there is a fault that concerns a type which `{}` may not read",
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

    pub(crate) fn refusal(&self, error: WriteError) -> Refusal {
        match error {
            WriteError::Refused(faults) => Refusal::invalid(self.word_all(&faults).join("; ")),
            WriteError::Incompatible {
                id,
                other,
                mode,
                mut report,
            } => {
                let own = [&id, &other]
                    .into_iter()
                    .flat_map(|id| self.own(id.as_id()));
                let hidden = self.hidden_in(own.chain(self.registered(other.as_id())).collect());
                if hidden == Hidden::Content || self.is_hidden(other.as_id()) {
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
                if hidden == Hidden::Base {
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
