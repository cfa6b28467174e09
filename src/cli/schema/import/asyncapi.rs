//! The payloads of the messages in an AsyncAPI 2 or 3 document, as schemas of their own: [`messages`].

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_registry::library::{Library, unnamed};
use gts_gateway_schema::{Definition, Format, imports};
use serde_json::{Map, Value, json};

use super::candidate::Candidate;
use super::event_names;
use super::naming::{Name, Version};

/// The most `$ref`s that may follow one another.
const MAX_HOPS: usize = 32;
const DRAFT_7: &str = "http://json-schema.org/draft-07/schema#";
const DRAFT_4: &str = "http://json-schema.org/draft-04/schema#";

/// A message: its place, and its payload with the file that the payload is written in.
pub(super) type Message = (String, Result<Option<(Candidate, PathBuf)>, String>);

/// A value in a file.
#[derive(Clone)]
struct Spot {
    file: PathBuf,
    document: Arc<Value>,
    pointer: String,
}

impl Spot {
    fn value(&self) -> &Value {
        self.document.pointer(&self.pointer).unwrap_or(&Value::Null)
    }

    fn child(&self, key: &str) -> Self {
        let key = key.replace('~', "~0").replace('/', "~1");
        let pointer = format!("{}/{key}", self.pointer);
        Self {
            pointer,
            ..self.clone()
        }
    }

    /// The members of an object or the items of a list, each with its key.
    fn children(&self) -> Vec<(String, Self)> {
        let keys: Vec<String> = match self.value() {
            Value::Object(members) => members.keys().cloned().collect(),
            Value::Array(items) => (0..items.len()).map(|it| it.to_string()).collect(),
            _ => Vec::new(),
        };
        let child = |key: String| (key.clone(), self.child(&key));
        keys.into_iter().map(child).collect()
    }

    fn text(&self, key: &str) -> Option<&str> {
        self.value().get(key)?.as_str()
    }

    /// What this comes to after its `$ref`s.
    fn followed(mut self, library: &Library) -> Result<Self, String> {
        for _ in 0..MAX_HOPS {
            let Some(uri) = self.text("$ref").map(str::to_owned) else {
                return Ok(self);
            };
            let (file, fragment) = uri.split_once('#').unwrap_or((&uri, ""));
            if !file.is_empty() {
                self.file.set_file_name(decoded(file));
                let other = library.at(&self.file).ok_or_else(|| {
                    format!("`$ref` to {uri} names no file of the source; nothing is fetched")
                })?;
                let Definition { json, text, .. } = &*other.definition;
                let parsed = || serde_json::from_str(text).unwrap_or_else(|_| json!(text));
                self.document = json.clone().unwrap_or_else(|| Arc::new(parsed()));
            }
            self.pointer = decoded(fragment);
            if self.value().is_null() {
                return Err(format!("`$ref` to {uri} points at nothing"));
            }
        }
        Err("its `$ref`s form a cycle".to_owned())
    }
}

fn decoded(text: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(text);
    decoded.decode_utf8_lossy().into_owned()
}

/// Every message of `document`, which is the file `path`. `source` is how that file is shown.
pub(super) fn messages(
    library: &Library,
    document: &Arc<Value>,
    path: &Path,
    source: &str,
) -> Vec<Message> {
    let root = Spot {
        file: path.to_owned(),
        document: Arc::clone(document),
        pointer: String::new(),
    };
    // Each message, with what it is called if it has no name. A component is known by its key.
    let components = root.child("components").child("messages").children();
    let mut pending: Vec<_> = components
        .into_iter()
        .map(|(key, it)| (key, true, Ok(it)))
        .collect();
    for (name, channel) in root.child("channels").children() {
        let channel = match channel.followed(library) {
            Ok(channel) => channel,
            Err(cause) => {
                pending.push((name, false, Err(cause)));
                continue;
            }
        };
        let listed = channel.child("messages").children().into_iter();
        pending.extend(listed.map(|(key, it)| (format!("{name} {key}"), false, Ok(it))));
        for verb in ["publish", "subscribe"] {
            let operation = channel.child(verb);
            let name = (operation.text("operationId"))
                .map_or_else(|| format!("{name} {verb}"), str::to_owned);
            let message = operation.child("message").followed(library);
            match message.as_ref().map(|it| it.child("oneOf").children()) {
                Ok(several) if !several.is_empty() => pending.extend(
                    (several.into_iter())
                        .map(|(index, it)| (format!("{name} {index}"), false, Ok(it))),
                ),
                _ => pending.push((name, false, message)),
            }
        }
    }
    let (mut seen, mut found) = (HashSet::new(), Vec::new());
    for (key, is_component, message) in pending {
        let message = match message.and_then(|message| message.followed(library)) {
            Ok(message) if message.value().is_null() => continue,
            Ok(message)
                if !seen.insert((message.file.canonicalize().ok(), message.pointer.clone())) =>
            {
                continue;
            }
            Ok(message) => message,
            Err(cause) => {
                found.push((format!("{source}#{key}"), Err(cause)));
                continue;
            }
        };
        let title = message.text("name").or(message.text("messageId"));
        let own = title.filter(|_| !is_component).unwrap_or(&key);
        let source = format!("{source}#{own}");
        let candidate = |(definition, file)| {
            let name = Name {
                vendor: None,
                scope: root
                    .child("info")
                    .text("title")
                    .map(str::to_owned)
                    .into_iter()
                    .collect(),
                own: own.to_owned(),
            };
            // The document's version orders its messages, and is not the major of each.
            let version = Version::split(root.child("info").text("version").unwrap_or_default()).1;
            let mut candidate =
                Candidate::new(source.clone(), definition, (name, version.only_as_order()));
            candidate.title = title.unwrap_or(own).to_owned();
            let headers = with_traits(&message, "headers", library);
            candidate.event_names.extend(
                headers
                    .iter()
                    .find_map(|it| event_names::in_headers(it.value())),
            );
            (candidate, file)
        };
        let result = payload(&message, library).map(|payload| payload.map(candidate));
        found.push((source, result));
    }
    found
}

