//! Reading one schema: its type, and the keywords of every type but objects and tuples.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use super::{Compiler, child};
use crate::language::MAX_DEPTH;
use crate::structure::lexical::{ENCODINGS, is_media_type};
use crate::structure::model::{Shape, ShapeId};
use crate::structure::primitive::{Allowed, Base, Primitive};

impl<'a> Compiler<'a> {
    /// Reads a schema that stands inside another.
    pub(super) fn inline(&mut self, json: &'a Value, at: String) -> ShapeId {
        let id = self.reserve(json, at.clone());
        if at.matches('/').count() > MAX_DEPTH {
            self.error(&at, format!("the schema is nested over {MAX_DEPTH} deep"));
        } else if self.is_abstract(id) {
            self.error(&at, "an abstract type may not be the type of an element");
        } else if self.spend(0) {
            self.read(id);
        }
        id
    }

    /// The schema of items, values or a choice, which the draft also writes as a bare `$ref` or
    /// as the name of a primitive type.
    fn element(&mut self, json: &'a Value, at: String) -> ShapeId {
        if json.is_string() || (json.get("$ref").is_some() && json.get("type").is_none()) {
            return self.member(json, at);
        }
        self.inline(json, at)
    }

    fn element_under(&mut self, json: &'a Value, keyword: &str, at: &str) -> ShapeId {
        let Some(inner) = json.get(keyword) else {
            self.error(at, format!("`{keyword}` is required for this type"));
            return ShapeId::MAX;
        };
        self.element(inner, child(at, keyword))
    }

    pub(super) fn read(&mut self, id: ShapeId) {
        let (json, at) = self.origin(id);
        let Some(declared) = json.get("type") else {
            let hint = if json.get("$ref").is_some() {
                r#": write {"type": {"$ref": …}}"#
            } else {
                ""
            };
            return self.error(
                &at,
                format!("a schema must be an object with a `type`{hint}"),
            );
        };
        self.verify_keywords(json, declared.as_str().unwrap_or_default(), &at);
        if let Some(name) = json
            .get("name")
            .and_then(Value::as_str)
            .filter(|_| !at.is_empty())
        {
            self.identifier(name, &child(&at, "name"));
        }
        let bases = json
            .get("$extends")
            .map(|bases| self.resolve_each(bases, &child(&at, "$extends")));
        if let Some(origin) = self.origins.get_mut(id) {
            origin.bases = bases.unwrap_or_default();
        }
        let shape = match declared {
            Value::String(name) => self.named(name, json, &at),
            Value::Array(members) if !members.is_empty() => {
                let members = members
                    .iter()
                    .enumerate()
                    .map(|(index, member)| self.member(member, format!("{at}/type/{index}")));
                Shape::Union(members.collect())
            }
            reference => self.reference(reference, &child(&at, "type")),
        };
        self.set(id, shape);
    }

    fn named(&mut self, name: &str, json: &'a Value, at: &str) -> Shape {
        match name {
            "any" => Shape::Any,
            "object" => Shape::Object(self.object(json, at)),
            "tuple" => Shape::Tuple(self.tuple(json, at)),
            "array" | "set" => Shape::Array {
                items: self.element_under(json, "items", at),
                unique: name == "set",
            },
            "map" => Shape::Map {
                keys: json
                    .get("keys")
                    .map(|keys| self.element(keys, child(at, "keys"))),
                values: self.element_under(json, "values", at),
            },
            "choice" => self.choice(json, at),
            _ => self.primitive(name, json, at),
        }
    }

    /// A member of a union: a primitive type's name, a reference or, as the draft shows, a map.
    fn member(&mut self, json: &'a Value, at: String) -> ShapeId {
        let inline = json.get("type").and_then(Value::as_str);
        if inline.is_some_and(|name| name == "map" || Base::named(name).is_some()) {
            return self.inline(json, at);
        }
        let id = self.reserve(json, at.clone());
        let shape = match json.as_str() {
            Some("any") => Shape::Any,
            Some(name) if Base::named(name).is_some() => self.primitive(name, json, &at),
            None if inline.is_none() => self.reference(json, &at),
            _ => {
                self.error(&at, "only a primitive type or a `$ref` may stand here: declare a compound type under `definitions`");
                Shape::Any
            }
        };
        self.set(id, shape);
        id
    }

