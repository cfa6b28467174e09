//! The decoded [`Contents`] of a store, and their encoding as rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_event::json::scan;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Definition, Format, Import, Include, Mode};
use imbl::{HashMap, OrdMap, Vector};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::checksum::{checksum, unseal};
use super::{Batch, Kind, Row};

const DAMAGED: &str = "it does not match its checksum; restore the store from a backup";

/// A type or instance that an API wrote.
#[derive(Clone)]
pub(crate) struct Published {
    pub definition: Arc<Definition>,
    pub created: i64,
    /// Whether it passed admission when written. If so, a later change of mode does not reject it.
    pub(crate) passed_admission: bool,
}

/// The value of an entity's row.
#[derive(Serialize, Deserialize)]
struct EntityValue {
    /// The format's xRegistry name.
    format: String,
    text: Arc<str>,
    created: i64,
    #[serde(rename = "admitted")]
    passed_admission: bool,
    /// The type that each imported name stands for.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    imports: BTreeMap<String, String>,
    /// The text of each include, by its name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    includes: BTreeMap<String, Arc<str>>,
    /// The checksum of the identifier, the text, the imports and the includes. The first release
    /// wrote none.
    sha256: Option<String>,
}

impl EntityValue {
    fn checksum(&self, id: &str) -> String {
        if self.imports.is_empty() && self.includes.is_empty() {
            return checksum(id, &self.text);
        }
        let referred = serde_json::json!([self.imports, self.includes]);
        checksum(id, &format!("{}\n{referred}", self.text))
    }
}

/// A store's contents at one revision. Cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub(crate) revision: u64,
    /// In the order written. None is ever changed or removed.
    pub(crate) published: Vector<Published>,
    pub records: OrdMap<String, Arc<Value>>,
    /// The records of subjects, decoded.
    pub(crate) subjects: crate::confluent::Index,
    /// By family.
    pub(crate) modes: HashMap<String, Mode>,
}

impl Contents {
    pub(crate) fn with(&self, batch: Batch) -> Result<Self, String> {
        let mut next = Self {
            revision: batch.revision,
            ..self.clone()
        };
        for row in batch.rows {
            next.apply(&row)
                .map_err(|error| format!("its entry `{}` cannot be read: {error}", row.key))?;
        }
        Ok(next)
    }

    pub(crate) fn apply(&mut self, row: &Row) -> Result<(), Box<dyn std::error::Error>> {
        let key = row.key.clone();
        match (row.kind, &row.value) {
            (Kind::Entity, Some(value)) => {
                self.published.push_back(Published::decode(&key, value)?)
            }
            (Kind::Entity, None) => return Err("a published version was removed".into()),
            (Kind::Record, Some(value)) => {
                let value = unseal(&key, value).ok_or(DAMAGED)?;
                let value = scan(value.as_bytes())?.root().to_value();
                self.subjects.apply(&key, &value)?;
                self.records.insert(key, Arc::new(value));
            }
            (Kind::Record, None) => {
                self.records.remove(&key);
            }
            (Kind::Mode, Some(value)) => {
                self.modes.insert(key, serde_json::from_str(value)?);
            }
            (Kind::Mode, None) => {
                self.modes.remove(&key);
            }
        }
        Ok(())
    }
}

impl Published {
    fn decode(id: &str, value: &str) -> Result<Self, Box<dyn std::error::Error>> {
        let value: EntityValue = serde_json::from_str(value)?;
        let checksum = value.checksum(id);
        let EntityValue {
            format: name,
            text,
            created,
            passed_admission,
            imports,
            includes,
            sha256,
        } = value;
        if sha256.is_some_and(|stored| stored != checksum) {
            return Err(DAMAGED.into());
        }
        let format =
            Format::from_name(&name).ok_or_else(|| format!("the format `{name}` is unknown"))?;
        let mut definition = Definition::from_text(IdBuf::parse(id)?, format, &text)?.named(&name);
        for (name, id) in imports {
            let id = IdBuf::parse(&id)?;
            definition.imports.push(Import { name, id });
        }
        let includes = includes.into_iter();
        definition.includes = includes
            .map(|(name, text)| Include::new(name, text))
            .collect();
        Ok(Self {
            definition: Arc::new(definition),
            created,
            passed_admission,
        })
    }

    pub(crate) fn row(&self) -> Row {
        let Definition {
            id,
            format,
            format_name,
            text,
            imports,
            includes,
            ..
        } = &*self.definition;
        let declared = format_name
            .clone()
            .filter(|name| Format::from_name(name) == Some(*format));
        let mut value = EntityValue {
            format: declared.unwrap_or_else(|| format.name(text)),
            text: Arc::clone(text),
            created: self.created,
            passed_admission: self.passed_admission,
            imports: (imports
                .iter()
                .map(|it| (it.name.clone(), it.id.to_string())))
            .collect(),
            includes: (includes.iter().map(|it| (it.name.clone(), it.text.clone()))).collect(),
            sha256: None,
        };
        value.sha256 = Some(value.checksum(id.as_str()));
        Row {
            kind: Kind::Entity,
            key: id.to_string(),
            value: Some(serde_json::json!(value).to_string()),
        }
    }
}
