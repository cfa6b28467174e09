//! Redacts what a caller may not read from error messages. The main type is [`Redactor`].
//!
//! A fault can quote another schema, such as a base's `enum` or an older minor's property. A caller
//! must not be able to read that schema by provoking faults.

use std::collections::{HashMap, HashSet};

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf, PREFIX};
use gts_gateway_policy::Action;
use gts_gateway_registry::{RegistryState, WriteError};
use gts_gateway_schema::Definition;

use crate::Caller;
use crate::error::{ApiError, Incompatibility};

/// Redacts the faults of some definitions for one caller.
pub(crate) struct Redactor<'a> {
    caller: &'a Caller,
    state: RegistryState,
    /// The definitions, by family. The caller already has these documents.
    own: HashMap<String, Vec<Definition>>,
}

/// Which of a definition's dependencies the caller may not read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Hidden {
    Nothing,
    /// A type that it derives from. A fault that quotes a base names it.
    Base,
    /// A type that it refers to, or is an instance of. Any fault may quote that.
    Content,
}

impl<'a> Redactor<'a> {
    pub(crate) fn new<'d>(
        caller: &'a Caller,
        state: &RegistryState,
        definitions: impl IntoIterator<Item = &'d Definition>,
    ) -> Self {
        let mut own: HashMap<String, Vec<Definition>> = HashMap::new();
        for definition in definitions {
            own.entry(definition.id.as_id().family())
                .or_default()
                .push(definition.clone());
        }
        Self {
            caller,
            state: state.clone(),
            own,
        }
    }

    /// The caller's own definitions that `id` can resolve to.
    fn own(&self, id: Id) -> Vec<&Definition> {
        let family = self.own.get(&id.family()).into_iter().flatten();
        family
            .filter(|own| id.last().minor.is_none() || own.id.as_id() == id)
            .collect()
    }

    fn registered(&self, id: Id) -> Option<&Definition> {
        let catalog = self.state.catalog();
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

    fn hidden_in<'d>(&'d self, mut pending: Vec<&'d Definition>) -> Hidden {
        let mut seen = HashSet::new();
        let mut hidden = Hidden::Nothing;
        while let Some(definition) = pending.pop() {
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
                    pending.extend(found.filter(|found| seen.insert(&found.id)));
                } else if id.is_type() && bases.contains(&target) {
                    hidden = Hidden::Base;
                } else {
                    return Hidden::Content;
                }
            }
        }
        hidden
    }

    /// Whether the caller may read every dependency of the definitions.
    pub(crate) fn is_complete(&self) -> bool {
        self.hidden_in(self.own.values().flatten().collect()) == Hidden::Nothing
    }

    /// Returns `text`, or a placeholder if it could quote what the caller may not read. The text is
    /// taken to concern the definitions that it names, or all of them if it names none.
    pub(crate) fn redact(&self, text: &str) -> String {
        let mut definitions: Vec<&Definition> = ids_in(text).flat_map(|id| self.own(id)).collect();
        let about = definitions
            .first()
            .map(|definition| format!("{}: ", definition.id))
            .unwrap_or_default();
        if definitions.is_empty() {
            definitions.extend(self.own.values().flatten());
        }
        if ids_in(text).any(|id| self.is_hidden(id))
            || self.hidden_in(definitions) == Hidden::Content
        {
            format!(
                "{about}there is a fault that concerns a type which `{}` may not read",
                self.caller.principal.name()
            )
        } else {
            text.to_owned()
        }
    }

    pub(crate) fn redact_all<'f>(
        &self,
        faults: impl IntoIterator<Item = &'f Fault>,
    ) -> Vec<String> {
        let mut texts: Vec<String> = faults
            .into_iter()
            .map(|fault| self.redact(&fault.message))
            .collect();
        texts.dedup();
        texts
    }

    pub(crate) fn redact_error(&self, error: WriteError) -> ApiError {
        match error {
            WriteError::Refused(faults) => ApiError::invalid(self.redact_all(&faults).join("; ")),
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
                    let incompatibility = Some(Box::new(Incompatibility {
                        mode: mode.to_string(),
                        report: None,
                    }));
                    return ApiError {
                        incompatibility,
                        ..ApiError::invalid(message)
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
pub(crate) fn ids_in(text: &str) -> impl Iterator<Item = Id<'_>> {
    let words = text.split(|c: char| !(c.is_ascii_alphanumeric() || "._~-".contains(c)));
    words
        .filter(|word| word.starts_with(PREFIX))
        .filter_map(|word| Id::parse(word.trim_end_matches('.')).ok())
}
