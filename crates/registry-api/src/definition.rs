//! The content and format name of a [`Definition`], as the APIs serve them.

use gts_gateway_schema::Definition;
use serde_json::value::{RawValue, to_raw_value};

/// A definition as JSON, if it has a JSON form. The original text is kept unless it was YAML or had
/// comments.
pub(crate) fn json_content(definition: &Definition) -> Option<Box<RawValue>> {
    let written = RawValue::from_string(definition.text.to_string()).ok();
    written.or_else(|| to_raw_value(definition.json.as_deref()?).ok())
}

/// The xRegistry name of a definition's format.
pub(crate) fn format_name(definition: &Definition) -> String {
    definition
        .format_name
        .clone()
        .unwrap_or_else(|| definition.format.name(&definition.text))
}
