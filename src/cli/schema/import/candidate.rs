//! Tells which schemas a file holds, and what each is called. The main type is [`Candidate`].

use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_registry::library::unnamed;
use gts_gateway_schema::imports::{self, ProtoSummary};
use gts_gateway_schema::{Definition, Format};
use serde_json::Value;

use super::event_names::{self, EventName};
use super::naming::{Name, Version, vendor_of_url};

/// Keywords of which a schema without `$schema` has at least one, with an object or a list.
const STRUCTURE_KEYWORDS: [&str; 7] = [
    "$defs",
    "allOf",
    "anyOf",
    "definitions",
    "enum",
    "oneOf",
    "properties",
];
const JSON_TYPES: [&str; 7] = [
    "array", "boolean", "integer", "null", "number", "object", "string",
];

/// A schema that is to become a type.
pub(super) struct Candidate {
    /// Its file below the source, and its place in that file if the file has several.
    pub(super) source: String,
    /// The schema, under a placeholder.
    pub(super) definition: Definition,
    pub(super) name: Name,
    pub(super) version: Version,
    /// What its authors call it, as events that name it would.
    pub(super) title: String,
    /// The names that its own content says events have.
    pub(super) event_names: Vec<EventName>,
}

impl Candidate {
    pub(super) fn new(
        source: String,
        definition: Definition,
        (name, version): (Name, Version),
    ) -> Self {
        Self {
            source,
            title: name.own.clone(),
            event_names: (definition.json.as_deref()).map_or_else(Vec::new, event_names::in_schema),
            definition,
            name,
            version,
        }
    }
}

/// The document of the file `path`, in the format and the draft that its content shows.
pub(super) fn by_content(mut document: Definition, path: &Path) -> Result<Definition, Fault> {
    let Some(json) = document.json.as_mut() else {
        return Ok(document);
    };
    if is_avro(json) {
        return Ok(unnamed(Format::Avro, &format!("{json:#}\n"))?.in_file(path));
    }
    if let Some(draft) = imports::older_draft(json).filter(|_| is_schema(json))
        && let Value::Object(members) = Arc::make_mut(json)
    {
        members.insert("$schema".to_owned(), draft.into());
        document.text = json.to_string().into();
    }
    Ok(document)
}

fn is_avro(json: &Value) -> bool {
    let content = match json.get("type").and_then(Value::as_str) {
        Some("record") => "fields",
        Some("enum") => "symbols",
        Some("fixed") => "size",
        _ => return false,
    };
    json.get("name").is_some() && json.get(content).is_some()
}

/// Whether a JSON document is a schema, and not a sample event or some other data.
fn is_schema(json: &Value) -> bool {
    let is_draft = |uri: &str| {
        [
            "json-schema.org/",
            "json-structure.org/",
            "self-desc/schema/",
        ]
        .iter()
        .any(|part| uri.contains(part))
    };
    let is_type = |name: &Value| name.as_str().is_some_and(|name| JSON_TYPES.contains(&name));
    let has_type = match json.get("type") {
        Some(Value::Array(names)) => names.iter().all(is_type),
        Some(name) => is_type(name),
        None => false,
    };
    let has_structure = STRUCTURE_KEYWORDS
        .iter()
        .any(|keyword| match json.get(keyword) {
            Some(Value::Object(members)) => {
                !members.is_empty() && members.values().all(Value::is_object)
            }
            Some(other) => other.is_array(),
            None => false,
        });
    match json.get("$schema").and_then(Value::as_str) {
        Some(uri) => is_draft(uri) || has_type && has_structure,
        None => has_type || json.get("$ref").is_some() || has_structure,
    }
}

/// The schemas of `document`, which is the whole file `path`. Other files import the first.
pub(super) fn in_document(document: &Definition, path: &Path, relative: &Path) -> Vec<Candidate> {
    let source = relative.display().to_string();
    let (by_path, version) = Name::of_path(relative);
    let qualified = |source: String, definition, namespace: &str, own: &str| {
        let (name, own_version) = Name::of_namespace(namespace, own);
        Candidate {
            title: format!("{namespace}.{own}")
                .trim_start_matches('.')
                .to_owned(),
            ..Candidate::new(source, definition, (name, version.clone().or(own_version)))
        }
    };
    let whole =
        |source| Candidate::new(source, document.clone(), (by_path.clone(), version.clone()));
    match (document.format, document.json.as_deref()) {
        (_, Some(json)) if !is_schema(json) => Vec::new(),
        (_, Some(json)) => vec![json_schema(whole(source), json)],
        (Format::Avro, _) => {
            let is_union = document.text.trim_start().starts_with('[');
            vec![
                match imports::names(document).first().filter(|_| !is_union) {
                    Some(name) => {
                        let (namespace, own) = name.rsplit_once('.').unwrap_or(("", name));
                        qualified(source, document.clone(), namespace, own)
                    }
                    None => whole(source),
                },
            ]
        }
        (Format::Protobuf, _) => {
            let ProtoSummary { package, events } =
                ProtoSummary::of(&document.text).unwrap_or_default();
            if events.is_empty() {
                return vec![qualified(source, document.clone(), &package, &by_path.own)];
            }
            let message = |(name, text): &(String, String)| {
                let definition = unnamed(Format::Protobuf, text).ok()?.in_file(path);
                let source = match events.len() {
                    1 => source.clone(),
                    _ => format!("{source}#{name}"),
                };
                Some(qualified(source, definition, &package, name))
            };
            events.iter().filter_map(message).collect()
        }
        _ => vec![whole(source)],
    }
}

/// Adds what a JSON Schema says of itself to what its path says.
fn json_schema(mut candidate: Candidate, json: &Value) -> Candidate {
    if let Some([vendor, name, _, version]) = imports::iglu_key(json) {
        candidate.name = Name::of_namespace(vendor, name).0;
        candidate.version = Version::split(version).1;
        candidate.title = name.to_owned();
        return candidate;
    }
    if let Some(id) = imports::written_id(json) {
        let path = url::Url::parse(id).map_or_else(|_| id.to_owned(), |url| url.path().to_owned());
        candidate.version = candidate.version.or(Name::of_path(Path::new(&path)).1);
        candidate.name.vendor = vendor_of_url(id);
    }
    if let Some(title) = json.get("title").and_then(Value::as_str) {
        candidate.title = title.to_owned();
    }
    candidate
}
