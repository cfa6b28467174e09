//! Each case starts with the section of the draft whose rule it keeps or breaks.

mod events;
mod schemas;
mod versions;

use gts_gateway_event::json::scan;
use serde_json::{Value, json};

use crate::formats::testing::{compile, listed};
use crate::formats::{CompiledSchema, Format};

/// A document with `members` beside, or instead of, the required ones. `null` removes one.
fn document(members: Value) -> String {
    let mut document = json!({"$schema": "https://json-structure.org/meta/core/v0/#", "$id": "https://example.com/t", "name": "T"});
    let all = document.as_object_mut().unwrap();
    all.extend(members.as_object().unwrap().clone());
    all.retain(|_, value| !value.is_null());
    document.to_string()
}

fn structure(members: Value) -> CompiledSchema {
    compile(Format::JsonStructure, &document(members))
}

fn verdict(schema: &CompiledSchema, event: &str) -> String {
    let scanned = scan(event.as_bytes()).unwrap();
    schema
        .validate(scanned.root())
        .map_or_else(|violations| listed(&violations), |()| "valid".to_owned())
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/definitions/{name}")})
}

/// An object with the one string property `name`, and `more` keywords.
fn object(name: &str, more: Value) -> Value {
    let mut object = json!({"type": "object", "properties": {name: {"type": "string"}}});
    object
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    object
}

/// A document whose root is the definition `A`.
fn defining(definitions: Value) -> Value {
    json!({"$root": "#/definitions/A", "definitions": definitions})
}
