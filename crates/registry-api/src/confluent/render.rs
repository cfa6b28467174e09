//! Writes schemas and versions as the API's JSON.

use gts_gateway_registry::RegistryState;
use gts_gateway_registry::confluent::{Numbered, SchemaType, Status, Version};
use gts_gateway_schema::{Definition, confluent};
use serde_json::{Value, json};
use uuid::Uuid;

use super::error::Error;

/// The `format` that asks for Protobuf as a base64 descriptor.
pub(super) const SERIALIZED: &str = "serialized";

/// A schema with its GUID. `holder` is the type of a version that has it.
pub(super) fn schema(
    state: &RegistryState,
    numbered: &Numbered,
    holder: &Definition,
    format: Option<&str>,
) -> Result<Value, Error> {
    let rewrite = match (numbered.schema.schema_type, format) {
        (SchemaType::Protobuf, Some(SERIALIZED)) => confluent::serialized,
        (SchemaType::Avro, Some("resolved")) => confluent::resolved,
        _ => |definition: &Definition, _: &_| Ok(definition.text.to_string()),
    };
    // The holder's file may have changed since it had this id.
    let mut definition = holder.clone();
    definition.text = numbered.schema.schema.clone();
    // The cause may quote an import that the caller may not read.
    let text = rewrite(&definition, state.catalog())
        .map_err(|_| Error::invalid_schema("it cannot be written in that format"))?;
    let own = json!({ "schema": text, "guid": guid(numbered) });
    Ok(joined(json!(numbered.schema), own))
}

pub(super) fn version(
    state: &RegistryState,
    version: &Version<'_>,
    format: Option<&str>,
) -> Result<Value, Error> {
    let schema = schema(state, version.schema, version.definition, format)?;
    let history = json!({ "ts": version.created, "deleted": version.status != Status::Live });
    Ok(joined(joined(place(version), schema), history))
}

/// Where a version is, without its schema.
pub(super) fn place(version: &Version<'_>) -> Value {
    json!({
        "subject": version.subject,
        "version": version.number,
        "id": version.id,
        "guid": guid(version.schema),
        "gtsType": version.definition.id.as_str(),
    })
}

fn guid(numbered: &Numbered) -> String {
    Uuid::from_bytes(numbered.guid).to_string()
}

/// The members of two objects.
pub(super) fn joined(mut object: Value, more: Value) -> Value {
    if let (Value::Object(members), Value::Object(more)) = (&mut object, more) {
        members.extend(more);
    }
    object
}
