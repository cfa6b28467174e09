//! The document of a version. The main type is [`Document`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use gts_gateway_registry::limits;
use gts_gateway_schema::Definition;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::problem::Problem;
use crate::body::verify_size;
use crate::definition::json_content;

/// The `format` of a version that holds a GTS instance instead of a schema.
pub(super) const INSTANCE_FORMAT: &str = "GtsInstance/0.4";

/// Bytes of any kind, within the registry's limits.
#[derive(Debug, Clone)]
pub(super) struct Document(Bytes);

impl Document {
    /// Takes a document from a request.
    pub(super) fn receive(bytes: Bytes) -> Result<Self, Problem> {
        verify_size(bytes.len(), limits::MAX_DOCUMENT_BYTES)?;
        let document = Self(bytes);
        if document.json().is_some() {
            limits::parse(&document.0)?;
        }
        Ok(document)
    }

    pub(super) fn of(definition: &Definition) -> Self {
        match json_content(definition) {
            Some(json) if !is_json(&definition.text) => Self(json.get().to_owned().into()),
            _ => Self(definition.text.to_string().into()),
        }
    }

    pub(super) fn load(stored: &Value) -> Option<Self> {
        match stored.get("text") {
            Some(text) => Some(Self(text.as_str()?.to_owned().into())),
            None => Some(Self(
                STANDARD
                    .decode(stored.get("base64")?.as_str()?)
                    .ok()?
                    .into(),
            )),
        }
    }

    pub(super) fn to_value(&self) -> Value {
        match std::str::from_utf8(&self.0) {
            Ok(text) => json!({"text": text}),
            Err(_) => json!({"base64": STANDARD.encode(&self.0)}),
        }
    }

    pub(super) fn into_bytes(self) -> Bytes {
        self.0
    }

    /// Its text, whether it is in UTF-8 or, with a byte-order mark, UTF-16.
    pub(super) fn text(&self) -> Result<String, Problem> {
        let (text, _, malformed) = encoding_rs::UTF_8.decode(&self.0);
        if malformed {
            return Err(Problem::invalid(
                "schema",
                "the document is not text in UTF-8 or UTF-16",
            ));
        }
        Ok(text.into_owned())
    }

    fn json(&self) -> Option<&RawValue> {
        serde_json::from_slice(&self.0).ok()
    }

    /// Whether the two differ at most by the layout of their JSON.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let value = |document: &Self| serde_json::from_slice::<Value>(&document.0).ok();
        self.0 == other.0 || value(self).is_some_and(|own| Some(own) == value(other))
    }

    /// The name and JSON value of the attribute that inlines the document in its version.
    pub(super) fn inline(
        &self,
        content_type: Option<&str>,
        binary: bool,
    ) -> Option<(&'static str, Box<RawValue>)> {
        let media = content_type
            .and_then(|text| text.split(';').next())
            .unwrap_or_default();
        let media = media.trim().to_ascii_lowercase();
        let is_text =
            media.starts_with("text/") || media == "application/xml" || media.ends_with("+xml");
        let plain = if binary {
            None
        } else if media == "application/json" || media.ends_with("+json") {
            // A bare string would be read back as the text that it holds, without its quotes.
            self.json()
                .filter(|json| !json.get().starts_with('"'))
                .map(RawValue::to_owned)
        } else {
            let text = std::str::from_utf8(&self.0).ok().filter(|_| is_text);
            text.and_then(|text| serde_json::value::to_raw_value(text).ok())
        };
        match plain {
            Some(plain) => Some(("schema", plain)),
            None => Some((
                "schemabase64",
                serde_json::value::to_raw_value(&STANDARD.encode(&self.0)).ok()?,
            )),
        }
    }
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<&RawValue>(text).is_ok()
}
