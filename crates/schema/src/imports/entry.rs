//! Imports and includes as JSON carries them: a list of [`ImportEntry`].

use std::sync::Arc;

use gts_gateway_id::IdBuf;
use serde::{Deserialize, Serialize};

use crate::violation::clip;
use crate::{Definition, Import, Include};

/// An import if it has `gtsid`, and an include if it has `text`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportEntry {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    gtsid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<Arc<str>>,
}

impl Definition {
    /// Its imports and includes, by name.
    pub fn import_entries(&self) -> Vec<ImportEntry> {
        let entry = |name: &String, gtsid, text| ImportEntry {
            name: name.clone(),
            gtsid,
            text,
        };
        let imports =
            (self.imports.iter()).map(|it| entry(&it.name, Some(it.id.to_string()), None));
        let includes =
            (self.includes.iter()).map(|it| entry(&it.name, None, Some(it.text.clone())));
        let mut entries: Vec<_> = imports.chain(includes).collect();
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        entries
    }

    /// Adds imports and includes, or says which entry is neither.
    pub fn with_imports(mut self, entries: Vec<ImportEntry>) -> Result<Self, String> {
        for ImportEntry { name, gtsid, text } in entries {
            let refuse = |why: &str| format!("the import `{}` {why}", clip(&name, 256));
            match (gtsid.as_deref().map(IdBuf::parse), text) {
                (Some(Ok(id)), None) if id.as_id().is_type() => {
                    self.imports.push(Import { name, id });
                }
                (Some(_), None) => return Err(refuse("needs a GTS type in `gtsid`")),
                (None, Some(text)) => self.includes.push(Include::new(name, text)),
                _ => return Err(refuse("needs either `gtsid` or `text`")),
            }
        }
        Ok(self)
    }
}
