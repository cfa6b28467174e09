//! One write, made whole or not at all: a [`Transaction`].

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Definition, Mode};
use serde_json::Value;

use crate::admission::{Candidate, Findings, sort_by_minor, tolerated};
use crate::store::{Kind, Published, Row};
use crate::view::{Entity, Place, RegistryState, unix_millis};
use crate::{Review, WriteError, limits};

/// Whether a registration may leave its faults for later.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnFault {
    AsConfigured,
    /// Refuses what is faulty, even under `admission: deferred`.
    Refuse,
}

/// A registration that passed.
#[derive(Debug, Default)]
pub struct Registered {
    /// Without those that were already there with the same content.
    pub created: Vec<IdBuf>,
    pub warnings: Vec<Fault>,
}

/// Changes to a view, which are stored together.
pub struct Transaction {
    view: RegistryState,
    rows: Vec<Row>,
    /// A record that could not be read back, and so must not be stored.
    unreadable: Option<WriteError>,
    review: Option<Review>,
}

impl Transaction {
    pub(super) fn new(view: RegistryState, review: Option<Review>) -> Self {
        Self {
            view,
            rows: Vec::new(),
            unreadable: None,
            review,
        }
    }

    pub(super) fn finish(self) -> Result<(RegistryState, Vec<Row>), WriteError> {
        self.unreadable.map_or(Ok((self.view, self.rows)), Err)
    }

    /// The registry with this transaction's changes.
    pub fn current(&self) -> &RegistryState {
        &self.view
    }

    /// Keeps a value for an API.
    pub fn put(&mut self, key: String, value: Value) {
        if self.view.record(&key).is_none_or(|known| **known != value) {
            self.change(Row {
                kind: Kind::Record,
                key,
                value: Some(value.to_string()),
            });
        }
    }

    pub fn remove(&mut self, key: &str) {
        if self.view.record(key).is_some() {
            self.change(Row {
                kind: Kind::Record,
                key: key.to_owned(),
                value: None,
            });
        }
    }

    fn change(&mut self, row: Row) {
        match self.view.stored.apply(&row) {
            Ok(()) => self.rows.push(row),
            Err(error) => {
                self.unreadable = Some(WriteError::Limit(format!(
                    "`{}` cannot be stored: {error}",
                    row.key
                )))
            }
        }
    }

