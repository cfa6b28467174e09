//! The server's capabilities, as `/capabilities` serves them.

use serde_json::{Value, json};

use super::model::SPEC_VERSION;

pub(super) fn enabled() -> Value {
    json!({
        "apis": ["/capabilities", "/export", "/model", "/modelsource"],
        "flags": [
            "binary", "collections", "doc", "epoch", "filter", "ignoredefaultversionid",
            "ignoredefaultversionsticky", "ignoreepoch", "inline", "offered", "setdefaultversionid",
            "sort", "specversion",
        ],
        "mutable": ["entities"],
        "pagination": true,
        "shortself": false,
        "specversions": [SPEC_VERSION],
        "stickyversions": true,
        "versionmodes": ["manual"],
    })
}

/// The values that each capability could take. None can be changed, so these are the enabled ones.
pub(super) fn offered() -> Value {
    let offer = |value: &Value| match value {
        Value::Array(_) => json!({"type": "array", "item": {"type": "string"}, "enum": value}),
        _ => json!({"type": "boolean", "enum": [value]}),
    };
    let enabled = enabled();
    enabled
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| (name.as_str(), offer(value)))
        .collect()
}
