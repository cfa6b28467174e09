//! Adds and deletes the versions of subjects in a [`Transaction`].

use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Definition, SubjectVersion};
use serde_json::json;

use super::records::{VersionRecord, schema_key, version_key};
use super::{Draft, MAX_NUMBER, Numbered, Reference, Schema, SchemaType, Status, Version};
use crate::state::unix_millis;
use crate::{RegistryState, Transaction, WriteError};

/// A version that a transaction holds.
#[derive(Debug)]
pub struct Added {
    /// Its number.
    pub version: u32,
    /// Warnings about its schema, and about route casts that can now fail.
    pub warnings: Vec<Fault>,
}

fn refused(message: impl Into<String>) -> WriteError {
    WriteError::Refused(vec![Fault::error(message.into())])
}

impl Transaction {
    /// Adds `draft` as the next version of `subject`. The caller judges its compatibility.
    ///
    /// It takes the id of a version with the same schema, if `may_share` agrees.
    pub fn add_version(
        &mut self,
        subject: &str,
        draft: &Draft,
        may_share: impl Fn(Version<'_>) -> bool,
    ) -> Result<Added, WriteError> {
        let number = self.current().subjects().next_number(subject);
        let id = self.id_for(draft, may_share)?;
        self.atomically(|this| this.store(subject, number, id, draft.numbered(None), false))
    }

    /// Stores a version of another registry with its number, id and GUID, whatever its subject's
    /// level. The versions that it refers to come first. The same version again changes nothing.
    pub fn import_version(
        &mut self,
        subject: &str,
        version: u32,
        id: u32,
        guid: Option<[u8; 16]>,
        schema: Schema,
    ) -> Result<Added, WriteError> {
        let subjects = self.current().subjects();
        let draft = (subjects.draft(subject, schema, false))
            .map_err(|fault| WriteError::Refused(vec![fault]))?;
        if subjects.schema(id).is_some_and(|known| !draft.is(known)) {
            return Err(WriteError::IdTaken(id));
        }
        let known = subjects.index.versions.get(&(subject.into(), version));
        match known.filter(|record| !record.is_adopted) {
            Some(record) if record.id == id => Ok(Added {
                version,
                warnings: Vec::new(),
            }),
            Some(_) => {
                let type_id = subjects.map().type_id(subject, version).map_err(refused)?;
                Err(WriteError::Conflict(type_id))
            }
            None => {
                self.atomically(|it| it.store(subject, version, id, draft.numbered(guid), false))
            }
        }
    }

    /// Deletes versions, or brings them back. Their types stay registered, as withdrawn minors.
    pub fn set_status(
        &mut self,
        subject: &str,
        versions: &[u32],
        status: Status,
    ) -> Result<(), WriteError> {
        self.atomically(|this| {
            for version in versions {
                let records = &this.current().stored.subjects.versions;
                if let Some(record) = records.get(&(subject.into(), *version)).cloned() {
                    let record = VersionRecord { status, ..record };
                    this.put(version_key(subject, *version), json!(record));
                }
            }
            this.apply_lifecycles()
        })
    }

    /// Gives ids to the minors of folders and other APIs that are versions of a mapped subject.
    pub fn adopt_minors(&mut self) -> Result<(), WriteError> {
        // A type can be adopted only after those that it imports.
        loop {
            let ready: Vec<_> = self.current().adoptable().collect();
            let before = self.current().unnumbered.len();
            for (subject, number, draft) in ready {
                let id = self.id_for(&draft, |other| other.subject == subject)?;
                self.store(&subject, number, id, draft.numbered(None), true)?;
            }
            if self.current().unnumbered.len() == before {
                return Ok(());
            }
        }
    }

    fn id_for(
        &self,
        draft: &Draft,
        may_share: impl Fn(Version<'_>) -> bool,
    ) -> Result<u32, WriteError> {
        if self.current().config.confluent.url.is_some() {
            return Err(WriteError::IdsAreRemote);
        }
        let subjects = self.current().subjects();
        let schemas = &subjects.index.schemas;
        let mut same = schemas.iter().filter(|(_, known)| draft.is(known));
        let shared = same.find(|(id, _)| subjects.with_id(**id).any(&may_share));
        let next = schemas.get_max().map_or(1, |(id, _)| id.saturating_add(1));
        match shared.map_or(next, |(id, _)| *id) {
            id @ ..=MAX_NUMBER => Ok(id),
            _ => Err(refused("the registry has no schema id left")),
        }
    }

    fn store(
        &mut self,
        subject: &str,
        version: u32,
        id: u32,
        new: Numbered,
        is_adopted: bool,
    ) -> Result<Added, WriteError> {
        if !(1..=MAX_NUMBER).contains(&version) || id > MAX_NUMBER {
            return Err(refused(format!(
                "a version is from 1 to {MAX_NUMBER}, and an id is at most that"
            )));
        }
        let before = self.current().clone();
        let subjects = before.subjects();
        let numbered = subjects.schema(id).unwrap_or(&new);
        let place = SubjectVersion {
            subject: subject.into(),
            version,
            schema_id: id,
            guid: Some(numbered.guid),
        };
        let definition = (numbered.schema.definition(place, subjects.map()))
            .map_err(|fault| WriteError::Refused(vec![fault]))?;
        let replaced = subjects.index.versions.get(&(subject.into(), version));
        let former_ids = replaced
            .iter()
            .flat_map(|it| it.former_ids.iter().chain([&it.id]));
        let record = VersionRecord {
            id,
            former_ids: former_ids.copied().filter(|former| *former != id).collect(),
            status: Status::Live,
            created: unix_millis(SystemTime::now()),
            is_adopted,
        };
        self.put(schema_key(id), json!(numbered));
        self.put(version_key(subject, version), json!(record));

        let mut warnings = Vec::new();
        if before.entity(definition.id.as_str()).is_none() {
            warnings = self.register_despite_casts(definition)?;
        } else {
            let mut faults = Faults::default();
            self.set_current(before.with_stored(self.current().stored.clone(), &mut faults));
            if faults.has_errors() {
                return Err(WriteError::Conflict(definition.id));
            }
        }
        Ok(Added { version, warnings })
    }
}

impl RegistryState {
    /// A quick test: if it is false, so is [`Self::has_minors_to_adopt`].
    pub fn has_unnumbered_minors(&self) -> bool {
        !self.unnumbered.is_empty()
    }

    /// Whether [`Transaction::adopt_minors`] has work to do.
    pub fn has_minors_to_adopt(&self) -> bool {
        self.adoptable().next().is_some()
    }

    fn adoptable(&self) -> impl Iterator<Item = (String, u32, Draft)> {
        self.unnumbered.iter().filter_map(|id| {
            let definition = self.valid_type(id.as_id())?.definition();
            let subject = self.subjects().map().subject(id.as_id())?;
            let number = u32::try_from(id.as_id().last().minor?).ok()?;
            let record = (self.stored.subjects.versions).get(&(subject.as_str().into(), number));
            if record.is_some_and(|record| !record.is_adopted) {
                return None;
            }
            let schema = self.as_schema(definition)?;
            let mut draft = Draft::new(schema, definition, &self.catalog, false).ok()?;
            draft.schema.schema = Arc::clone(&definition.text);
            Some((subject, number, draft))
        })
    }

    /// `None` unless a client can get all that `definition` refers to from a subject.
    fn as_schema(&self, definition: &Definition) -> Option<Schema> {
        let is_import = |id: &IdBuf| definition.imports.iter().any(|it| it.id == *id);
        let mut others = definition.references().into_iter();
        if !definition.includes.is_empty() || !others.all(|(_, id)| is_import(&id)) {
            return None;
        }
        let references = definition.imports.iter().map(|import| {
            let place = self
                .entity(import.id.as_str())?
                .definition
                .subject
                .as_ref()?;
            Some(Reference {
                name: import.name.clone(),
                subject: place.subject.to_string(),
                version: place.version,
            })
        });
        Some(Schema {
            schema_type: SchemaType::of(definition.format)?,
            schema: Arc::clone(&definition.text),
            references: references.collect::<Option<_>>()?,
            ..Schema::default()
        })
    }
}
