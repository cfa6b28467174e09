//! Makes one standalone schema of a schema and those that it imports: [`inline`].
//! [`names`] and [`mentions`] tell which schemas those are.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use gts_gateway_document::{self as document, Syntax};
use serde_json::Value;

use super::parse::qualify;
use crate::imports::{Imported, Mention};
use crate::language::{MAX_DEPTH, Place, SchemaError};

const NAMED: [&str; 4] = ["record", "error", "enum", "fixed"];
const UNNAMED: [&str; 10] = [
    "null", "boolean", "int", "long", "float", "double", "bytes", "string", "array", "map",
];

/// `document` with each imported type defined where it is first used. What is wrong with the result
/// is left for the parser to find.
pub(crate) fn inline(document: &Value, imported: &[Imported]) -> Result<Value, SchemaError> {
    let read = |import: &Imported| {
        parse(&import.text).map_err(|error| {
            let message = format!("the import `{}` is not JSON: {error}", import.name);
            SchemaError::error(Place::Whole, message)
        })
    };
    let documents: Vec<Value> = imported.iter().map(read).collect::<Result<_, _>>()?;
    let mut inliner = Inliner::default();
    for document in &documents {
        walk(document, "", &mut |schema, namespace| {
            if let Some(name) = defined_name(schema, namespace) {
                inliner.available.entry(name).or_insert(schema);
            }
        });
    }
    let mut whole = document.clone();
    inliner.schema(&mut whole, "", 0);
    Ok(whole)
}

fn keyword(json: &Value) -> Option<&str> {
    json.as_str().or_else(|| json.get("type")?.as_str())
}

/// The full name that `json` defines, if it is a record, an enum or a fixed.
fn defined_name(json: &Value, namespace: &str) -> Option<String> {
    keyword(json).filter(|keyword| NAMED.contains(keyword))?;
    let own = json.get("namespace").and_then(Value::as_str);
    Some(qualify(
        json.get("name")?.as_str()?,
        own.unwrap_or(namespace),
    ))
}

fn used_name(json: &Value) -> Option<&str> {
    keyword(json).filter(|name| !NAMED.contains(name) && !UNNAMED.contains(name))
}

fn namespace_of(full_name: &str) -> &str {
    full_name.rsplit_once('.').map_or("", |(space, _)| space)
}

/// The pointers of the schemas that are written directly in `json`, in the parser's order.
fn children(json: &Value) -> Vec<String> {
    let count = |list: Option<&Value>| 0..list.and_then(Value::as_array).map_or(0, Vec::len);
    match keyword(json) {
        Some("array") => vec!["/items".to_owned()],
        Some("map") => vec!["/values".to_owned()],
        Some("record" | "error") => count(json.get("fields"))
            .map(|index| format!("/fields/{index}/type"))
            .collect(),
        Some(_) => Vec::new(),
        None if json.is_array() => count(Some(json)).map(|index| format!("/{index}")).collect(),
        None => vec!["/type".to_owned()],
    }
}

/// Calls `each` with every schema in `json`, and the namespace around it.
fn walk<'a>(json: &'a Value, namespace: &str, each: &mut dyn FnMut(&'a Value, &str)) {
    each(json, namespace);
    let name = defined_name(json, namespace);
    let namespace = name.as_deref().map_or(namespace, namespace_of);
    for child in children(json).iter().filter_map(|at| json.pointer(at)) {
        walk(child, namespace, each);
    }
}

#[derive(Default)]
struct Inliner<'a> {
    /// The imported definitions, by full name.
    available: HashMap<String, &'a Value>,
    /// The names defined so far, and whether each is the imported type of that name.
    defined: HashMap<String, bool>,
}

impl Inliner<'_> {
    fn schema(&mut self, json: &mut Value, namespace: &str, depth: usize) {
        if depth > MAX_DEPTH {
            return;
        }
        let name = match used_name(json).map(|name| self.unmet(name, namespace)) {
            Some(None) => return,
            Some(Some((name, definition))) => {
                *json = definition;
                self.defined.insert(name.clone(), true);
                Some(name)
            }
            None => match defined_name(json, namespace) {
                Some(name) if self.is_repeated(&name, json) => {
                    // A leading dot keeps a name without a namespace out of the one around it.
                    let dot = if name.contains('.') { "" } else { "." };
                    return *json = format!("{dot}{name}").into();
                }
                name => name,
            },
        };
        let namespace = name.as_deref().map_or(namespace, namespace_of);
        for at in children(json) {
            if let Some(child) = json.pointer_mut(&at) {
                self.schema(child, namespace, depth + 1);
            }
        }
    }

    /// The imported definition that `name` stands for, unless the name is already defined.
    fn unmet(&self, name: &str, namespace: &str) -> Option<(String, Value)> {
        let is_known =
            |it: &String| self.defined.contains_key(it) || self.available.contains_key(it);
        let name = [qualify(name, namespace), name.to_owned()]
            .into_iter()
            .find(is_known)
            .filter(|name| !self.defined.contains_key(name))?;
        let mut definition = self.available.get(&name)?.as_object()?.clone();
        definition.insert("namespace".to_owned(), namespace_of(&name).into());
        Some((name, definition.into()))
    }

    /// Records a definition. Returns whether it is an imported type that is already defined.
    fn is_repeated(&mut self, name: &str, json: &Value) -> bool {
        let is_imported = self.available.get(name).is_some_and(|it| *it == json);
        self.defined.insert(name.to_owned(), is_imported) == Some(true) && is_imported
    }
}

/// The full names that the schema `text` defines, the outermost first.
pub(crate) fn names(text: &str) -> Vec<String> {
    let (document, mut names) = (parse(text).unwrap_or_default(), Vec::new());
    walk(&document, "", &mut |schema, namespace| {
        names.extend(defined_name(schema, namespace));
    });
    names
}

/// The names that the schema `text` uses and does not define.
pub(crate) fn mentions(text: &str) -> Vec<Mention> {
    let mut known: HashSet<String> = names(text).into_iter().collect();
    let (document, mut mentions) = (parse(text).unwrap_or_default(), Vec::new());
    walk(&document, "", &mut |schema, namespace| {
        if let Some(written) = used_name(schema)
            && !known.contains(written)
            && let name = qualify(written, namespace)
            && known.insert(name.clone())
        {
            let names = vec![name.clone(), written.to_owned()];
            let path = None;
            mentions.push(Mention { name, path, names });
        }
    });
    mentions
}

/// Reads a schema as leniently as its own type does: with comments and trailing commas.
fn parse(text: &str) -> Result<Value, String> {
    let nodes = document::parse(text, Syntax::Json, Path::new("-")).map_err(|it| it.message)?;
    match nodes.as_slice() {
        [node] => Ok(node.to_json()),
        _ => Err("it is not one value".to_owned()),
    }
}
