//! The registry's content as groups, schemas and versions. The main type is [`Tree`].
//!
//! A GTS type or instance is a version whether or not this API has a record of it, so the tree
//! is the union of the registry's entities and the records.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_registry::{Entity, RegistryState, locate};

use super::document::{Document, INSTANCE_FORMAT};
use super::model::REGISTRY_ID;
use super::path::SchemaPath;
use super::record::{Record, key};
use super::timestamp;
use crate::definition::format_name;

/// The GTS entities by group, then by schema.
type Index<'a> = BTreeMap<String, BTreeMap<String, Vec<&'a Entity>>>;

/// One state of the registry, not filtered by permissions.
pub(super) struct Tree<'a> {
    pub(super) state: &'a RegistryState,
    /// Built on demand: a request for one schema does not need it.
    index: OnceCell<Index<'a>>,
}

pub(super) struct Schema<'a> {
    pub(super) at: SchemaPath,
    pub(super) meta: Record,
    /// Oldest first, and never empty.
    pub(super) versions: Vec<Version<'a>>,
    /// The position of the newest version, found on demand.
    newest: OnceCell<Option<usize>>,
}

pub(super) struct Version<'a> {
    pub(super) record: Record,
    /// The GTS type or instance that it is.
    pub(super) entity: Option<&'a Entity>,
}

impl<'a> Tree<'a> {
    pub(super) fn new(state: &'a RegistryState) -> Self {
        Self {
            state,
            index: OnceCell::new(),
        }
    }

    fn index(&self) -> &Index<'a> {
        self.index.get_or_init(|| {
            let mut index = Index::new();
            for entity in self.state.entities() {
                let address = locate(entity.definition.id.as_id());
                index
                    .entry(address.group)
                    .or_default()
                    .entry(address.schema)
                    .or_default()
                    .push(entity);
            }
            index
        })
    }

    /// The record under `key`, if its id is exactly `id`, including letter case.
    pub(super) fn record(&self, key: &str, id: &str) -> Option<Record> {
        Record::load(self.state.record(key)?).filter(|record| record.id == id)
    }

    fn records(&self, prefix: &str) -> Vec<Record> {
        self.state
            .records(prefix)
            .filter_map(|(_, stored)| Record::load(stored))
            .collect()
    }

    /// The GTS entities of a group.
    pub(super) fn entities_of(&self, group: &str) -> impl Iterator<Item = &'a Entity> {
        self.index()
            .get(group)
            .into_iter()
            .flat_map(BTreeMap::values)
            .flatten()
            .copied()
    }

    pub(super) fn root(&self) -> Record {
        let arrivals = self
            .index()
            .keys()
            .filter_map(|group| first(self.entities_of(group)));
        let stored = self.record(key::ROOT, REGISTRY_ID);
        let mut root = owner(stored, REGISTRY_ID, arrivals.collect());
        root.count_creation();
        root
    }

    pub(super) fn group_ids(&self) -> BTreeSet<String> {
        let stored = self
            .records(&key::group(""))
            .into_iter()
            .map(|record| record.id);
        stored.chain(self.index().keys().cloned()).collect()
    }

    pub(super) fn group(&self, id: &str) -> Option<Record> {
        let schemas = self.index().get(id).into_iter().flat_map(BTreeMap::values);
        let arrivals: Vec<i64> = schemas
            .filter_map(|members| first(members.iter().copied()))
            .collect();
        let stored = self.record(&key::group(id), id);
        (stored.is_some() || !arrivals.is_empty()).then(|| owner(stored, id, arrivals))
    }

    pub(super) fn schema_ids(&self, group: &str) -> BTreeSet<String> {
        let stored = self
            .records(&key::meta(group, ""))
            .into_iter()
            .map(|record| record.id);
        stored
            .chain(
                self.index()
                    .get(group)
                    .into_iter()
                    .flat_map(BTreeMap::keys)
                    .cloned(),
            )
            .collect()
    }

    fn members(&self, at: &SchemaPath) -> Vec<&'a Entity> {
        if let Ok(family) = Id::parse(&at.schema) {
            let is_here = locate(family).group == at.group && locate(family).schema == at.schema;
            return self.state.family(&at.schema).filter(|_| is_here).collect();
        }
        if uuid::Uuid::try_parse(&at.schema).is_err() {
            return Vec::new();
        }
        self.index()
            .get(&at.group)
            .and_then(|schemas| schemas.get(&at.schema))
            .cloned()
            .unwrap_or_default()
    }

    pub(super) fn schema(&self, at: &SchemaPath) -> Option<Schema<'a>> {
        self.assemble(at, self.members(at))
    }

    /// Like [`Self::schema`] without the search, for a caller that knows the schema's GTS family,
    /// if any.
    pub(super) fn known_schema(&self, at: &SchemaPath, family: Option<&str>) -> Option<Schema<'a>> {
        self.assemble(
            at,
            family
                .into_iter()
                .flat_map(|family| self.state.family(family))
                .collect(),
        )
    }

    fn assemble(&self, at: &SchemaPath, mut members: Vec<&'a Entity>) -> Option<Schema<'a>> {
        let meta = self.record(&key::meta(&at.group, &at.schema), &at.schema);
        if members.is_empty() {
            let mut records = self.records(&key::version(at, ""));
            // Ignore the leftover records of a type that was removed from its folder.
            records.retain(|record| !record.attributes.contains_key("gtsid"));
            records.sort_by_cached_key(|record| {
                (timestamp::parse(&record.createdat), padded(&record.id))
            });
            let versions: Vec<_> = records
                .into_iter()
                .map(|record| Version {
                    record,
                    entity: None,
                })
                .collect();
            return meta
                .filter(|_| !versions.is_empty())
                .map(|meta| Schema::new(at, meta, versions));
        }
        // A registered id without a minor resolves to itself, so it is the default.
        members.sort_by_cached_key(|entity| {
            entity
                .definition
                .id
                .as_id()
                .last()
                .minor
                .unwrap_or(u64::MAX)
        });
        let meta = owner(
            meta,
            &at.schema,
            members.iter().map(|entity| entity.created).collect(),
        );
        let versions = members
            .into_iter()
            .map(|entity| self.gts_version(at, entity))
            .collect();
        Some(Schema::new(at, meta, versions))
    }

    fn gts_version(&self, at: &SchemaPath, entity: &'a Entity) -> Version<'a> {
        let definition = &entity.definition;
        let id = locate(definition.id.as_id()).version;
        let mut record = self.record(&key::version(at, &id), &id).unwrap_or_else(|| {
            let mut record = Record::new(&id, &timestamp::at(entity.created));
            record.count_creation();
            record
        });
        let format = || {
            if definition.id.as_id().is_type() {
                format_name(definition)
            } else {
                INSTANCE_FORMAT.to_owned()
            }
        };
        record
            .attributes
            .entry("format")
            .or_insert_with(|| format().into());
        let media_type = definition.format.media_type();
        record
            .attributes
            .entry("contenttype")
            .or_insert_with(|| media_type.into());
        record
            .attributes
            .insert("gtsid".to_owned(), definition.id.as_str().into());
        let imports = definition.import_entries();
        if !imports.is_empty() {
            let imports = serde_json::json!(imports);
            record.attributes.insert("gtsimports".to_owned(), imports);
        }
        Version {
            record,
            entity: Some(entity),
        }
    }

    pub(super) fn document(&self, at: &SchemaPath, version: &Version) -> Option<Document> {
        match version.entity {
            Some(entity) => Some(Document::of(&entity.definition)),
            None => Document::load(self.state.record(&key::document(at, &version.record.id))?),
        }
    }
}

fn first<'a>(entities: impl Iterator<Item = &'a Entity>) -> Option<i64> {
    entities.map(|entity| entity.created).min()
}

