//! Admission: how entities enter a [`RegistryState`], whether from a folder, the store or an API.
//!
//! The catalog finds what is wrong with an entity itself. Here a minor is held against the other
//! minors of its major, and the configuration decides which faults refuse.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Severity};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Change, Mode, Type, compare};

use crate::WriteError;
use crate::folder::fault_at;
use crate::settings::RegistryConfig;
use crate::store::Contents;
use crate::view::{Entity, Place, RegistryState, both};

/// An entity that is new to a view.
pub(super) struct Candidate {
    pub(super) entity: Entity,
    /// Whether it has been held against its other minors before.
    pub(super) judged: bool,
}

/// What adding entities brought to light.
pub(super) struct Findings {
    /// From compiling them, and what depends on them.
    pub(super) faults: Faults,
    /// The minors that were refused, and why.
    pub(super) clashes: Vec<(IdBuf, WriteError)>,
    /// What the comparisons that passed have to say.
    pub(super) warnings: Vec<Fault>,
}

impl RegistryState {
    /// The view of these folders and this store, with everything that is wrong in them.
    pub(super) fn build(config: &RegistryConfig, stored: Contents, faults: &mut Faults) -> Self {
        let mut view = Self::empty(config);
        let from_folders = super::folder::read(&config.dirs, faults);
        view.admit(from_folders, stored, faults);
        view
    }

    /// The view after what was written to the store since this one was made.
    pub(super) fn following(&self, stored: Contents, faults: &mut Faults) -> Self {
        let mut view = self.clone();
        view.admit(Vec::new(), stored, faults);
        view
    }

    fn admit(&mut self, from_folders: Vec<Entity>, stored: Contents, faults: &mut Faults) {
        let written = stored
            .published
            .skip(self.stored.published.len().min(stored.published.len()));
        self.stored = stored;
        let mut candidates: Vec<_> = from_folders
            .into_iter()
            .map(|entity| Candidate {
                entity,
                judged: false,
            })
            .collect();
        sort_by_minor(&mut candidates);
        let in_folders: HashMap<_, _> = candidates
            .iter()
            .enumerate()
            .map(|(index, candidate)| (candidate.entity.definition.id.clone(), index))
            .collect();
        for published in written {
            let id = &published.definition.id;
            let twin = in_folders
                .get(id)
                .and_then(|index| candidates.get(*index))
                .map(|twin| &twin.entity);
            match twin
                .or_else(|| self.entity(id.as_str()))
                .map(|twin| &twin.definition)
            {
                Some(twin) if twin.same_content(&published.definition) => {}
                Some(twin) => {
                    faults.push(fault_at(twin, WriteError::Conflict(id.clone()).to_string()))
                }
                None => candidates.push(Candidate {
                    entity: Entity {
                        definition: published.definition,
                        created: published.created,
                        place: Place::Store,
                    },
                    judged: published.admitted,
                }),
            }
        }
        let added: Vec<_> = candidates
            .iter()
            .map(|new| (new.entity.definition.id.clone(), new.entity.place))
            .collect();
        faults.extend(self.add(candidates).warnings);
        for (id, place) in added {
            faults.extend(self.report(id.as_id(), place));
        }
    }

    /// An entity's faults as a load reports them. What is stored cannot be taken back, so it never stops one.
    fn report(&self, id: Id<'_>, place: Place) -> impl Iterator<Item = Fault> {
        let refuses = place == Place::Folder && (!self.is_deferred() || self.is_malformed(id));
        self.faults(id)
            .iter()
            .filter_map(move |fault| match (fault.is_error(), place) {
                (false, Place::Store) => None,
                (true, _) if !refuses => Some(tolerated(fault)),
                _ => Some(fault.clone()),
            })
    }