/// The values of `key` in a message and in its traits.
fn with_traits(message: &Spot, key: &str, library: &Library) -> Vec<Spot> {
    let traits = message.child("traits").children().into_iter();
    let traits = traits.filter_map(|(_, it)| it.followed(library).ok());
    let holders = [message.clone()].into_iter().chain(traits);
    let values = holders.filter_map(|holder| holder.child(key).followed(library).ok());
    values.filter(|it| !it.value().is_null()).collect()
}

/// The schema of a message's payload, if it has one, and the file that it is written in.
fn payload(message: &Spot, library: &Library) -> Result<Option<(Definition, PathBuf)>, String> {
    let mut payload = message.child("payload").followed(library)?;
    let mut format = with_traits(message, "schemaFormat", library)
        .into_iter()
        .next();
    if payload.text("schemaFormat").is_some() {
        format = Some(payload.child("schemaFormat"));
        payload = payload.child("schema").followed(library)?;
    }
    let format = format.as_ref().and_then(|it| it.value().as_str());
    let format = format.unwrap_or("asyncapi").to_ascii_lowercase();
    let is = |name: &str| format.contains(name);
    let (format, text) = match payload.value() {
        Value::Null => return Ok(None),
        schema if is("avro") => (Format::Avro, format!("{schema:#}\n")),
        Value::String(text) if is("protobuf") => (Format::Protobuf, text.clone()),
        _ if is("asyncapi") || is("schema+") || is("openapi") => (
            Format::JsonSchema,
            standalone(&payload, is("openapi")).to_string(),
        ),
        _ => return Err(format!("the `schemaFormat` {format} is not supported")),
    };
    let definition = unnamed(format, &text).map_err(|fault| fault.message)?;
    Ok(Some((definition.in_file(&payload.file), payload.file)))
}

/// The JSON Schema at `spot`, with all that it refers to in its document under `definitions`.
fn standalone(spot: &Spot, is_openapi: bool) -> Value {
    let mut schema = match spot.value() {
        Value::Bool(allows) => json!({"allOf": [allows]}),
        schema => schema.clone(),
    };
    if !spot.pointer.is_empty() {
        let (mut names, mut definitions) = (Vec::new(), Map::new());
        localize(&mut schema, spot, &mut names);
        while let Some((pointer, name)) = names.get(definitions.len()).cloned() {
            let target = spot.document.pointer(&pointer).unwrap_or(&Value::Null);
            let is_wrapped = target.get("schemaFormat").is_some();
            let mut target = target
                .get("schema")
                .filter(|_| is_wrapped)
                .unwrap_or(target)
                .clone();
            localize(&mut target, spot, &mut names);
            definitions.insert(name, target);
        }
        // References to the schema's own `definitions` were rewritten too.
        if let Some(members) = schema.as_object_mut().filter(|_| !definitions.is_empty()) {
            members.insert("definitions".to_owned(), definitions.into());
        }
    }
    if is_openapi {
        allow_nulls(&mut schema);
    }
    if let Some(members) = schema.as_object_mut() {
        let draft = if is_openapi { DRAFT_4 } else { DRAFT_7 };
        members.entry("$schema").or_insert(draft.into());
    }
    schema
}

/// Points the `$ref`s that `schema` has into its document at `definitions`. `names` holds each
/// target's pointer, with its name there.
fn localize(schema: &mut Value, root: &Spot, names: &mut Vec<(String, String)>) {
    // With an `$id`, the new pointers would start at this subschema.
    schema
        .as_object_mut()
        .map(|members| members.shift_remove("$id"));
    let local = imports::refs(schema).into_iter();
    let local = local.filter_map(|(at, uri)| Some((at, decoded(uri.strip_prefix('#')?))));
    for (at, target) in local.collect::<Vec<_>>() {
        if root.document.pointer(&target).is_none() {
            continue;
        }
        let known = names.iter().find(|(pointer, _)| *pointer == target);
        let name = known.map(|(_, name)| name.clone()).unwrap_or_else(|| {
            let last = target.rsplit('/').next().unwrap_or_default();
            let mut name = last.replace(|it: char| !it.is_ascii_alphanumeric(), "_");
            while names.iter().any(|(_, taken)| *taken == name) {
                name.push('_');
            }
            names.push((target, name.clone()));
            name
        });
        if let Some(uri) = schema.pointer_mut(&format!("{at}/$ref")) {
            *uri = format!("#/definitions/{name}").into();
        }
    }
}

/// Writes OpenAPI's `nullable` as JSON Schema does.
fn allow_nulls(schema: &mut Value) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(allow_nulls),
        Value::Object(members) => {
            if members.get("nullable") == Some(&Value::Bool(true))
                && let Some(name @ Value::String(_)) = members.get_mut("type")
            {
                *name = json!([name, "null"]);
            }
            members.values_mut().for_each(allow_nulls);
        }
        _ => {}
    }
}
