//! The tags of a JSON Structure type, which its projection carries as `x-tags`.

use std::collections::HashSet;

use serde_json::Value;

use crate::tags::declared;

/// The tags of the type at `pointer`, with those of the types that it refers to or extends.
pub(super) fn of(document: &Value, pointer: &str) -> Vec<String> {
    let (mut tags, mut seen) = (Vec::new(), HashSet::new());
    let mut pending = Vec::from_iter(document.pointer(pointer));
    while let Some(json) = pending.pop() {
        match json {
            _ if !seen.insert(std::ptr::from_ref(json)) => {}
            Value::Array(members) => pending.extend(members),
            Value::String(text) => {
                pending.extend(text.strip_prefix('#').and_then(|it| document.pointer(it)));
            }
            _ => {
                tags.extend(declared(json));
                let links = ["type", "$ref", "$extends"];
                pending.extend(links.iter().filter_map(|keyword| json.get(keyword)));
            }
        }
    }
    tags
}
