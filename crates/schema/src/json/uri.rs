//! The URIs in `$id` and `$ref`, where a GTS identifier may stand bare or behind `gts://`.

use gts_gateway_id::IdBuf;
use serde_json::Value;

use super::dialect::{MAX_POINTER_BYTES, MAX_SUBSCHEMAS, subschemas};
use crate::definition::gts_spelling;
use crate::violation::{child_pointer, clip};

/// The URI that stands for a GTS identifier, whichever way it was spelled.
pub(super) fn gts_uri(id: &str) -> String {
    format!("gts:///{id}")
}

/// `uri`, which has no fragment, made absolute.
pub(super) fn absolute_uri(base: &str, uri: &str) -> Result<String, String> {
    if let Some(id) = gts_spelling(uri) {
        return Ok(gts_uri(id));
    }
    referencing::uri::from_str(base)
        .and_then(|base| referencing::uri::resolve_against(&base.borrow(), uri))
        .ok()
        .map(|absolute| absolute.as_str().to_owned())
        .filter(|absolute| absolute.len() <= MAX_POINTER_BYTES)
        .ok_or_else(|| format!("{} is not a valid URI", clip(uri, 200)))
}

/// The types that the `$ref`s of `schema` name, each with the pointer of the `$ref`.
pub(crate) fn references(schema: &Value) -> Vec<(String, IdBuf)> {
    let mut found = Vec::new();
    let mut pending = vec![(String::new(), schema)];
    while let Some((pointer, value)) = pending.pop() {
        let Some(schema) = value.as_object() else {
            continue;
        };
        let target = schema
            .get("$ref")
            .and_then(Value::as_str)
            .and_then(|uri| gts_spelling(uri.split('#').next()?));
        if let Some(id) = target.and_then(|id| IdBuf::parse(id).ok()) {
            found.push((child_pointer(&pointer, "$ref"), id));
        }
        let children =
            subschemas(schema, &pointer).take_while(|(at, _)| at.len() <= MAX_POINTER_BYTES);
        let children: Vec<_> = children.take(MAX_SUBSCHEMAS).collect();
        pending.extend(children.into_iter().rev());
    }
    found
}
