//! A document that a schema carries along: [`Include`].

use std::sync::Arc;

use serde_json::Value;

use crate::Definition;
use crate::definition::Origin;

/// A document that a schema names, and that has no GTS identifier. It is part of that schema's
/// content, and is stored with it.
#[derive(Debug, Clone)]
pub struct Include {
    /// The name that it goes by, as [`Import::name`](crate::Import::name).
    pub name: String,
    /// The document, in the schema's own format.
    pub text: Arc<str>,
    pub(crate) json: Option<Arc<Value>>,
    pub(crate) origin: Origin,
}

impl Include {
    /// A document that came from no file.
    pub fn new(name: impl Into<String>, text: impl Into<Arc<str>>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
            json: None,
            origin: Origin::Unknown,
        }
    }

    /// The document of `definition`, without its identifier. Faults point into its file.
    pub fn of(name: impl Into<String>, definition: &Definition) -> Self {
        Self {
            name: name.into(),
            text: Arc::clone(&definition.text),
            json: definition.json.clone(),
            origin: definition.origin.clone(),
        }
    }
}
