//! A schema or an instance as a remote registry sends it: a [`Document`].

use base64::Engine;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::imports::ImportEntry;
use gts_gateway_schema::{Definition, Format};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::lifecycle::deprecation;
use crate::limits;

/// A version of an xRegistry, or an entity of a GTS server.
#[derive(Default, Deserialize)]
pub(super) struct Document {
    pub(super) gtsid: Option<String>,
    #[serde(default)]
    pub(super) gtsimports: Vec<ImportEntry>,
    pub(super) format: Option<String>,
    pub(super) schema: Option<Box<RawValue>>,
    pub(super) schemabase64: Option<String>,
    pub(super) schemaurl: Option<String>,
    pub(super) withdrawn: Option<Value>,
    pub(super) deprecated: Option<Value>,
}

impl Document {
    /// Whether the server has its text, and did not send it.
    pub(super) fn lacks_text(&self) -> bool {
        self.schema.is_none() && self.schemabase64.is_none() && self.schemaurl.is_none()
    }

    pub(super) fn set_text(&mut self, bytes: &[u8]) {
        self.schemabase64 = Some(base64::engine::general_purpose::STANDARD.encode(bytes));
    }

    /// The identifier is the `gtsid`, else the one in the document, else `fallback_id`.
    pub(super) fn into_definition(
        self,
        fallback_id: Option<IdBuf>,
    ) -> Result<Option<Definition>, Box<dyn std::error::Error>> {
        let text = match (&self.schema, &self.schemabase64) {
            (Some(raw), _) => {
                serde_json::from_str(raw.get()).unwrap_or_else(|_| raw.get().to_owned())
            }
            (None, Some(encoded)) => gts_gateway_document::decode(
                &base64::engine::general_purpose::STANDARD.decode(encoded)?,
            )?,
            (None, None) => return Ok(None),
        };
        let declared = self.format.as_deref().and_then(Format::from_name);
        let mut id = self.gtsid.as_deref().map(IdBuf::parse).transpose()?;
        let format = match declared.filter(|format| !format.is_json()) {
            Some(format) => format,

            None => {
                let json = limits::parse(text.as_bytes())?;
                let format = declared.unwrap_or_else(|| Format::of_document(&json));
                id = id.or(Definition::from_json(json).ok().flatten().map(|own| own.id));
                format
            }
        };
        let Some(id) = id.or(fallback_id) else {
            return Ok(None);
        };
        let mut definition =
            Definition::from_text(id, format, &text)?.with_imports(self.gtsimports)?;
        definition.lifecycle.is_withdrawn = self.withdrawn == Some(Value::Bool(true));
        definition.lifecycle.deprecation = self.deprecated.as_ref().and_then(deprecation);
        limits::verify(&definition)?;
        Ok(Some(match self.format.filter(|_| declared.is_some()) {
            Some(name) => definition.named(&name),
            None => definition,
        }))
    }
}
