//! Finds the [`dependencies`] that a fetched definition needs to validate and route its events.

use gts_gateway_id::IdBuf;
use gts_gateway_schema::Definition;
use serde_json::Value;

/// Returns the definition's bases or type, its references, and the topic instances that it names.
pub(super) fn dependencies(definition: &Definition) -> Vec<IdBuf> {
    let id = definition.id.as_id();
    let mut needed: Vec<IdBuf> = id.chain().map(IdBuf::from).collect();
    needed.push(id.type_id());
    needed.extend(
        definition
            .references()
            .into_iter()
            .map(|(_, target)| target),
    );
    needed.extend(definition.json.iter().flat_map(|json| topics(json)));
    needed.retain(|other| *other != definition.id);
    needed
}

/// The values of the `topicRef` trait, set in `x-gts-traits` or as a default of its schema.
fn topics(document: &Value) -> Vec<IdBuf> {
    let mut found = Vec::new();
    let mut pending = vec![document];
    while let Some(value) = pending.pop() {
        match value {
            Value::Array(items) => pending.extend(items),
            Value::Object(members) => pending.extend(members.values()),
            _ => {}
        }
        let Some(topic) = value.get("topicRef") else {
            continue;
        };
        let names = [Some(topic), topic.get("default"), topic.get("const")];
        found.extend(
            names
                .into_iter()
                .filter_map(|name| IdBuf::parse(name?.as_str()?.trim_start_matches("gts://")).ok()),
        );
    }
    found
}
