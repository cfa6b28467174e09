//! Keeps the cached families in files, for a restart during an outage: [`DiskCache`].

use std::collections::{BTreeMap, HashMap};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};
use std::{fs, io};

use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Definition, Format, Import, Include, SubjectVersion};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use url::Url;

use super::Family;
use crate::lifecycle::deprecation;
use crate::limits;

/// A file for each family, with all that the family depends on. Replicas may share the folder.
///
/// A failure here is logged and stops nothing: the registry still has the schemas.
pub(super) struct DiskCache {
    /// Each registry has its own, since an id means nothing in another.
    folder: PathBuf,
    /// The checksum of what each file holds.
    written: Mutex<HashMap<PathBuf, String>>,
    has_failed: Once,
}

#[derive(Serialize, Deserialize)]
struct File {
    sha256: String,
    /// The text of a [`StoredFamily`].
    family: Box<RawValue>,
}

#[derive(Serialize, Deserialize)]
struct StoredFamily {
    requested: String,
    definitions: BTreeMap<String, StoredDefinition>,
}

#[derive(Serialize, Deserialize)]
struct StoredDefinition {
    format: String,
    declared_format: Option<String>,
    text: Arc<str>,
    /// The draft of a JSON Schema, which its text may leave to the registry.
    draft: Option<Value>,
    imports: Vec<(String, String)>,
    includes: Vec<(String, Arc<str>)>,
    subject: Option<StoredSubject>,
    #[serde(default)]
    contract_tags: BTreeMap<String, Vec<String>>,
    withdrawn: bool,
    deprecated: Option<Value>,
}

#[derive(Serialize, Deserialize)]
struct StoredSubject {
    name: Arc<str>,
    version: u32,
    id: u32,
    guid: Option<[u8; 16]>,
}

impl DiskCache {
    pub(super) fn new(folder: &Path, registry: &Url) -> Self {
        Self {
            folder: folder.join(short_hash(registry.as_str().trim_end_matches('/'))),
            written: Mutex::default(),
            has_failed: Once::new(),
        }
    }

    fn path(&self, family: &str) -> PathBuf {
        self.folder.join(format!("{}.json", short_hash(family)))
    }

    /// Reads every file that is whole, least recently written first.
    pub(super) fn read(&self) -> Vec<Family> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.retain(|path| path.extension().is_some_and(|it| it == "json"));
        paths.sort_by_cached_key(|path| path.metadata().and_then(|it| it.modified()).ok());
        let read = |path: PathBuf| match self.read_file(&path) {
            Ok(family) => Some(family),
            Err(cause) => {
                let file = path.display();
                tracing::warn!(%file, %cause, "passed over a file of the schema cache");
                None
            }
        };
        paths.into_iter().filter_map(read).collect()
    }

    fn read_file(&self, path: &Path) -> Result<Family, Box<dyn Error>> {
        let File { sha256, family } = serde_json::from_slice(&fs::read(path)?)?;
        if hash(family.get()) != sha256 {
            return Err("its checksum is wrong".into());
        }
        let stored: StoredFamily = serde_json::from_str(family.get())?;
        let mut definitions = HashMap::new();
        for (id, stored) in stored.definitions {
            let definition = stored.into_definition(IdBuf::parse(&id)?)?;
            definitions.insert(definition.id.clone(), Arc::new(definition));
        }
        self.written.lock().insert(path.to_owned(), sha256);
        Ok(Family {
            requested: IdBuf::parse(&stored.requested)?,
            definitions,
        })
    }

    /// Writes a family, unless its file has the same already.
    pub(super) fn write(&self, family: &Family) {
        if let Err(cause) = self.write_file(family) {
            let folder = self.folder.display();
            self.has_failed.call_once(|| {
                tracing::warn!(%folder, %cause, "cannot write the schema cache; a restart will need the registry");
            });
        }
    }

    fn write_file(&self, family: &Family) -> io::Result<()> {
        let stored = |it: &Arc<Definition>| (it.id.to_string(), StoredDefinition::of(it));
        let text = serde_json::value::to_raw_value(&StoredFamily {
            requested: family.requested.to_string(),
            definitions: family.definitions.values().map(stored).collect(),
        })?;
        let (path, sha256) = (self.path(&family.name()), hash(text.get()));
        if self.written.lock().get(&path) == Some(&sha256) && path.exists() {
            return Ok(());
        }
        let file = File {
            sha256: sha256.clone(),
            family: text,
        };
        fs::create_dir_all(&self.folder)?;
        let draft = path.with_extension(format!("{:016x}", fastrand::u64(..)));
        let write = || {
            fs::write(&draft, serde_json::to_vec(&file)?)?;
            fs::File::open(&draft)?.sync_all()?;
            fs::rename(&draft, &path)
        };
        write().inspect_err(|_| drop(fs::remove_file(&draft)))?;
        self.written.lock().insert(path, sha256);
        Ok(())
    }

    /// Removes the file of a family that was evicted.
    pub(super) fn remove(&self, family: &str) {
        let path = self.path(family);
        self.written.lock().remove(&path);
        fs::remove_file(path).ok();
    }
}

impl StoredDefinition {
    fn of(definition: &Definition) -> Self {
        let (imports, includes) = (definition.imports.iter(), definition.includes.iter());
        let json = definition.json.as_ref();
        Self {
            format: definition.format.name(&definition.text),
            declared_format: definition.format_name.clone(),
            text: Arc::clone(&definition.text),
            draft: json.and_then(|json| json.get("$schema")).cloned(),
            imports: (imports.map(|it| (it.name.clone(), it.id.to_string()))).collect(),
            includes: (includes.map(|it| (it.name.clone(), it.text.clone()))).collect(),
            subject: definition.subject.as_ref().map(|it| StoredSubject {
                name: Arc::clone(&it.subject),
                version: it.version,
                id: it.schema_id,
                guid: it.guid,
            }),
            contract_tags: definition.contract_tags.clone(),
            withdrawn: definition.lifecycle.is_withdrawn,
            deprecated: (definition.lifecycle.deprecation.as_ref()).map(|it| json!(it)),
        }
    }

    fn into_definition(self, id: IdBuf) -> Result<Definition, Box<dyn Error>> {
        let format = Format::from_name(&self.format).ok_or("it has an unknown format")?;
        let mut definition = Definition::from_text(id, format, &self.text)?;
        if let (Some(Value::Object(root)), Some(draft)) =
            (definition.json.as_mut().map(Arc::make_mut), self.draft)
        {
            root.insert("$schema".to_owned(), draft);
        }
        for (name, id) in self.imports {
            let id = IdBuf::parse(&id)?;
            definition.imports.push(Import { name, id });
        }
        let includes = self.includes.into_iter();
        definition.includes = (includes.map(|(name, text)| Include::new(name, text))).collect();
        definition.format_name = self.declared_format;
        definition.subject = self.subject.map(|it| SubjectVersion {
            subject: it.name,
            version: it.version,
            schema_id: it.id,
            guid: it.guid,
        });
        definition.contract_tags = self.contract_tags;
        definition.lifecycle.is_withdrawn = self.withdrawn;
        definition.lifecycle.deprecation = self.deprecated.as_ref().and_then(deprecation);
        limits::verify(&definition)?;
        Ok(definition)
    }
}

fn hash(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

fn short_hash(text: &str) -> String {
    hash(text).chars().take(32).collect()
}
