//! Gives each stored version its type: [`RegistryState::bind_subjects`].

use std::collections::HashMap;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Definition, Mode, SubjectVersion};

use super::records::{Index, VersionRecord};
use super::{MAX_NUMBER, Numbered, SchemaType, Status};
use crate::admission::Candidate;
use crate::folder::fault_at;
use crate::{Entity, Place, RegistryState};

impl RegistryState {
    /// Adds a candidate for each version that `before` lacks. Where a folder or another API already
    /// has the type, that one becomes the version.
    pub(crate) fn bind_subjects(
        &self,
        before: &Index,
        candidates: &mut Vec<Candidate>,
        faults: &mut Faults,
    ) {
        let index = &self.stored.subjects;
        if index.versions.ptr_eq(&before.versions) {
            return;
        }
        let ids = candidates.iter().map(|it| it.entity.definition.id.clone());
        let positions: HashMap<IdBuf, usize> = ids.zip(0..).collect();
        for (key, record) in &index.versions {
            let is_new = before.versions.get(key).is_none_or(|it| it.id != record.id);
            let Some(numbered) = index.schemas.get(&record.id).filter(|_| is_new) else {
                continue;
            };
            let place = SubjectVersion {
                subject: Arc::clone(&key.0),
                version: key.1,
                schema_id: record.id,
                guid: Some(numbered.guid),
            };
            let map = &self.config.confluent.subjects;
            let Some(own) = faults.take(numbered.schema.definition(place, map)) else {
                continue;
            };
            match positions
                .get(&own.id)
                .and_then(|at| candidates.get_mut(*at))
            {
                Some(candidate) => {
                    let bound = self.bound(&candidate.entity, own, numbered, record);
                    if let Some(entity) = faults.take(bound).flatten() {
                        candidate.entity = entity;
                    }
                }
                None => {
                    let entity = match self.entity(own.id.as_str()) {
                        Some(existing) => faults
                            .take(self.bound(existing, own, numbered, record))
                            .flatten(),
                        None => (!record.is_adopted).then(|| Entity {
                            definition: Arc::new(own),
                            created: record.created,
                            place: Place::Store,
                        }),
                    };
                    let compared = true;
                    candidates.extend(entity.map(|entity| Candidate { entity, compared }));
                }
            }
        }
    }

    /// `existing` as the version `own`. `None` if it was adopted and its file has changed since.
    fn bound(
        &self,
        existing: &Entity,
        own: Definition,
        numbered: &Numbered,
        record: &VersionRecord,
    ) -> Result<Option<Entity>, Fault> {
        if own.same_text(&existing.definition)
            || numbered.is_text_of(&existing.definition, &self.catalog)
        {
            let mut definition = Definition::clone(&existing.definition);
            definition.subject = own.subject;
            return Ok(Some(Entity {
                definition: Arc::new(definition),
                ..existing.clone()
            }));
        }
        let Some(place) = own.subject.filter(|_| !record.is_adopted) else {
            return Ok(None);
        };
        let message = format!(
            "`{}` is also version {} of the subject `{}`, which has another schema",
            own.id, place.version, place.subject
        );
        Err(fault_at(&existing.definition, message)
            .help("give the subject another type under `registry.confluent.subjects`"))
    }

    /// Notes whether `definition` is a minor that could be a version, and has no id yet.
    pub(crate) fn note_unnumbered(&mut self, definition: &Definition) {
        let id = definition.id.as_id();
        let is_version = |minor| (1..=MAX_NUMBER.into()).contains(&minor);
        let is_unnumbered = definition.subject.is_none()
            && self.config.confluent.url.is_none()
            && id.is_type()
            && id.last().minor.is_some_and(is_version)
            && SchemaType::of(definition.format).is_some()
            && self.config.confluent.subjects.subject(id).is_some();
        match is_unnumbered {
            true => self.unnumbered.insert(definition.id.clone()),
            false => self.unnumbered.remove(&definition.id),
        };
    }

    /// Whether the store holds `definition` as a subject's version, and not as a type.
    pub(crate) fn is_held_by_subject(&self, definition: &Definition) -> bool {
        self.holding_record(definition).is_some()
    }

    fn holding_record(&self, definition: &Definition) -> Option<&VersionRecord> {
        let place = definition.subject.as_ref()?;
        let key = (Arc::clone(&place.subject), place.version);
        let record = self.stored.subjects.versions.get(&key)?;
        (!record.is_adopted && record.id == place.schema_id).then_some(record)
    }

    /// Whether a deletion withdraws the minor `id`. It does not where a mode was set for the type, or
    /// a writer could escape that mode by deleting what its new minor must fit.
    pub(crate) fn is_deleted_version(&self, id: Id<'_>) -> bool {
        let entity = self.entity(id.as_str());
        let record = entity.and_then(|entity| self.holding_record(&entity.definition));
        record.is_some_and(|it| it.status != Status::Live) && self.explicit_mode(id) == Mode::None
    }

    /// The mode between two minors, if the newer came through Confluent's API. Its subject's level
    /// then replaces the registry's default, but not what was set for the type.
    pub(crate) fn mode_of_subject(&self, one: Id<'_>, other: Id<'_>) -> Option<Mode> {
        let newer = std::cmp::max_by_key(one, other, |id| id.last().minor);
        let definition = &self.entity(newer.as_str())?.definition;
        (self.is_held_by_subject(definition)).then(|| self.explicit_mode(newer))
    }
}
