//! The store's records of schemas and versions, and their [`Index`].

use std::error::Error;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Schema;

/// What the key of every record of this API starts with.
pub const RECORD_PREFIX: &str = "confluent/";
/// The highest id and version. Clients hold them in a signed 32-bit integer.
pub const MAX_NUMBER: u32 = i32::MAX.unsigned_abs();

/// A subject and a version.
pub(super) type VersionKey = (Arc<str>, u32);

/// A schema that has an id.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Numbered {
    /// The schema.
    #[serde(flatten)]
    pub schema: Schema,
    /// Its GUID.
    #[serde(with = "hex_guid")]
    pub guid: [u8; 16],
    /// The SHA-256 of the text's canonical form.
    pub(super) canonical: String,
    /// The SHA-256 of the text's normalized form.
    pub(super) normalized: String,
}

/// How far a version is deleted. Its type stays registered in each case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// It is not deleted.
    Live,
    /// It is listed only on request.
    SoftDeleted,
    /// It is never listed.
    PermanentlyDeleted,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct VersionRecord {
    pub(super) id: u32,
    /// The ids that it had before its file changed. Old records still carry them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) former_ids: Vec<u32>,
    pub(super) status: Status,
    /// In milliseconds since 1970.
    pub(super) created: i64,
    /// Whether its type comes from a folder or another API, and this record only numbers it.
    pub(super) is_adopted: bool,
}

pub(super) fn schema_key(id: u32) -> String {
    format!("{RECORD_PREFIX}schema/{id}")
}

pub(super) fn version_key(subject: &str, version: u32) -> String {
    format!("{RECORD_PREFIX}version/{version}/{subject}")
}

/// The decoded records. None is ever removed. Cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Index {
    pub(super) schemas: OrdMap<u32, Arc<Numbered>>,
    pub(super) versions: OrdMap<VersionKey, VersionRecord>,
    pub(super) ids_by_guid: OrdMap<[u8; 16], OrdSet<u32>>,
    pub(super) versions_by_id: OrdMap<u32, OrdSet<VersionKey>>,
}

impl Index {
    /// Takes in a record of any API. Records may come in any order.
    pub(crate) fn apply(&mut self, key: &str, value: &Value) -> Result<(), Box<dyn Error>> {
        match key
            .strip_prefix(RECORD_PREFIX)
            .and_then(|it| it.split_once('/'))
        {
            Some(("schema", id)) => {
                let (id, schema) = (id.parse()?, Numbered::deserialize(value)?);
                self.ids_by_guid.entry(schema.guid).or_default().insert(id);
                self.schemas.insert(id, Arc::new(schema));
            }
            Some(("version", rest)) => {
                let (version, subject) = rest.split_once('/').ok_or("it names no subject")?;
                let key: VersionKey = (subject.into(), version.parse()?);
                let record = VersionRecord::deserialize(value)?;
                for id in record.former_ids.iter().chain([&record.id]) {
                    let versions = self.versions_by_id.entry(*id).or_default();
                    versions.insert(key.clone());
                }
                self.versions.insert(key, record);
            }
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn has_deleted_versions(&self) -> bool {
        self.versions.values().any(|it| it.status != Status::Live)
    }

    /// The records of one subject, oldest first.
    pub(super) fn of_subject(
        &self,
        subject: &str,
    ) -> impl DoubleEndedIterator<Item = (&VersionKey, &VersionRecord)> + use<'_> {
        let subject: Arc<str> = subject.into();
        self.versions
            .range((Arc::clone(&subject), 0)..=(subject, u32::MAX))
    }
}

mod hex_guid {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(guid: &[u8; 16], out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&hex::encode(guid))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<[u8; 16], D::Error> {
        hex::FromHex::from_hex(String::deserialize(input)?).map_err(D::Error::custom)
    }
}