    /// Compiles the candidates, and refuses each minor that does not fit those before it.
    pub(super) fn add(&mut self, candidates: Vec<Candidate>) -> Findings {
        let mut findings = Findings {
            faults: Faults::default(),
            clashes: Vec::new(),
            warnings: Vec::new(),
        };
        if candidates.is_empty() {
            return findings;
        }
        let definitions: Vec<_> = candidates
            .iter()
            .map(|new| Arc::clone(&new.entity.definition))
            .collect();
        self.catalog = self.catalog.extend(definitions, &mut findings.faults);
        for Candidate { entity, judged } in candidates {
            if !judged && entity.definition.id.as_id().is_type() {
                self.unjudged.push_back(entity.definition.id.clone());
            }
            self.list(entity);
        }
        let queue = std::mem::take(&mut self.unjudged);
        let mut waiting: HashSet<&IdBuf> = queue.iter().collect();
        for id in &queue {
            let Some(candidate) = self.sound(id.as_id()).cloned() else {
                self.unjudged.push_back(id.clone());
                continue;
            };
            match self.against_minors(&candidate, |other| !waiting.contains(other)) {
                Ok(warnings) => {
                    waiting.remove(id);
                    findings.warnings.extend(warnings);
                }
                Err(clash) => {
                    let help = "make it a new major, or set another `compatibility` for it under `registry.overrides`";
                    let fault = fault_at(candidate.definition(), clash.to_string()).help(help);
                    self.catalog = self.catalog.refuse(id, fault);
                    self.unjudged.push_back(id.clone());
                    findings.clashes.push((id.clone(), clash));
                }
            }
        }
        findings
    }

    /// Holds a type against each sound minor of its major that `counts`; gives the warnings.
    pub(super) fn against_minors(
        &self,
        candidate: &Type,
        counts: impl Fn(&IdBuf) -> bool,
    ) -> Result<Vec<Fault>, WriteError> {
        let id = candidate.id();
        let mut warnings = Vec::new();
        let others = self
            .family(&id.as_id().family())
            .rev()
            .map(|entity| &entity.definition.id);
        for other in others.filter(|other| *other != id && counts(other)) {
            let mode = both(
                self.compatibility(id.as_id()),
                self.compatibility(other.as_id()),
            );
            let Some(sibling) = self.sound(other.as_id()).filter(|_| mode != Mode::None) else {
                continue;
            };
            let is_newer = id.as_id().last().minor > other.as_id().last().minor;
            let (old, new) = if is_newer {
                (&**sibling, candidate)
            } else {
                (candidate, &**sibling)
            };
            let mut report = compare(old, new, self.rules()).map_err(|cause| {
                let message = format!(
                    "`{id}` cannot be held to {mode} compatibility with `{other}`: {cause}"
                );
                WriteError::Refused(vec![Fault::error(message)])
            })?;
            if !report.satisfies(mode) {
                report.focus(mode);
                let report = Box::new(report);
                return Err(WriteError::Incompatible {
                    id: id.clone(),
                    other: other.clone(),
                    mode,
                    report,
                });
            }
            let doubts = report.changes.iter().filter_map(doubt);
            warnings.extend(doubts.map(|doubt| {
                candidate
                    .definition()
                    .warning("", format!("against {other}, {doubt}"))
            }));
        }
        Ok(warnings)
    }

    /// The type of exactly this identifier, unless it is faulty.
    pub(super) fn sound(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        self.catalog.get(id).filter(|found| !found.is_faulty())
    }

    /// Whether a type has an `x-gts-*` value that nothing registered later could mend.
    pub(super) fn is_malformed(&self, id: Id<'_>) -> bool {
        self.catalog
            .get(id)
            .is_some_and(|found| found.is_malformed())
    }

    pub fn is_faulty(&self, id: Id<'_>) -> bool {
        self.faults(id).iter().any(Fault::is_error)
    }

    /// The errors and warnings of a registered type or instance.
    pub fn faults(&self, id: Id<'_>) -> &[Fault] {
        let found = match id.is_type() {
            true => self.catalog.get(id).map(|found| found.faults()),
            false => self.catalog.instance(id).map(|found| found.faults()),
        };
        found.unwrap_or_default()
    }
}

/// What validation has to say against a change that the specification's table lets pass.
fn doubt(change: &Change) -> Option<String> {
    let mut text = format!(
        "{}: {}; {}",
        change.path,
        change.message,
        change.warning.as_ref()?
    );
    if let Some(event) = change
        .only_old_accepts
        .as_ref()
        .or(change.only_new_accepts.as_ref())
    {
        text.push_str(&format!(", as this event shows: {event}"));
    }
    Some(text)
}

/// Of two minors that do not fit each other, the newer one is then at fault.
pub(super) fn sort_by_minor(candidates: &mut [Candidate]) {
    candidates.sort_by_cached_key(|new| new.entity.definition.id.as_id().last().minor);
}

/// An error of an entity that is kept all the same, as a warning.
pub(super) fn tolerated(fault: &Fault) -> Fault {
    Fault {
        severity: Severity::Warning,
        message: format!("{} (it is kept, but passes no event)", fault.message),
        ..fault.clone()
    }
}
