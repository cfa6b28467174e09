//! Seeded schemas, changes to them, and events for them, over so few names and values that they meet.

use fastrand::Rng;
use serde_json::{Map, Value, json};

const NAMES: [&str; 3] = ["a", "b", "c"];
const STRINGS: [&str; 6] = ["", "a", "ab", "b1", "abc", "1234"];
const PATTERNS: [&str; 4] = ["^a", "^[a-z]+$", "^[a-z0-9]*$", "b"];

pub(super) struct Generator(Rng);

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.0.usize(..items.len())].clone()
    }

    fn scalar(&mut self, kind: &str) -> Value {
        match kind {
            "string" => json!(self.pick(&STRINGS)),
            "integer" => json!(self.0.i32(-1..6)),
            "number" => json!(f64::from(self.0.i32(-2..12)) / 2.0),
            "boolean" => json!(self.0.bool()),
            _ => Value::Null,
        }
    }

    fn kind(&mut self, depth: usize) -> &'static str {
        let kinds = [
            "string", "integer", "number", "null", "boolean", "array", "object", "object", "object",
        ];
        self.pick(&kinds[if depth > 2 { 4 } else { 0 }..if depth == 0 { 5 } else { 9 }])
    }

    pub(super) fn value(&mut self, depth: usize) -> Value {
        match self.kind(depth) {
            "array" => (0..self.0.usize(..3))
                .map(|_| self.value(depth - 1))
                .collect(),
            "object" => (0..self.0.usize(..3))
                .map(|_| (self.pick(&NAMES), self.value(depth - 1)))
                .collect(),
            kind => self.scalar(kind),
        }
    }

    pub(super) fn schema(&mut self, depth: usize) -> Value {
        let kind = self.kind(depth);
        let mut schema = if self.0.u8(..6) == 0 {
            json!({})
        } else {
            json!({"type": kind})
        };
        for _ in 0..self.0.usize(..3) + usize::from(kind == "object") {
            self.constrain(&mut schema, kind, depth);
        }
        schema
    }

    /// Sets one keyword.
    fn constrain(&mut self, schema: &mut Value, kind: &str, depth: usize) {
        let below = depth.saturating_sub(1);
        let (keyword, operand) = match (kind, self.0.u8(..12)) {
            (_, 0) if depth > 0 => (
                self.pick(&["anyOf", "oneOf", "allOf"]),
                json!([self.schema(below), self.schema(below)]),
            ),
            (_, 1) if depth > 0 && self.0.bool() => (
                self.pick(&["not", "if", "then", "else"]),
                self.schema(below),
            ),
            ("object", 2..=7) => {
                let name = self.pick(&NAMES);
                schema["properties"][name] = self.schema(below);
                return;
            }
            ("object", 8 | 9) => ("required", json!([self.pick(&NAMES)])),
            ("object", 10) => (
                self.pick(&["additionalProperties", "unevaluatedProperties"]),
                json!(false),
            ),
            ("object", _) => match self.0.u8(..4) {
                0 => (
                    "patternProperties",
                    json!({ self.pick(&["^a", "[ab]"]): self.schema(0) }),
                ),
                1 => ("maxProperties", json!(self.0.u8(1..3))),
                _ => ("additionalProperties", self.schema(0)),
            },
            ("array", 2..=7) => ("items", self.schema(below)),
            ("array", 8) => ("prefixItems", json!([self.schema(below)])),
            ("array", 9) => ("uniqueItems", json!(true)),
            ("array", _) => (self.pick(&["minItems", "maxItems"]), json!(self.0.u8(..3))),
            ("string", 2..=5) => (
                self.pick(&["minLength", "maxLength"]),
                json!(self.0.u8(..4)),
            ),
            ("string", 6..=8) => ("pattern", json!(self.pick(&PATTERNS))),
            ("integer" | "number", 2..=7) => (
                self.pick(&["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"]),
                json!(self.0.u8(..5)),
            ),
            ("integer" | "number", 8) => ("multipleOf", json!(self.0.u8(1..5))),
            _ => (
                "enum",
                (0..self.0.u8(1..4)).map(|_| self.scalar(kind)).collect(),
            ),
        };
        schema[keyword] = operand;
    }

    /// Adds, changes or removes one keyword somewhere in `schema`.
    pub(super) fn change(&mut self, schema: &mut Value, depth: usize) {
        let children = children(schema);
        let keywords: Vec<String> = schema.as_object().unwrap().keys().cloned().collect();
        match self.0.u8(..8) {
            0..=4 if !children.is_empty() => {
                let child = self.pick(&children);
                self.change(schema.pointer_mut(&child).unwrap(), depth.saturating_sub(1));
            }
            0 | 5 if !keywords.is_empty() => drop(
                schema
                    .as_object_mut()
                    .unwrap()
                    .remove(&self.pick(&keywords)),
            ),
            1 => {
                *schema =
                    json!({ self.pick(&["anyOf", "oneOf"]): [schema.clone(), self.schema(0)] })
            }
            2 => schema["type"] = json!(self.kind(depth)),
            _ => {
                let kind = schema["type"].as_str().unwrap_or("object").to_owned();
                self.constrain(schema, &kind, depth);
            }
        }
    }

    /// Moves some subschemas of `schema` behind a `$ref`. With `may_cycle`, some references point
    /// elsewhere, which makes subschemas shared and recursive.
    pub(super) fn with_references(&mut self, schema: &Value, may_cycle: bool) -> Value {
        let (mut schema, mut definitions) = (schema.clone(), Map::new());
        self.hoist(&mut schema, &mut definitions, may_cycle);
        schema["$defs"] = Value::Object(definitions);
        schema
    }

    fn hoist(&mut self, schema: &mut Value, definitions: &mut Map<String, Value>, may_cycle: bool) {
        for pointer in children(schema) {
            let child = schema.pointer_mut(&pointer).unwrap();
            self.hoist(child, definitions, may_cycle);
            let count = definitions.len();
            match self.0.u8(..8) {
                0 if may_cycle && (pointer.starts_with("/properties") || pointer == "/items") => {
                    *child = json!({"$ref": "#"})
                }
                1 if may_cycle && count > 0 => {
                    *child = json!({"$ref": format!("#/$defs/{}", self.0.usize(..count))})
                }
                2..=4 => {
                    let reference = json!({"$ref": format!("#/$defs/{count}")});
                    definitions.insert(count.to_string(), std::mem::replace(child, reference));
                }
                _ => {}
            }
        }
    }

    /// A value that is likely to fit `schema`, and that holds only properties which it declares.
    pub(super) fn event(&mut self, schema: &Value) -> Value {
        self.fitting(vec![schema])
    }

    fn fitting(&mut self, mut parts: Vec<&Value>) -> Value {
        let mut next = 0;
        while let Some(part) = parts.get(next).copied() {
            parts.extend(part["allOf"].as_array().into_iter().flatten());
            for branches in [&part["anyOf"], &part["oneOf"]]
                .into_iter()
                .filter_map(Value::as_array)
            {
                parts.push(&branches[self.0.usize(..branches.len())]);
            }
            next += 1;
        }
        if let Some(values) = parts.iter().find_map(|part| part["enum"].as_array()) {
            return self.pick(values);
        }
        let stated = parts.iter().find_map(|part| part["type"].as_str());
        match stated.unwrap_or_else(|| self.kind(usize::from(!parts.is_empty()))) {
            "array" => {
                let item = |index: usize| {
                    parts
                        .iter()
                        .filter_map(|part| part["prefixItems"].get(index).or(part.get("items")))
                        .collect()
                };
                (0..self.0.usize(..4))
                    .map(|index| self.fitting(item(index)))
                    .collect()
            }
            "object" => {
                let mut object = Map::new();
                for name in NAMES {
                    let is_required = parts.iter().any(|part| part["required"][0] == name);
                    let is_typed_extra = |extra: &&Value| extra.get("type").is_some();
                    let declared = parts.iter().filter_map(|part| {
                        part["properties"]
                            .get(name)
                            .or(part.get("additionalProperties").filter(is_typed_extra))
                    });
                    let declared: Vec<&Value> = declared.collect();
                    if is_required || !declared.is_empty() && self.0.bool() {
                        object.insert(name.to_owned(), self.fitting(declared));
                    }
                }
                Value::Object(object)
            }
            kind => self.scalar(kind),
        }
    }
}

/// The pointers of the subschemas written directly in `schema`.
fn children(schema: &Value) -> Vec<String> {
    let mut children = Vec::new();
    for (keyword, operand) in schema.as_object().unwrap() {
        match (keyword.as_str(), operand) {
            ("properties" | "patternProperties", Value::Object(named)) => {
                children.extend(named.keys().map(|name| format!("/{keyword}/{name}")))
            }
            ("anyOf" | "oneOf" | "allOf" | "prefixItems", Value::Array(list)) => {
                children.extend((0..list.len()).map(|index| format!("/{keyword}/{index}")))
            }
            (_, Value::Object(_)) => children.push(format!("/{keyword}")),
            _ => {}
        }
    }
    children
}
