//! JSON Schemas that name one another by file or URL, and their conversion to GTS identifiers.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::dialect::{Dialect, MAX_POINTER_BYTES};
use super::names::{Target, document_name, is_url, without_fragment};
use super::outline::Outline;
use super::uri::{absolute_uri, gts_uri};
use crate::definition::gts_spelling;
use crate::imports::Mention;
use crate::violation::child_pointer;
use crate::{Definition, Format, Include};

/// Keeps the `$id` of a schema whose `$id` became a GTS identifier.
const ORIGINAL_ID: &str = "x-original-id";
/// Their values are data, in which `$ref` means nothing.
const HOLD_VALUES: [&str; 5] = ["const", "default", "enum", "example", "examples"];
/// Their members are named by the schema's author.
const HOLD_NAMES: [&str; 5] = [
    "$defs",
    "definitions",
    "dependentSchemas",
    "patternProperties",
    "properties",
];

/// Each `$ref` of `schema` with the pointer of its object. A `$ref` can lead to any keyword's value,
/// so unknown keywords are searched too.
pub fn refs(schema: &Value) -> Vec<(String, &str)> {
    let mut found = Vec::new();
    let mut pending = vec![(String::new(), schema, false)];
    while let Some((pointer, value, holds_names)) = pending.pop() {
        if pointer.len() > MAX_POINTER_BYTES {
            continue;
        }
        let items = value.as_array().into_iter().flatten().enumerate();
        let items = items.filter(|(_, item)| item.is_object());
        pending.extend(items.map(|(index, item)| (format!("{pointer}/{index}"), item, false)));
        for (key, child) in value.as_object().into_iter().flatten() {
            let is_keyword = |list: &[&str]| !holds_names && list.contains(&key.as_str());
            match child {
                Value::String(uri) if key == "$ref" => found.push((pointer.clone(), uri.as_str())),
                Value::Object(_) | Value::Array(_) if !is_keyword(&HOLD_VALUES) => {
                    pending.push((child_pointer(&pointer, key), child, is_keyword(&HOLD_NAMES)));
                }
                _ => {}
            }
        }
    }
    found
}

fn names_type(uri: &str) -> bool {
    gts_spelling(uri).is_some_and(|id| id.ends_with('~'))
}

pub(crate) fn mentions(definition: &Definition, include: Option<&Include>) -> Vec<Mention> {
    let included = include.and_then(|include| definition.included(include).ok());
    let document = included.as_ref().unwrap_or(definition);
    let Some(json) = &document.json else {
        return Vec::new();
    };
    let mut refs = refs(json);
    refs.retain(|(_, uri)| !uri.starts_with('#') && !names_type(without_fragment(uri)));
    if refs.is_empty() {
        return Vec::new();
    }
    let outline = Outline::unverified(document, definition);
    let holder = include.map_or("", |include| &include.name);
    let mention = |(pointer, uri): (String, &str)| {
        let (base, written) = (
            &outline.resource_around(&pointer)?.uri,
            without_fragment(uri),
        );
        let absolute = absolute_uri(base, written).ok();
        let is_own = (absolute.as_ref()).is_some_and(|uri| outline.resource_named(uri).is_some());
        let name = document_name(holder, base, written);
        let path = percent_encoding::percent_decode_str(written).decode_utf8_lossy();
        (!is_own && !written.is_empty()).then(|| Mention {
            path: (!is_url(written)).then(|| path.into_owned()),
            names: absolute.into_iter().chain([name.clone()]).collect(),
            name,
        })
    };
    refs.into_iter().filter_map(mention).collect()
}

/// The `$id` of a schema as it is written, unless that is a GTS identifier.
pub fn written_id(schema: &Value) -> Option<&str> {
    let ids = [ORIGINAL_ID, "$id", "id"].into_iter();
    ids.filter_map(|keyword| Some(without_fragment(schema.get(keyword)?.as_str()?)))
        .find(|id| !id.is_empty() && !names_type(id))
}

/// The vendor, name, format and version of an Iglu schema.
pub fn iglu_key(schema: &Value) -> Option<[&str; 4]> {
    let parts = ["vendor", "name", "format", "version"];
    let [vendor, name, format, version] = parts.map(|it| schema.get("self")?.get(it)?.as_str());
    Some([vendor?, name?, format?, version?])
}

pub(crate) fn own_uris(schema: &Value) -> Vec<String> {
    let by_id = written_id(schema).and_then(|id| absolute_uri(&gts_uri(""), id).ok());
    let iglu = iglu_key(schema).into_iter().flat_map(|key| {
        ["iglu:", "http://iglucentral.com/schemas/"].map(|start| start.to_owned() + &key.join("/"))
    });
    by_id.into_iter().chain(iglu).collect()
}

/// The `$schema` that a schema without one needs, if 2020-12 would refuse or misread it.
pub fn older_draft(schema: &Value) -> Option<&'static str> {
    const DRAFT_7: &str = "http://json-schema.org/draft-07/schema#";
    const DRAFT_4: &str = "http://json-schema.org/draft-04/schema#";
    let fits = |dialect: Dialect| dialect.meta_schema_errors(schema).is_empty();
    let has_old_id = schema.get("id").is_some_and(Value::is_string);
    if schema.get("$schema").is_some() {
        None
    } else if fits(Dialect::Draft4) && (has_old_id || !fits(Dialect::Draft7)) {
        Some(DRAFT_4)
    } else if schema.get("dependencies").is_some() || !fits(Dialect::Draft2020) {
        Some(DRAFT_7)
    } else {
        None
    }
}

/// The same schema with its identifier in `$id`, and its imports as `$ref`s to GTS types. `None` if
/// that could change its meaning: it has includes, or subschemas with an `$id` of their own.
pub fn in_gts_terms(definition: &Definition) -> Option<Definition> {
    let json = definition.json.as_deref()?;
    if definition.format != Format::JsonSchema || !definition.includes.is_empty() {
        return None;
    }
    let outline = Outline::unverified(definition, definition);
    let root = outline.only_resource()?;
    let mut rewritten = json.clone();
    for (pointer, uri) in refs(json) {
        let written = without_fragment(uri);
        if written.is_empty() || names_type(written) {
            continue;
        }
        let is_own = absolute_uri(&root.uri, written).is_ok_and(|uri| uri == root.uri);
        let id = match outline.names.find("", &root.uri, written) {
            _ if is_own => &definition.id,
            Some(Target::Type(id)) => id,
            _ => continue,
        };
        let target = uri.replacen(written, &format!("gts://{id}"), 1);
        *rewritten.pointer_mut(&pointer)?.get_mut("$ref")? = target.into();
    }
    let mut members = Map::new();
    members.insert("$id".to_owned(), format!("gts://{}", definition.id).into());
    members.extend(written_id(json).map(|id| (ORIGINAL_ID.to_owned(), id.into())));
    let is_id = |key: &str| key == "$id" || key == root.dialect.id_keyword();
    let others = std::mem::take(rewritten.as_object_mut()?).into_iter();
    members.extend(others.filter(|(key, _)| !is_id(key)));
    let json = Value::Object(members);
    let mut converted = definition.clone();
    converted.text = format!("{json:#}\n").into();
    converted.json = Some(Arc::new(json));
    converted.imports.clear();
    Some(converted)
}
