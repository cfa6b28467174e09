//! Admission: adds entities from a folder, the store or an API to a [`RegistryState`].
//!
//! The catalog finds the faults of each entity. This module compares a minor with the other minors
//! of its major. The configuration decides which faults reject an entity.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Severity};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Change, Mode, Type, compare, is_cleanly_compatible};

use crate::WriteError;
use crate::folder::fault_at;
use crate::settings::RegistryConfig;
use crate::state::{Entity, Place, RegistryState, combine_modes};
use crate::store::Contents;

/// An entity to add to a state.
pub(super) struct Candidate {
    pub(super) entity: Entity,
    /// Whether it was already compared with its other minors.
    pub(super) compared: bool,
}

/// The faults and warnings from adding entities.
pub(super) struct Findings {
    /// Faults from compiling the entities and their dependents.
    pub(super) faults: Faults,
    /// The minors that were refused, and why.
    pub(super) incompatible: Vec<(IdBuf, WriteError)>,
    /// Warnings from the comparisons that passed.
    pub(super) warnings: Vec<Fault>,
}

impl RegistryState {
    /// Builds the state from the configured folders and the store, and reports all faults.
    pub(super) fn build(config: &RegistryConfig, stored: Contents, faults: &mut Faults) -> Self {
        let mut state = Self::empty(config);
        let from_folders = super::folder::read(&config.dirs, faults);
        state.add_loaded(from_folders, stored, faults);
        state
    }

    /// Returns this state plus the store writes that it has not seen yet.
    pub(super) fn with_stored(&self, stored: Contents, faults: &mut Faults) -> Self {
        let mut state = self.clone();
        state.add_loaded(Vec::new(), stored, faults);
        state
    }