    fn reference(&mut self, json: &Value, at: &str) -> Shape {
        let is_alone = json.as_object().is_some_and(|members| {
            members
                .keys()
                .all(|key| key == "$ref" || key == "description")
        });
        let Some(pointer) = json.get("$ref").filter(|_| is_alone) else {
            self.error(
                at,
                "a type must be a name, a union of at least one, or an object with `$ref` alone",
            );
            return Shape::Any;
        };
        let target = self.resolve(pointer, &child(at, "$ref"));
        if target.is_some_and(|target| self.is_abstract(target)) {
            self.error(
                at,
                format!("{pointer} is abstract: it can be extended, but not referred to"),
            );
        }
        Shape::Union(target.into_iter().collect())
    }

    fn choice(&mut self, json: &'a Value, at: &str) -> Shape {
        let mut choices = BTreeMap::new();
        for (name, schema) in json
            .get("choices")
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
        {
            let at = child(&child(at, "choices"), name);
            self.identifier(name, &at);
            choices.insert(name.clone(), self.element(schema, at));
        }
        if choices.is_empty() {
            self.error(at, "`choices` must map at least one name to a schema");
        }
        let selector = json
            .get("selector")
            .and_then(Value::as_str)
            .map(str::to_owned);
        if json.get("selector").is_some() != selector.is_some() {
            self.error(&child(at, "selector"), "`selector` must be a string");
        } else if selector.is_some() != json.get("$extends").is_some() {
            self.error(at, "an inline union needs both a `selector` and, in `$extends`, the base of its choices");
        }
        Shape::Choice { selector, choices }
    }

    fn primitive(&mut self, name: &str, json: &Value, at: &str) -> Shape {
        let Some(mut primitive) = Primitive::named(name) else {
            self.error(&child(at, "type"), format!("unknown type `{name}`"));
            return Shape::Any;
        };
        primitive.max_length = self.count(json, "maxLength", at);
        let (precision, scale) = (
            self.count(json, "precision", at),
            self.count(json, "scale", at),
        );
        if precision == Some(0) || precision.is_some_and(|precision| scale > Some(precision)) {
            self.error(
                at,
                "`precision` must be at least 1, and no less than `scale`",
            );
        }
        (primitive.precision, primitive.scale) =
            (precision.or(primitive.precision), scale.or(primitive.scale));
        if name == "binary" {
            self.content(&mut primitive, json, at);
        }
        let values = match (json.get("const"), json.get("enum")) {
            (_, Some(listed)) if listed.as_array().is_none_or(Vec::is_empty) => {
                self.error(
                    &child(at, "enum"),
                    "`enum` must be an array of at least one value",
                );
                None
            }
            (Some(only), Some(Value::Array(listed))) if !listed.contains(only) => {
                self.error(
                    &child(at, "const"),
                    "`const` is not among the values of `enum`",
                );
                None
            }
            (Some(only), _) => Some(vec![only.clone()]),
            (None, listed) => listed.and_then(Value::as_array).cloned(),
        };
        if let Some(values) = values {
            primitive.allowed =
                Allowed::new(primitive.base.kind(), values, json.get("const").is_some())
                    .map(Arc::new);
            if primitive.allowed.is_none() {
                self.error(&child(at, "enum"), "the values of `enum` must be unique");
            }
        }
        Shape::Primitive(primitive)
    }

    fn count(&mut self, json: &Value, keyword: &str, at: &str) -> Option<u64> {
        let count = json.get(keyword)?.as_u64();
        if count.is_none() {
            self.error(
                &child(at, keyword),
                format!("`{keyword}` must be a whole number, 0 or more"),
            );
        }
        count
    }

    /// The draft's examples spell these keywords without `content`.
    fn content(&mut self, binary: &mut Primitive, json: &Value, at: &str) {
        let either = |long: &str, short: &str| json.get(long).or_else(|| json.get(short));
        if let Some(name) = either("contentEncoding", "encoding") {
            match ENCODINGS.iter().find(|encoding| name == encoding.name) {
                Some(encoding) => binary.base = Base::Binary(encoding),
                None => self.error(
                    at,
                    "`contentEncoding` must be base64, base64url, base16, base32 or base32hex",
                ),
            }
        }
        if let Some(name) = either("contentCompression", "compression") {
            if !matches!(name.as_str(), Some("gzip" | "deflate" | "zlib" | "brotli")) {
                self.error(
                    at,
                    "`contentCompression` must be gzip, deflate, zlib or brotli",
                );
            }
            binary.content.push(("compression", name.clone()));
        }
        if let Some(name) = either("contentMediaType", "mediaType") {
            if !name.as_str().is_some_and(is_media_type) {
                self.error(
                    at,
                    "`contentMediaType` must be a media type, such as image/png",
                );
            }
            binary.content.push(("media type", name.clone()));
        }
    }
}
