//! Reads the subjects of a [`RegistryState`]: [`Subjects`].

use std::sync::Arc;

use gts_gateway_id::IdBuf;
use gts_gateway_schema::Definition;

use super::records::{Index, VersionKey, VersionRecord};
use super::{Numbered, Reference, Status, SubjectMap};
use crate::RegistryState;

/// The subjects at one moment, whoever may see them. Versions of every [`Status`] are included.
#[derive(Clone, Copy)]
pub struct Subjects<'a> {
    pub(super) state: &'a RegistryState,
    pub(super) index: &'a Index,
}

/// One version of a subject.
#[derive(Clone, Copy)]
pub struct Version<'a> {
    /// The subject's name.
    pub subject: &'a str,
    /// Versions start at 1.
    pub number: u32,
    /// The id of its schema.
    pub id: u32,
    /// Its schema.
    pub schema: &'a Numbered,
    /// Its type.
    pub definition: &'a Arc<Definition>,
    /// How far it is deleted.
    pub status: Status,
    /// In milliseconds since 1970.
    pub created: i64,
}

impl RegistryState {
    /// The subjects in the store.
    pub fn subjects(&self) -> Subjects<'_> {
        Subjects {
            state: self,
            index: &self.stored.subjects,
        }
    }
}

impl<'a> Subjects<'a> {
    /// The configured types of subjects.
    pub fn map(self) -> &'a SubjectMap {
        &self.state.config.confluent.subjects
    }

    /// Every version, by subject and number.
    pub fn all(self) -> impl Iterator<Item = Version<'a>> {
        let records = self.index.versions.iter();
        records.filter_map(move |(key, record)| self.bound(key, record))
    }

    /// The versions of `subject`, oldest first.
    pub fn versions(self, subject: &str) -> impl DoubleEndedIterator<Item = Version<'a>> + use<'a> {
        let records = self.index.of_subject(subject);
        records.filter_map(move |(key, record)| self.bound(key, record))
    }

    /// One version of `subject`.
    pub fn version(self, subject: &str, number: u32) -> Option<Version<'a>> {
        let (key, record) = self
            .index
            .versions
            .get_key_value(&(subject.into(), number))?;
        self.bound(key, record)
    }

    /// The versions that have the id `id`, or once had it.
    pub fn with_id(self, id: u32) -> impl Iterator<Item = Version<'a>> {
        let keys = self.index.versions_by_id.get(&id).into_iter().flatten();
        keys.filter_map(move |(subject, number)| self.version(subject, *number))
    }

    /// The versions whose schema refers to version `number` of `subject`.
    pub fn referring_to(self, subject: &'a str, number: u32) -> impl Iterator<Item = Version<'a>> {
        let is_target = move |it: &Reference| it.subject == subject && it.version == number;
        (self.index.schemas.iter())
            .filter(move |(_, numbered)| numbered.schema.references.iter().any(is_target))
            .flat_map(move |(id, _)| self.with_id(*id).filter(move |it| it.id == *id))
    }

    /// The schema with the id `id`.
    pub fn schema(self, id: u32) -> Option<&'a Numbered> {
        self.index.schemas.get(&id).map(Arc::as_ref)
    }

    /// The ids of the schemas with this GUID. Vendors with the same schema each have their own.
    pub fn ids_of(self, guid: [u8; 16]) -> impl Iterator<Item = u32> + 'a {
        let ids = self.index.ids_by_guid.get(&guid);
        ids.into_iter().flatten().copied()
    }

    /// The number of the next version of `subject`. No number is used twice, as no minor changes.
    pub fn next_number(self, subject: &str) -> u32 {
        let recorded = self.index.of_subject(subject).next_back();
        let family = self.map().family(subject);
        let newest = (family.iter()).find_map(|id| self.state.family(id.as_str()).next_back());
        let minor = newest.and_then(|entity| entity.definition.id.as_id().last().minor);
        let minor = minor.map(|minor| u32::try_from(minor).unwrap_or(u32::MAX));
        let last = recorded.map(|((_, number), _)| *number).max(minor);
        last.unwrap_or(0).saturating_add(1)
    }

    /// The newest minor of the subject's type that is no version, such as a folder's `v1.0`.
    pub fn predecessor(self, subject: &str) -> Option<&'a IdBuf> {
        let family = self.map().family(subject).ok()?;
        let minors = self.state.family(family.as_str());
        let mut others = minors.map(|entity| &entity.definition);
        others.rfind(|it| it.subject.is_none()).map(|it| &it.id)
    }

    /// `None` if the record's type is gone from its folder, or is not this schema any more.
    fn bound(self, key: &'a VersionKey, record: &VersionRecord) -> Option<Version<'a>> {
        let (subject, number) = key;
        let type_id = self.map().type_id(subject, *number).ok()?;
        let definition = &self.state.entity(type_id.as_str())?.definition;
        let place = definition.subject.as_ref()?;
        (place.schema_id == record.id).then_some(Version {
            subject,
            number: *number,
            id: record.id,
            schema: self.schema(record.id)?,
            definition,
            status: record.status,
            created: record.created,
        })
    }
}