    fn add_loaded(&mut self, from_folders: Vec<Entity>, stored: Contents, faults: &mut Faults) {
        let written = stored
            .published
            .skip(self.stored.published.len().min(stored.published.len()));
        let before = std::mem::replace(&mut self.stored, stored);
        let mut candidates: Vec<_> = from_folders
            .into_iter()
            .map(|entity| Candidate {
                entity,
                compared: false,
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
            let existing = in_folders
                .get(id)
                .and_then(|index| candidates.get(*index))
                .map(|existing| &existing.entity);
            match existing
                .or_else(|| self.entity(id.as_str()))
                .map(|existing| &existing.definition)
            {
                Some(existing) if existing.same_content(&published.definition) => {}
                Some(existing) => faults.push(fault_at(
                    existing,
                    WriteError::Conflict(id.clone()).to_string(),
                )),
                None => candidates.push(Candidate {
                    entity: Entity {
                        definition: published.definition,
                        created: published.created,
                        place: Place::Store,
                    },
                    compared: published.passed_admission,
                }),
            }
        }
        self.bind_subjects(&before.subjects, &mut candidates, faults);
        crate::library::bind_to_stored(candidates.iter_mut().map(|it| &mut it.entity).collect());
        let added: Vec<_> = candidates
            .iter()
            .map(|new| (new.entity.definition.id.clone(), new.entity.place))
            .collect();
        faults.extend(self.add(candidates).warnings);
        for (id, place) in added {
            faults.extend(self.report(id.as_id(), place));
        }
    }

    /// An entity's faults, as a load reports them. A stored entity cannot be removed, so its errors
    /// become warnings and never stop a load.
    fn report(&self, id: Id<'_>, place: Place) -> impl Iterator<Item = Fault> {
        let refuses = place == Place::Folder && (!self.is_deferred() || self.is_malformed(id));
        self.faults(id)
            .iter()
            .filter_map(move |fault| match (fault.is_error(), place) {
                (false, Place::Store) => None,
                (true, _) if !refuses => Some(as_warning(fault)),
                _ => Some(fault.clone()),
            })
    }

    /// Compiles the candidates, and refuses each minor that is incompatible with those added
    /// earlier.
    pub(super) fn add(&mut self, candidates: Vec<Candidate>) -> Findings {
        let mut findings = Findings {
            faults: Faults::default(),
            incompatible: Vec::new(),
            warnings: Vec::new(),
        };
        if candidates.is_empty() {
            self.apply_lifecycles();
            return findings;
        }
        let definitions: Vec<_> = candidates
            .iter()
            .map(|new| Arc::clone(&new.entity.definition))
            .collect();
        self.catalog = self.catalog.extend(definitions, &mut findings.faults);
        for Candidate { entity, compared } in candidates {
            if !compared && entity.definition.id.as_id().is_type() {
                self.uncompared.push_back(entity.definition.id.clone());
            }
            self.insert(entity);
        }
        self.apply_lifecycles();
        let queue = std::mem::take(&mut self.uncompared);
        let mut waiting: HashSet<&IdBuf> = queue.iter().collect();
        for id in &queue {
            let Some(candidate) = self.valid_type(id.as_id()).cloned() else {
                self.uncompared.push_back(id.clone());
                continue;
            };
            match self.compare_with_minors(&candidate, |other| !waiting.contains(other)) {
                Ok(warnings) => {
                    waiting.remove(id);
                    findings.warnings.extend(warnings);
                }
                Err(error) => {
                    let help = "make it a new major, or set another `compatibility` for it under `registry.overrides`";
                    let fault = fault_at(candidate.definition(), error.to_string()).help(help);
                    self.catalog = self.catalog.refuse(id, fault);
                    self.uncompared.push_back(id.clone());
                    findings.incompatible.push((id.clone(), error));
                }
            }
        }
        findings
    }

    /// Compares a type with each valid minor of its major that `include` selects, unless one of the
    /// two is withdrawn. Returns the warnings.
    pub(super) fn compare_with_minors(
        &self,
        candidate: &Type,
        include: impl Fn(&IdBuf) -> bool,
    ) -> Result<Vec<Fault>, WriteError> {
        let id = candidate.id();
        let mut warnings = Vec::new();
        let others = self
            .family(&id.as_id().family())
            .rev()
            .map(|entity| &entity.definition.id);
        let is_in_use = |id: &IdBuf| !self.is_withdrawn(id.as_id());
        let is_compared =
            |other| other != id && is_in_use(id) && is_in_use(other) && include(other);
        for other in others.filter(|other| is_compared(*other)) {
            let mode = combine_modes(
                self.compatibility(id.as_id()),
                self.compatibility(other.as_id()),
            );
            let mode = (self.mode_of_subject(id.as_id(), other.as_id())).unwrap_or(mode);
            let Some(sibling) = self
                .valid_type(other.as_id())
                .filter(|_| mode != Mode::None)
            else {
                continue;
            };
            let is_newer = id.as_id().last().minor > other.as_id().last().minor;
            let (old, new) = if is_newer {
                (&**sibling, candidate)
            } else {
                (candidate, &**sibling)
            };
            if is_cleanly_compatible(old, new, self.rules(id.as_id()), mode) {
                continue;
            }
            let mut report = compare(old, new, self.rules(id.as_id())).map_err(|cause| {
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
            let texts = report.changes.iter().filter_map(change_warning);
            warnings.extend(texts.map(|text| {
                candidate
                    .definition()
                    .warning("", format!("against {other}, {text}"))
            }));
        }
        Ok(warnings)
    }

    /// The type of exactly this identifier, unless it is faulty.
    pub(super) fn valid_type(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        self.catalog.get(id).filter(|found| !found.is_faulty())
    }

    /// Whether a type has an invalid `x-gts-*` value, which no later registration can fix.
    pub(super) fn is_malformed(&self, id: Id<'_>) -> bool {
        self.catalog
            .get(id)
            .is_some_and(|found| found.is_malformed())
    }

    /// Whether a registered type or instance has an error.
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

/// The warning for a change that the specification's table allows but that validation can detect.
fn change_warning(change: &Change) -> Option<String> {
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

/// Sorts older minors first, so that the newer of two incompatible minors gets the fault.
pub(super) fn sort_by_minor(candidates: &mut [Candidate]) {
    candidates.sort_by_cached_key(|new| new.entity.definition.id.as_id().last().minor);
}

/// Turns an error into a warning, for an entity that is kept despite it.
pub(super) fn as_warning(fault: &Fault) -> Fault {
    Fault {
        severity: Severity::Warning,
        message: format!("{} (it is kept, but passes no event)", fault.message),
        ..fault.clone()
    }
}
