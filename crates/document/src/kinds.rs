//! [`tagged_schema`]: the JSON Schema of a mapping whose `type` selects its other keys.

use schemars::{Schema, json_schema};
use serde_json::{Map, Value, json};

/// Describes a [`super::Merged`] of the `shared` keys and one of `kinds`.
pub fn tagged_schema(
    shared: &Schema,
    kinds: impl IntoIterator<Item = (&'static str, Schema)>,
) -> Schema {
    let one_kind = |(name, own): (&str, Schema)| {
        let mut properties = Map::from_iter([("type".to_owned(), json!({ "const": name }))]);
        let mut required = vec![Value::from("type")];
        for half in [&own, shared] {
            properties.extend(
                half.get("properties")
                    .and_then(Value::as_object)
                    .cloned()
                    .unwrap_or_default(),
            );
            required.extend(
                half.get("required")
                    .and_then(Value::as_array)
                    .cloned()
                    .unwrap_or_default(),
            );
        }
        json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
    };
    json_schema!({ "oneOf": kinds.into_iter().map(one_kind).collect::<Vec<_>>() })
}
