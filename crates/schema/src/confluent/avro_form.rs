//! Writes an Avro schema in one layout: [`rewrite`].
//!
//! It keeps documentation and custom attributes, unlike the specification's canonical form. What it
//! does not understand it keeps too, for the compiler to refuse.

use serde_json::{Map, Value};

use super::sorted;

const NAMED: [&str; 4] = ["record", "error", "enum", "fixed"];
const UNNAMED: [&str; 10] = [
    "null", "boolean", "int", "long", "float", "double", "bytes", "string", "array", "map",
];
/// The specification's attributes come first, in this order.
const ORDER: [&str; 11] = [
    "type",
    "name",
    "namespace",
    "doc",
    "fields",
    "symbols",
    "size",
    "items",
    "values",
    "default",
    "order",
];
const FIELD_ORDER: [&str; 6] = ["name", "type", "doc", "default", "order", "aliases"];

/// `sort` also orders the custom attributes by name.
pub(super) fn rewrite(schema: &Value, sort: bool) -> Value {
    Writer { sort }.schema(schema, "")
}

struct Writer {
    sort: bool,
}

impl Writer {
    fn schema(&self, schema: &Value, namespace: &str) -> Value {
        match schema {
            Value::String(name) => shortest_name(name, namespace).into(),
            Value::Array(union) => union.iter().map(|it| self.schema(it, namespace)).collect(),
            Value::Object(object) => match object.get("type") {
                Some(only @ Value::String(_)) if object.len() == 1 => self.schema(only, namespace),
                _ => self.object(object.clone(), namespace),
            },
            other => other.clone(),
        }
    }

    fn object(&self, mut object: Map<String, Value>, around: &str) -> Value {
        let text = |key| object.get(key).and_then(Value::as_str).map(str::to_owned);
        let keyword = text("type").unwrap_or_default();
        let mut namespace = around.to_owned();
        if let Some(name) = text("name").filter(|_| NAMED.contains(&keyword.as_str())) {
            namespace = text("namespace").unwrap_or(namespace);
            if let Some((own, short)) = name.rsplit_once('.') {
                own.clone_into(&mut namespace);
                object.insert("name".to_owned(), short.into());
            }
            match namespace == around {
                true => object.shift_remove("namespace"),
                false => object.insert("namespace".to_owned(), namespace.as_str().into()),
            };
        }
        for (key, value) in &mut object {
            match (keyword.as_str(), key.as_str(), &mut *value) {
                ("array", "items", _) | ("map", "values", _) => {
                    *value = self.schema(value, &namespace);
                }
                ("record" | "error", "fields", Value::Array(fields)) => {
                    (fields.iter_mut()).for_each(|field| self.field(field, &namespace));
                }
                _ => {}
            }
        }
        self.ordered(object, &ORDER)
    }

    fn field(&self, field: &mut Value, namespace: &str) {
        let Value::Object(object) = field else { return };
        if let Some(schema) = object.get_mut("type") {
            *schema = self.schema(schema, namespace);
        }
        object.retain(|key, value| !(key == "order" && value == "ascending"));
        *field = self.ordered(std::mem::take(object), &FIELD_ORDER);
    }

    fn ordered(&self, mut object: Map<String, Value>, order: &[&str]) -> Value {
        let known = order
            .iter()
            .filter_map(|key| object.shift_remove_entry(*key));
        let mut ordered: Map<_, _> = known.collect();
        let mut custom = Value::Object(object);
        if self.sort {
            custom = sorted(custom);
        }
        ordered.extend(
            custom
                .as_object_mut()
                .map(std::mem::take)
                .unwrap_or_default(),
        );
        ordered.into()
    }
}

fn shortest_name<'a>(name: &'a str, namespace: &str) -> &'a str {
    let is_keyword = |name| NAMED.contains(&name) || UNNAMED.contains(&name);
    match name.rsplit_once('.') {
        Some((own, short)) if own == namespace && !is_keyword(short) => short,
        _ => name,
    }
}
