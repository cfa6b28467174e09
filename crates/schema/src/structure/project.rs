//! A [`Model`] as the JSON Schema of the same shape, so that compatibility and casts are those of
//! JSON Schema: [`project`].

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::model::{Additional, Model, Record, Shape, ShapeId};
use super::primitive::{Base, Primitive};
use super::tags;

/// Inherited properties are written out in each type, so the projection can outgrow the schema.
const MAX_PARTS: usize = 200_000;
/// How deep an inherited property's schema is written in place. A deeper one is referred to.
const MAX_INLINE_DEPTH: usize = 24;

/// `pointers` are those of the model's shapes. `None` if the result would be too large.
pub(super) fn project(document: &Value, model: &Model, pointers: &[String]) -> Option<Value> {
    let mut projector = Projector {
        document,
        model,
        pointers,
        wanted: Vec::new(),
        seen: BTreeSet::new(),
        parts: 0,
    };
    let Some(root) = model.root else {
        return Some(json!({"not": {}}));
    };
    let mut schema = projector.shape(model.target(root), 0, true)?;
    let mut definitions = Map::new();
    while let Some(id) = projector.wanted.pop() {
        definitions.insert(projector.name(id), projector.shape(id, 0, false)?);
    }
    let members = schema.as_object_mut()?;
    members.insert(
        "$schema".into(),
        "https://json-schema.org/draft/2020-12/schema".into(),
    );
    members.insert("$defs".into(), definitions.into());
    Some(schema)
}

struct Projector<'m> {
    document: &'m Value,
    model: &'m Model,
    pointers: &'m [String],
    /// The shapes that are referred to, and not yet written.
    wanted: Vec<ShapeId>,
    seen: BTreeSet<ShapeId>,
    parts: usize,
}

impl Projector<'_> {
    fn name(&self, id: ShapeId) -> String {
        let pointer = self.pointers.get(id).map_or("", String::as_str);
        match pointer.strip_prefix("/definitions/") {
            Some(path) if path.len() < 200 => path.replace('/', "."),
            _ => id.to_string(),
        }
    }

    fn reference(&mut self, id: ShapeId) -> Value {
        if self.seen.insert(id) {
            self.wanted.push(id);
        }
        json!({"$ref": format!("#/$defs/{}", self.name(id))})
    }

    fn spend(&mut self, parts: usize) -> Option<()> {
        self.parts += parts;
        (self.parts <= MAX_PARTS).then_some(())
    }

    fn inner(&mut self, id: ShapeId, depth: usize) -> Option<Value> {
        if depth >= MAX_INLINE_DEPTH {
            Some(self.reference(id))
        } else {
            self.shape(id, depth + 1, false)
        }
    }

    fn shape(&mut self, id: ShapeId, depth: usize, is_root: bool) -> Option<Value> {
        let schema = self.untagged(id, depth, is_root)?;
        self.tagged(id, schema)
    }

    /// `schema` with the tags of the shape `id`.
    fn tagged(&mut self, id: ShapeId, mut schema: Value) -> Option<Value> {
        let tags = (self.pointers.get(id)).map_or_else(Vec::new, |at| tags::of(self.document, at));
        if !tags.is_empty() {
            self.spend(tags.len())?;
            schema.as_object_mut()?.insert("x-tags".into(), tags.into());
        }
        Some(schema)
    }

    fn untagged(&mut self, id: ShapeId, depth: usize, is_root: bool) -> Option<Value> {
        self.spend(1)?;
        let model = self.model;
        Some(match model.shape(id) {
            Shape::Any => json!({}),
            Shape::Primitive(primitive) => {
                self.spend(
                    primitive
                        .allowed
                        .as_ref()
                        .map_or(0, |allowed| allowed.values.iter().map(weight).sum()),
                )?;
                project_primitive(primitive)
            }
            Shape::Object(record) => self.object(record, None, depth, is_root)?,
            Shape::Tuple(record) => {
                let items: Option<Vec<_>> = record
                    .properties
                    .iter()
                    .map(|element| self.inner(element.shape, depth))
                    .collect();
                let length = record.properties.len();
                json!({"type": "array", "prefixItems": items?, "minItems": length, "maxItems": length})
            }
            Shape::Array {
                items,
                unique: false,
            } => json!({"type": "array", "items": self.inner(*items, depth)?}),
            Shape::Array {
                items,
                unique: true,
            } => json!({"type": "array", "items": self.inner(*items, depth)?, "uniqueItems": true}),
            Shape::Map { keys, values } => {
                let mut map =
                    json!({"type": "object", "additionalProperties": self.inner(*values, depth)?});
                if let Some(keys) = keys {
                    map.as_object_mut()?
                        .insert("propertyNames".into(), self.inner(*keys, depth)?);
                }
                map
            }
            Shape::Choice { selector, choices } => {
                self.choice(selector.as_deref(), choices, depth, is_root)?
            }
            Shape::Union(members) => {
                self.spend(members.len())?;
                let branches = members.iter().map(|member| match model.shape(*member) {
                    Shape::Primitive(_) | Shape::Any => self.inner(*member, depth),
                    _ => Some(self.reference(*member)),
                });
                match <[Value; 1]>::try_from(branches.collect::<Option<Vec<_>>>()?) {
                    Ok([only]) => only,
                    Err(branches) => json!({"anyOf": branches}),
                }
            }
        })
    }

    /// An event's own keywords, which a closed root must let through.
    fn keywords(&self, is_root: bool) -> Map<String, Value> {
        let keywords = [("$schema", "string"), ("$uses", "array")];
        keywords
            .into_iter()
            .filter(|_| is_root)
            .map(|(name, kind)| (name.to_owned(), json!({"type": kind})))
            .collect()
    }

    fn object(
        &mut self,
        record: &Record,
        selected: Option<(&str, &str)>,
        depth: usize,
        is_root: bool,
    ) -> Option<Value> {
        let model = self.model;
        let mut properties = self.keywords(is_root);
        // What an add-in brings is there only if the event asks for it: optional, and never filled in.
        let added = record
            .add_ins
            .iter()
            .filter_map(|id| model.record(*id))
            .flat_map(|add_in| &add_in.properties);
        for property in record
            .properties
            .iter()
            .chain(added.filter(|added| record.get(&added.name).is_none()))
        {
            let mut schema = self.inner(property.shape, depth)?;
            self.spend(property.name.len() / 64)?;
            if let Some(default) = property
                .default
                .as_ref()
                .filter(|_| record.get(&property.name).is_some())
            {
                self.spend(weight(default))?;
                schema
                    .as_object_mut()?
                    .insert("default".into(), Value::clone(default));
            }
            properties.insert(property.name.clone(), schema);
        }
        let mut required = record.required.clone();
        if let Some((selector, choice)) = selected {
            properties.insert(
                selector.to_owned(),
                json!({"type": "string", "const": choice}),
            );
            required.retain(|name| name != selector);
            required.push(selector.to_owned());
        }
        let mut schema = json!({"type": "object", "properties": properties, "required": required});
        let members = schema.as_object_mut()?;
        match record.additional {
            Additional::Allowed => None,
            Additional::Forbidden => members.insert("additionalProperties".into(), false.into()),
            Additional::Shaped(id) => {
                members.insert("additionalProperties".into(), self.inner(id, depth)?)
            }
        };
        let one_of = |sets: &Vec<Vec<String>>| json!({"oneOf": sets.iter().map(|set| json!({"required": set})).collect::<Value>()});
        if !record.alternatives.is_empty() {
            let groups: Value = record.alternatives.iter().map(one_of).collect();
            self.spend(weight(&groups))?;
            members.insert("allOf".into(), groups);
        }
        Some(schema)
    }

    fn choice(
        &mut self,
        selector: Option<&str>,
        choices: &BTreeMap<String, ShapeId>,
        depth: usize,
        is_root: bool,
    ) -> Option<Value> {
        let model = self.model;
        let Some(selector) = selector else {
            let mut properties = self.keywords(is_root);
            for (name, id) in choices {
                properties.insert(name.clone(), self.inner(*id, depth)?);
            }
            return Some(
                json!({"type": "object", "properties": properties, "additionalProperties": false, "minProperties": 1}),
            );
        };
        let branches = choices.iter().map(|(name, id)| {
            let selected = Some((selector, name.as_str()));
            let branch = self.object(model.record(*id)?, selected, depth + 1, is_root)?;
            self.tagged(*id, branch)
        });
        Some(json!({"anyOf": branches.collect::<Option<Value>>()?}))
    }
}