    /// Holds the family of `id` to `mode` beside its configured mode, if its minors meet both.
    pub fn tighten(&mut self, id: Id<'_>, mode: Mode) -> Result<(), WriteError> {
        let family = id.family();
        if self
            .view
            .stored
            .modes
            .get(&family)
            .copied()
            .unwrap_or(Mode::None)
            == mode
        {
            return Ok(());
        }
        let mut tightened = self.view.clone();
        tightened.stored.modes.insert(family.clone(), mode);
        if tightened.compatibility(id) != self.view.compatibility(id) {
            for member in tightened
                .family(&family)
                .filter_map(|entity| tightened.sound(entity.definition.id.as_id()))
            {
                let minor = member.id().as_id().last().minor;
                tightened.against_minors(member, |other| other.as_id().last().minor < minor)?;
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

    /// Registers all of `definitions`, in any order, or none. A refusal leaves the transaction as it was.
    pub fn register(
        &mut self,
        definitions: Vec<Definition>,
        admit: OnFault,
    ) -> Result<Registered, WriteError> {
        let named: Vec<IdBuf> = definitions
            .iter()
            .map(|definition| definition.id.clone())
            .collect();
        let created = unix_millis(SystemTime::now());
        let fresh = self.not_yet_published(definitions)?;
        let mut candidates: Vec<_> = fresh
            .iter()
            .map(|definition| Candidate {
                entity: Entity {
                    definition: Arc::clone(definition),
                    created,
                    place: Place::Store,
                },
                judged: false,
            })
            .collect();
        sort_by_minor(&mut candidates);
        let mut next = self.view.clone();
        let findings = next.add(candidates);

        let is_strict = admit == OnFault::Refuse || !next.is_deferred();
        let mut warnings = verdict(&next, &named, &findings, is_strict)?;
        self.spare_the_rest(&next, &named, &findings)?;
        warnings.extend(findings.warnings);
        warnings.extend(self.route_warnings(&next, &fresh));

        for definition in &fresh {
            let admitted = !next.is_faulty(definition.id.as_id());
            let published = Published {
                definition: Arc::clone(definition),
                created,
                admitted,
            };
            self.rows.push(published.row());
            next.stored.published.push_back(published);
        }
        self.view = next;
        Ok(Registered {
            created: fresh
                .iter()
                .map(|definition| definition.id.clone())
                .collect(),
            warnings,
        })
    }

    fn not_yet_published(
        &self,
        definitions: Vec<Definition>,
    ) -> Result<Vec<Arc<Definition>>, WriteError> {
        let mut fresh = Vec::new();
        let mut seen = HashMap::new();
        for definition in definitions.into_iter().map(Arc::new) {
            limits::verify(&definition).map_err(WriteError::Limit)?;
            let published = self
                .view
                .entity(definition.id.as_str())
                .map(|entity| &entity.definition);
            match published.or_else(|| seen.get(&definition.id)) {
                Some(known) if known.same_content(&definition) => {}
                Some(_) => return Err(WriteError::Conflict(definition.id.clone())),
                None => {
                    // Every later start reads it back, so one that could not be read would stop them all.
                    Definition::from_text(
                        definition.id.clone(),
                        definition.format,
                        &definition.text,
                    )
                    .map_err(|fault| WriteError::Limit(fault.message))?;
                    seen.insert(definition.id.clone(), Arc::clone(&definition));
                    fresh.push(definition);
                }
            }
        }
        Ok(fresh)
    }

    /// A reference without a minor follows the newest one, so a new minor could break what works today.
    fn spare_the_rest(
        &self,
        next: &RegistryState,
        named: &[IdBuf],
        findings: &Findings,
    ) -> Result<(), WriteError> {
        let own: HashSet<&Fault> = named
            .iter()
            .flat_map(|id| next.faults(id.as_id()))
            .collect();
        if findings.clashes.is_empty()
            && findings
                .faults
                .iter()
                .all(|fault| !fault.is_error() || own.contains(fault))
        {
            return Ok(());
        }
        let ids = self
            .view
            .entities()
            .map(|entity| entity.definition.id.as_id());
        let broken: Vec<_> = ids
            .filter(|id| next.is_faulty(*id) && !self.view.is_faulty(*id))
            .collect();
        let Some(first) = broken.first() else {
            return Ok(());
        };
        // They may be another vendor's, so only the log names one.
        tracing::warn!(id = %first, "refused a registration that would make a registered entity faulty");
        let message = format!(
            "it would make {} of the registered types or instances that refer to it faulty",
            broken.len()
        );
        Err(WriteError::Refused(vec![Fault::error(message)]))
    }

    /// The casts that can fail with a new minor and could not before.
    fn route_warnings(&self, next: &RegistryState, fresh: &[Arc<Definition>]) -> Vec<Fault> {
        let is_new_minor = |definition: &Arc<Definition>| {
            next.family(&definition.id.as_id().family())
                .nth(1)
                .is_some()
        };
        let Some(review) = self
            .review
            .as_ref()
            .filter(|_| fresh.iter().any(is_new_minor))
        else {
            return Vec::new();
        };
        let changed = next.catalog().families_changed_since(self.view.catalog());
        let chosen = |id: Id<'_>| changed.contains(&id.family());
        let before: HashSet<Fault> = review(self.view.catalog(), &chosen).into_iter().collect();
        let after = review(next.catalog(), &chosen)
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
fn verdict(
    next: &RegistryState,
    named: &[IdBuf],
    findings: &Findings,
    is_strict: bool,
) -> Result<Vec<Fault>, WriteError> {
    if let Some((_, clash)) = findings
        .clashes
        .iter()
        .find(|(id, _)| is_strict && named.contains(id))
    {
        return Err(clash.clone());
    }
    let (mut errors, mut warnings) = (Vec::new(), Vec::new());
    for id in named.iter().map(IdBuf::as_id) {
        for fault in next.faults(id) {
            match fault.is_error() {
                true if is_strict || next.is_malformed(id) => errors.push(fault.clone()),
                true => warnings.push(tolerated(fault)),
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
