//! An atomic write to the registry: [`Transaction`].

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Definition, Mode};
use serde_json::Value;

use crate::admission::{Candidate, Findings, as_warning, sort_by_minor};
use crate::state::{Entity, Place, RegistryState, unix_millis};
use crate::store::{Kind, Published, Row, seal};
use crate::{WarningHook, WriteError, limits};

/// What a registration does with a faulty entity.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnFault {
    /// Follows the `admission` setting.
    AsConfigured,
    /// Refuses what is faulty, even under `admission: deferred`.
    Refuse,
}

/// What the caller of an API asks of a whole write.
#[derive(Debug, Clone, Copy, Default)]
pub struct WriteOptions {
    /// Everything is judged, and nothing is stored.
    pub dry_run: bool,
    /// A minor is admitted though a route's cast can then fail.
    pub force: bool,
}

/// The result of a successful registration.
#[derive(Debug, Default)]
pub struct Registered {
    /// The new identifiers. It excludes those already registered with the same content.
    pub created: Vec<IdBuf>,
    /// Warnings from admission, and about route casts that can now fail.
    pub warnings: Vec<Fault>,
}

/// Changes to a [`RegistryState`] that are stored together.
pub struct Transaction {
    state: RegistryState,
    rows: Vec<Row>,
    /// A record that could not be read back, and so must not be stored.
    unreadable: Option<WriteError>,
    hook: Option<WarningHook>,
    is_forced: bool,
    /// Minors that another registry admitted, and that are not compared with each other again.
    restored: HashSet<IdBuf>,
}

impl RegistryState {
    /// A transaction on this state that is never stored.
    pub fn trial(&self) -> Transaction {
        Transaction::new(self.clone(), None, true)
    }
}

impl Transaction {
    pub(super) fn new(state: RegistryState, hook: Option<WarningHook>, is_forced: bool) -> Self {
        Self {
            state,
            rows: Vec::new(),
            unreadable: None,
            hook,
            is_forced,
            restored: HashSet::new(),
        }
    }

    pub(super) fn finish(self) -> Result<(RegistryState, Vec<Row>), WriteError> {
        self.unreadable.map_or(Ok((self.state, self.rows)), Err)
    }

    /// The registry with this transaction's changes.
    pub fn current(&self) -> &RegistryState {
        &self.state
    }

    /// Stores an API's own value under `key`.
    pub fn put(&mut self, key: String, value: Value) {
        if self.state.record(&key).is_none_or(|known| **known != value) {
            self.change(Row {
                kind: Kind::Record,
                value: Some(seal(&key, &value.to_string())),
                key,
            });
        }
    }

    /// Removes the value under `key`, if there is one.
    pub fn remove(&mut self, key: &str) {
        if self.state.record(key).is_some() {
            self.change(Row {
                kind: Kind::Record,
                key: key.to_owned(),
                value: None,
            });
        }
    }

    fn change(&mut self, row: Row) {
        match self.state.stored.apply(&row) {
            Ok(()) => self.rows.push(row),
            Err(error) => {
                self.unreadable = Some(WriteError::Limit(format!(
                    "`{}` cannot be stored: {error}",
                    row.key
                )))
            }
        }
    }

    /// Takes `id` as admitted by the registry that it was exported from, if its major is new here.
    pub fn restore(&mut self, id: &IdBuf) {
        if self.state.family(&id.as_id().family()).next().is_none() {
            self.restored.insert(id.clone());
        }
    }

    /// Applies the `withdrawn` and `deprecated` attributes that were written. Fails if that breaks
    /// a working type, or brings back a minor that does not fit the others.
    pub fn apply_lifecycles(&mut self) -> Result<(), WriteError> {
        let mut next = self.state.clone();
        next.apply_lifecycles();
        if next.catalog.is(&self.state.catalog) {
            self.state = next;
            return Ok(());
        }
        for found in next.catalog.types() {
            let id = found.id().as_id();
            if self.state.is_withdrawn(id) && !next.is_withdrawn(id) {
                next.compare_with_minors(found, |_| true)?;
            }
        }
        self.verify_nothing_broke(&next)?;
        self.state = next;
        Ok(())
    }

