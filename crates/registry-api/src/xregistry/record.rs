//! The stored form of an entity, and its key. The main type is [`Record`].

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::model::Kind;
use super::path::SchemaPath;
use super::problem::Problem;
use super::timestamp;

/// An entity's attributes are sent in every list that contains it, so they are bounded.
const MAX_ATTRIBUTE_BYTES: usize = 256 * 1024;

/// The keys of records. The last id in a key is in lower case, so that two ids that differ only
/// by case cannot both be stored; an empty one gives the prefix of a whole collection.
pub(super) mod key {
    use super::SchemaPath;

    pub(in super::super) const ROOT: &str = "xregistry/root";

    pub(in super::super) fn group(id: &str) -> String {
        format!("xregistry/group/{}", id.to_ascii_lowercase())
    }

    pub(in super::super) fn meta(group: &str, schema: &str) -> String {
        format!("xregistry/meta/{group}/{}", schema.to_ascii_lowercase())
    }

    pub(in super::super) fn version(at: &SchemaPath, id: &str) -> String {
        format!(
            "xregistry/version/{}/{}/{}",
            at.group,
            at.schema,
            id.to_ascii_lowercase()
        )
    }

    pub(in super::super) fn document(at: &SchemaPath, id: &str) -> String {
        format!("xregistry/document/{}/{}/{id}", at.group, at.schema)
    }
}

/// What a request does to the attributes that it does not mention.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Merge {
    Replace,
    Patch,
}

/// The root, a group, a schema's `meta` or a version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) id: String,
    /// How often it was written through this API.
    writes: u64,
    /// Changes made outside this API. A type from a folder or `/gts` joins a collection without a
    /// write to its owner, but the owner's epoch must still increase.
    #[serde(skip)]
    external_changes: u64,
    pub(super) createdat: String,
    pub(super) modifiedat: String,
    pub(super) attributes: Map<String, Value>,
    /// In a `meta`, the highest `versionid` that the server has chosen.
    #[serde(default)]
    pub(super) generated: u64,
}

impl Record {
    /// Creates a record that was never written.
    pub(super) fn new(id: &str, now: &str) -> Self {
        let (createdat, modifiedat) = (now.to_owned(), now.to_owned());
        Self {
            id: id.to_owned(),
            writes: 0,
            external_changes: 0,
            createdat,
            modifiedat,
            attributes: Map::new(),
            generated: 0,
        }
    }

    pub(super) fn load(stored: &Value) -> Option<Self> {
        Self::deserialize(stored).ok()
    }

    pub(super) fn to_value(&self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    pub(super) fn epoch(&self) -> u64 {
        self.writes.saturating_add(self.external_changes)
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.attributes.get(name)?.as_str()
    }

    /// Counts `changes` made outside this API, the last of them at `time`.
    pub(super) fn count_external(&mut self, changes: usize, time: &str) {
        self.external_changes = changes as u64;
        if changes > 0 && timestamp::parse(time) > timestamp::parse(&self.modifiedat) {
            self.modifiedat = time.to_owned();
        }
    }

    /// Starts the epoch at 1 for an entity that exists without ever being written.
    pub(super) fn count_creation(&mut self) {
        self.writes = self.writes.max(1);
    }

    pub(super) fn touch(&mut self, now: &str) {
        self.writes = self.writes.saturating_add(1);
        self.modifiedat = now.to_owned();
    }

    pub(super) fn verify_epoch(&self, given: Option<&Value>) -> Result<(), Problem> {
        let Some(given) = given.filter(|given| !given.is_null()) else {
            return Ok(());
        };
        match given.as_u64() {
            Some(epoch) if epoch == self.epoch() => Ok(()),
            Some(epoch) => Err(Problem::named(
                "mismatched_epoch",
                format!(
                    "The specified epoch value ({epoch}) does not match its current value ({})",
                    self.epoch()
                ),
            )),
            None => Err(Problem::invalid("epoch", "it must be an unsigned integer")),
        }
    }

    /// Applies the attributes of a request.
    pub(super) fn update(
        &mut self,
        kind: Kind,
        given: &Map<String, Value>,
        merge: Merge,
        now: &str,
    ) -> Result<(), Problem> {
        if merge == Merge::Replace {
            self.attributes.clear();
        }
        let previous = std::mem::take(&mut self.modifiedat);
        self.touch(now);
        for (name, value) in given.iter().filter(|(name, _)| kind.stores(name)) {
            let value = if value.is_null() {
                Value::Null
            } else {
                kind.accept(name, value)?
            };
            match (name.as_str(), value) {
                ("createdat", time) => self.createdat = time.as_str().unwrap_or(now).to_owned(),
                ("modifiedat", time) => {
                    self.modifiedat = time
                        .as_str()
                        .filter(|time| *time != previous)
                        .unwrap_or(now)
                        .to_owned();
                }
                (_, Value::Null) => drop(self.attributes.shift_remove(name)),
                (_, value) => drop(self.attributes.insert(name.clone(), value)),
            }
        }
        if serde_json::to_vec(&self.attributes)
            .map_or(true, |bytes| bytes.len() > MAX_ATTRIBUTE_BYTES)
        {
            let why = format!(
                "the attributes of `{}` are over {MAX_ATTRIBUTE_BYTES} bytes",
                self.id
            );
            return Err(Problem::plain(http::StatusCode::PAYLOAD_TOO_LARGE, why));
        }
        Ok(())
    }
}