/// The record of a collection's owner. `arrivals` are the times at which its GTS members were
/// added.
fn owner(stored: Option<Record>, id: &str, arrivals: Vec<i64>) -> Record {
    // An empty registry has no creation time, so use the time of the first request.
    static FIRST_SEEN: LazyLock<String> = LazyLock::new(timestamp::now);
    let at =
        |time: Option<&i64>| time.map_or_else(|| FIRST_SEEN.clone(), |time| timestamp::at(*time));
    let mut record = stored.unwrap_or_else(|| Record::new(id, &at(arrivals.iter().min())));
    record.count_external(arrivals.len(), &at(arrivals.iter().max()));
    record
}

/// Orders ids as if they were padded on the left, so that `10` follows `9`.
pub(super) fn padded(id: &str) -> (usize, String) {
    (id.len(), id.to_ascii_lowercase())
}

impl<'a> Version<'a> {
    pub(super) fn gts_id(&self) -> Option<&'a IdBuf> {
        self.entity.map(|entity| &entity.definition.id)
    }
}

impl<'a> Schema<'a> {
    fn new(at: &SchemaPath, meta: Record, versions: Vec<Version<'a>>) -> Self {
        Self {
            at: at.clone(),
            meta,
            versions,
            newest: OnceCell::new(),
        }
    }

    /// The same schema with only some of its versions, unless that leaves none.
    pub(super) fn retain_versions(
        mut self,
        keep: impl FnMut(&Version<'a>) -> bool,
    ) -> Option<Self> {
        self.versions.retain(keep);
        self.newest.take();
        (!self.versions.is_empty()).then_some(self)
    }

    /// The id of one of its versions, if they are GTS entities.
    pub(super) fn gts_id(&self) -> Option<&'a IdBuf> {
        self.versions.last()?.gts_id()
    }

    pub(super) fn version(&self, id: &str) -> Option<&Version<'a>> {
        self.versions.iter().find(|version| version.record.id == id)
    }

    /// The id of a version's ancestor; its own for a root. Minors descend from each other in order.
    pub(super) fn ancestor<'s>(&'s self, version: &'s Version) -> &'s str {
        let own = version.record.id.as_str();
        if version.entity.is_none() {
            return version.record.text("ancestor").unwrap_or(own);
        }
        let older = self
            .versions
            .iter()
            .map(|other| other.record.id.as_str())
            .take_while(|id| *id != own);
        older.last().unwrap_or(own)
    }

    /// The latest version that is no other's ancestor.
    pub(super) fn newest(&self) -> Option<&Version<'a>> {
        let find = || {
            let records = self.versions.iter().map(|version| &version.record);
            let ancestors: BTreeSet<&str> = records
                .filter_map(|record| record.text("ancestor").filter(|id| *id != record.id))
                .collect();
            self.versions
                .iter()
                .rposition(|version| !ancestors.contains(version.record.id.as_str()))
        };
        self.versions.get((*self.newest.get_or_init(find))?)
    }

    /// The version that a client has made the default.
    pub(super) fn sticky(&self) -> Option<&Version<'a>> {
        self.version(self.meta.text("defaultversionid")?)
    }

    pub(super) fn default(&self) -> Option<&Version<'a>> {
        self.sticky().or_else(|| self.newest())
    }
}