    /// Adds `mode` to the configured mode of the family of `id`. Fails unless its minors meet both.
    pub fn tighten(&mut self, id: Id<'_>, mode: Mode) -> Result<(), WriteError> {
        let family = id.family();
        if self
            .state
            .stored
            .modes
            .get(&family)
            .copied()
            .unwrap_or(Mode::None)
            == mode
        {
            return Ok(());
        }
        let mut tightened = self.state.clone();
        tightened.stored.modes.insert(family.clone(), mode);
        if tightened.compatibility(id) != self.state.compatibility(id) {
            for member in tightened
                .family(&family)
                .filter_map(|entity| tightened.valid_type(entity.definition.id.as_id()))
            {
                let minor = member.id().as_id().last().minor;
                tightened
                    .compare_with_minors(member, |other| other.as_id().last().minor < minor)?;
            }
        }
        let value = (mode != Mode::None).then(|| serde_json::json!(mode).to_string());
        self.change(Row {
            kind: Kind::Mode,
            key: family,
            value,
        });
        Ok(())
    }

    /// Registers all of `definitions`, in any order, or none. An error leaves the transaction
    /// unchanged.
    pub fn register(
        &mut self,
        definitions: Vec<Definition>,
        on_fault: OnFault,
    ) -> Result<Registered, WriteError> {
        let named: Vec<IdBuf> = definitions
            .iter()
            .map(|definition| definition.id.clone())
            .collect();
        let created = unix_millis(SystemTime::now());
        let added = self.not_yet_published(definitions)?;
        let mut candidates: Vec<_> = added
            .iter()
            .map(|definition| Candidate {
                entity: Entity {
                    definition: Arc::clone(definition),
                    created,
                    place: Place::Store,
                },
                compared: self.restored.contains(&definition.id),
            })
            .collect();
        sort_by_minor(&mut candidates);
        let mut next = self.state.clone();
        let findings = next.add(candidates);

        let is_strict = on_fault == OnFault::Refuse || !next.is_deferred();
        let mut warnings = warnings_or_error(&next, &named, &findings, is_strict)?;
        self.verify_dependents(&next, &named, &findings)?;
        warnings.extend(findings.warnings);
        let broken_casts = self.route_warnings(&next, &added);
        let is_restored = |it: &Arc<Definition>| self.restored.contains(&it.id);
        if !self.is_forced && !broken_casts.is_empty() && !added.iter().all(is_restored) {
            let refusal = |fault: &Fault| {
                Fault::error(format!(
                    "{}; `force` registers it all the same",
                    fault.message
                ))
            };
            return Err(WriteError::Refused(
                broken_casts.iter().map(refusal).collect(),
            ));
        }
        warnings.extend(broken_casts);

        for definition in (added.iter()).filter(|it| !self.state.is_held_by_subject(it)) {
            let passed_admission = !next.is_faulty(definition.id.as_id());
            let published = Published {
                definition: Arc::clone(definition),
                created,
                passed_admission,
            };
            self.rows.push(published.row());
            next.stored.published.push_back(published);
        }
        self.state = next;
        Ok(Registered {
            created: added
                .iter()
                .map(|definition| definition.id.clone())
                .collect(),
            warnings,
        })
    }

    /// Registers one sound definition. A route's cast that can then fail is only a warning.
    pub(super) fn register_despite_casts(
        &mut self,
        definition: Definition,
    ) -> Result<Vec<Fault>, WriteError> {
        let was_forced = std::mem::replace(&mut self.is_forced, true);
        let registered = self.register(vec![definition], OnFault::Refuse);
        self.is_forced = was_forced;
        registered.map(|registered| registered.warnings)
    }

    pub(super) fn set_current(&mut self, state: RegistryState) {
        self.state = state;
    }

    /// Undoes all of `change` if it fails.
    pub(super) fn atomically<T>(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<T, WriteError>,
    ) -> Result<T, WriteError> {
        let (state, rows) = (self.state.clone(), self.rows.len());
        change(self).inspect_err(|_| {
            self.state = state;
            self.rows.truncate(rows);
        })
    }