/// What a copy of `value` counts as.
fn weight(value: &Value) -> usize {
    1 + value.to_string().len() / 16
}

fn project_primitive(primitive: &Primitive) -> Value {
    let mut schema = match primitive.base {
        Base::Null | Base::Boolean | Base::String | Base::Number => json!({"type": primitive.name}),
        Base::Float(f64::MAX) => json!({"type": "number"}),
        Base::Float(most) => json!({"type": "number", "minimum": -most, "maximum": most}),
        Base::Integer(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
        Base::Binary(encoding) => {
            let content = primitive
                .content
                .iter()
                .map(|(what, name)| format!(", {what} {name}"));
            json!({"type": "string", "format": encoding.name.to_owned() + &content.collect::<String>()})
        }
        // With the format of each type that holds it, so that to widen one is to drop a constraint.
        Base::Wide(least, most) => {
            let holds = |name: &&str| matches!(Base::named(name), Some(Base::Wide(low, high)) if low <= least && most <= high);
            let holders = ["int64", "uint64", "int128", "uint128"]
                .into_iter()
                .filter(holds);
            json!({"type": "string", "allOf": holders.map(|name| json!({"format": name})).collect::<Value>()})
        }
        Base::Decimal | Base::Text(..) => {
            let format = match primitive.name.as_str() {
                "datetime" => "date-time",
                "uri" => "uri-reference",
                "jsonpointer" => "json-pointer",
                other => other,
            };
            json!({"type": "string", "format": format})
        }
    };
    let limits = [
        ("maxLength", primitive.max_length),
        ("precision", primitive.precision),
        ("scale", primitive.scale),
    ];
    let allowed = primitive
        .allowed
        .as_ref()
        .map(|allowed| match allowed.values.as_slice() {
            [only] if allowed.is_const => ("const", only.clone()),
            values => ("enum", values.into()),
        });
    let constraints = limits
        .into_iter()
        .filter_map(|(keyword, limit)| Some((keyword, limit?.into())))
        .chain(allowed);
    if let Some(members) = schema.as_object_mut() {
        members.extend(constraints.map(|(keyword, value)| (keyword.to_owned(), value)));
    }
    schema
}