    fn not_yet_published(
        &self,
        definitions: Vec<Definition>,
    ) -> Result<Vec<Arc<Definition>>, WriteError> {
        let mut added = Vec::new();
        let mut seen = HashMap::new();
        for definition in definitions.into_iter().map(Arc::new) {
            limits::verify(&definition).map_err(WriteError::Limit)?;
            let published = self
                .state
                .entity(definition.id.as_str())
                .map(|entity| &entity.definition);
            match published.or_else(|| seen.get(&definition.id)) {
                Some(known) if known.same_content(&definition) => {}
                Some(_) => return Err(WriteError::Conflict(definition.id.clone())),
                None => {
                    // Every start reads the store, so an unreadable definition would block startup.
                    Definition::from_text(
                        definition.id.clone(),
                        definition.format,
                        &definition.text,
                    )
                    .map_err(|fault| WriteError::Limit(fault.message))?;
                    seen.insert(definition.id.clone(), Arc::clone(&definition));
                    added.push(definition);
                }
            }
        }
        Ok(added)
    }

    /// Fails if a working entity would become faulty. A reference without a minor follows the
    /// newest minor, so a new minor can break it.
    fn verify_dependents(
        &self,
        next: &RegistryState,
        named: &[IdBuf],
        findings: &Findings,
    ) -> Result<(), WriteError> {
        let own: HashSet<&Fault> = named
            .iter()
            .flat_map(|id| next.faults(id.as_id()))
            .collect();
        if findings.incompatible.is_empty()
            && findings
                .faults
                .iter()
                .all(|fault| !fault.is_error() || own.contains(fault))
        {
            return Ok(());
        }
        self.verify_nothing_broke(next)
    }

    fn verify_nothing_broke(&self, next: &RegistryState) -> Result<(), WriteError> {
        let ids = self
            .state
            .entities()
            .map(|entity| entity.definition.id.as_id());
        let broken: Vec<_> = ids
            .filter(|id| next.is_faulty(*id) && !self.state.is_faulty(*id))
            .collect();
        let Some(first) = broken.first() else {
            return Ok(());
        };
        // The broken entities may be another vendor's, so only the log names one.
        tracing::warn!(id = %first, "refused a registration that would make a registered entity faulty");
        let message = format!(
            "it would make {} of the registered types or instances that refer to it faulty",
            broken.len()
        );
        Err(WriteError::Refused(vec![Fault::error(message)]))
    }

    /// The casts that can fail with a new minor and could not before.
    fn route_warnings(&self, next: &RegistryState, added: &[Arc<Definition>]) -> Vec<Fault> {
        let is_new_minor = |definition: &Arc<Definition>| {
            next.family(&definition.id.as_id().family())
                .nth(1)
                .is_some()
        };
        let Some(hook) = self
            .hook
            .as_ref()
            .filter(|_| added.iter().any(is_new_minor))
        else {
            return Vec::new();
        };
        let changed = next.catalog().families_changed_since(self.state.catalog());
        let filter = |id: Id<'_>| changed.contains(&id.family());
        let before: HashSet<Fault> = hook(self.state.catalog(), &filter).into_iter().collect();
        let after = hook(next.catalog(), &filter)
            .into_iter()
            .filter(|warning| !before.contains(warning));
        after
            .map(|warning| Fault {
                span: None,
                ..warning
            })
            .collect()
    }
}

/// The warnings of the `named` entities, or why they are refused.
fn warnings_or_error(
    next: &RegistryState,
    named: &[IdBuf],
    findings: &Findings,
    is_strict: bool,
) -> Result<Vec<Fault>, WriteError> {
    if let Some((_, error)) = findings
        .incompatible
        .iter()
        .find(|(id, _)| is_strict && named.contains(id))
    {
        return Err(error.clone());
    }
    let (mut errors, mut warnings) = (Vec::new(), Vec::new());
    for id in named.iter().map(IdBuf::as_id) {
        for fault in next.faults(id) {
            match fault.is_error() {
                true if is_strict || next.is_malformed(id) => errors.push(fault.clone()),
                true => warnings.push(as_warning(fault)),
                false => warnings.push(fault.clone()),
            }
        }
    }
    if errors.is_empty() {
        Ok(warnings)
    } else {
        Err(WriteError::Refused(errors))
    }
}
