//! Random types and events, written out in each format.

use fastrand::Rng;
use serde_json::Map;

use super::*;

pub(super) const TAGS: [&str; 2] = ["pii", "card"];

/// A tag, and the minor that declares it.
pub(super) type Tag = Option<(&'static str, u8)>;

#[derive(Debug)]
pub(super) enum Shape {
    Text,
    Integer,
    Flag,
    Record(usize),
    List(Box<Shape>),
    Map(Box<Shape>),
}

#[derive(Debug)]
pub(super) struct Field {
    pub(super) shape: Shape,
    pub(super) tag: Tag,
    is_optional: bool,
}

/// Its fields are named `f0`, `f1` and so on.
#[derive(Debug)]
pub(super) struct Record {
    pub(super) fields: Vec<Field>,
    pub(super) tag: Tag,
}

/// The first is the event's. They may hold one another in circles.
#[derive(Debug)]
pub(super) struct Records(pub(super) Vec<Record>);

impl Records {
    pub(super) fn new(random: &mut Rng) -> Self {
        let count = random.usize(1..4);
        let tag = |random: &mut Rng, odds: u8| {
            (random.u8(..odds) == 0).then(|| (TAGS[random.usize(..2)], random.u8(..2)))
        };
        let field = |random: &mut Rng| {
            let one = match random.u8(..7) {
                0..3 => Shape::Text,
                3 => Shape::Integer,
                4 => Shape::Flag,
                _ => Shape::Record(random.usize(..count)),
            };
            let shape = match random.u8(..5) {
                0 => Shape::List(one.into()),
                1 => Shape::Map(one.into()),
                _ => one,
            };
            let is_optional = matches!(shape, Shape::Record(_)) || random.bool();
            Field {
                shape,
                tag: tag(random, 4),
                is_optional,
            }
        };
        let record = |index| Record {
            fields: (0..random.usize(2..6)).map(|_| field(random)).collect(),
            tag: tag(random, 6).filter(|_| index > 0),
        };
        Self((0..count).map(record).collect())
    }

    /// A value in which no string or integer occurs twice, and no scalar is empty.
    pub(super) fn value(&self, random: &mut Rng, shape: &Shape, depth: usize) -> Value {
        let count = if depth < 4 { random.usize(..4) } else { 0 };
        match shape {
            Shape::Text => json!(format!("é-{:012x}", random.u64(..1 << 48))),
            Shape::Integer => json!(random.i32(1_000_000_000..)),
            Shape::Flag => json!(true),
            Shape::List(of) => (0..count)
                .map(|_| self.value(random, of, depth + 1))
                .collect(),
            Shape::Map(of) => (0..count)
                .map(|n| (format!("k{n}"), self.value(random, of, depth + 1)))
                .collect(),
            Shape::Record(index) => (self.0[*index].fields.iter().enumerate())
                .filter_map(|(n, field)| {
                    let is_set = !field.is_optional || (depth < 4 && random.u8(..4) > 0);
                    is_set.then(|| (format!("f{n}"), self.value(random, &field.shape, depth + 1)))
                })
                .collect(),
        }
    }

    /// The schema of one minor. The second has the field `extra` as well, with a default.
    pub(super) fn definition(&self, format: Format, minor: u8) -> Definition {
        let id = [USER, USER_1_1][usize::from(minor)];
        let text = match format {
            Format::Avro => self
                .avro(&Shape::Record(0), minor, &mut Vec::new())
                .to_string(),
            Format::Protobuf => self.proto(minor),
            _ => self.json(format, id, minor).to_string(),
        };
        schema(id, format, text)
    }

    fn json(&self, format: Format, id: &str, minor: u8) -> Value {
        fn of(shape: &Shape, is_structure: bool) -> Value {
            match (shape, is_structure) {
                (Shape::Text, _) => json!({ "type": "string" }),
                (Shape::Integer, _) => json!({ "type": "integer" }),
                (Shape::Flag, _) => json!({ "type": "boolean" }),
                (Shape::List(item), _) => {
                    json!({ "type": "array", "items": of(item, is_structure) })
                }
                (Shape::Map(value), true) => json!({ "type": "map", "values": of(value, true) }),
                (Shape::Map(value), false) => {
                    json!({ "type": "object", "additionalProperties": of(value, false) })
                }
                (Shape::Record(n), true) => {
                    json!({ "type": { "$ref": format!("#/definitions/R{n}") } })
                }
                (Shape::Record(n), false) => {
                    json!({ "allOf": [{ "$ref": format!("#/definitions/R{n}") }] })
                }
            }
        }
        let is_structure = format == Format::JsonStructure;
        let records = self.0.iter().enumerate().map(|(index, record)| {
            let mut properties: Map<_, _> = (record.fields.iter().enumerate())
                .map(|(n, it)| {
                    (
                        format!("f{n}"),
                        tagged(of(&it.shape, is_structure), "x-tags", it.tag, minor),
                    )
                })
                .collect();
            properties.extend(
                (minor == 1).then(|| ("extra".into(), json!({ "type": "integer", "default": 0 }))),
            );
            let schema = json!({ "type": "object", "properties": properties });
            (
                format!("R{index}"),
                tagged(schema, "x-tags", record.tag, minor),
            )
        });
        let (definitions, root) = (Value::from_iter(records), "#/definitions/R0");
        match is_structure {
            true => {
                json!({ "$schema": "https://json-structure.org/meta/core/v0/#", "$id": id, "name": "R", "$root": root, "definitions": definitions })
            }
            false => json!({ "$ref": root, "definitions": definitions }),
        }
    }

    fn avro(&self, shape: &Shape, minor: u8, written: &mut Vec<usize>) -> Value {
        match shape {
            Shape::Text => json!("string"),
            Shape::Integer => json!("int"),
            Shape::Flag => json!("boolean"),
            Shape::List(of) => json!({ "type": "array", "items": self.avro(of, minor, written) }),
            Shape::Map(of) => json!({ "type": "map", "values": self.avro(of, minor, written) }),
            Shape::Record(index) if written.contains(index) => json!(format!("R{index}")),
            Shape::Record(index) => {
                written.push(*index);
                let record = &self.0[*index];
                let mut fields =
                    Vec::from_iter(record.fields.iter().enumerate().map(|(n, field)| {
                        let of = self.avro(&field.shape, minor, written);
                        let of = if field.is_optional {
                            json!(["null", of])
                        } else {
                            of
                        };
                        tagged(
                            json!({ "name": format!("f{n}"), "type": of }),
                            "confluent:tags",
                            field.tag,
                            minor,
                        )
                    }));
                fields.extend(
                    (minor == 1).then(|| json!({ "name": "extra", "type": "int", "default": 0 })),
                );
                let schema =
                    json!({ "type": "record", "name": format!("R{index}"), "fields": fields });
                tagged(schema, "confluent:tags", record.tag, minor)
            }
        }
    }

    fn proto(&self, minor: u8) -> String {
        fn of(shape: &Shape) -> String {
            match shape {
                Shape::Text => "string".into(),
                Shape::Integer => "sint32".into(),
                Shape::Flag => "bool".into(),
                Shape::Record(n) => format!("R{n}"),
                Shape::List(item) => format!("repeated {}", of(item)),
                Shape::Map(value) => format!("map<string, {}>", of(value)),
            }
        }
        let option = |tag: Tag, form: &str| {
            tag.filter(|it| it.1 == minor)
                .map_or(String::new(), |it| form.replace("TAG", it.0))
        };
        let mut text = "syntax = 'proto3'; import 'confluent/meta.proto';".to_owned();
        for (index, record) in self.0.iter().enumerate() {
            text += &format!(
                "message R{index} {{ {}",
                option(record.tag, "option (confluent.message_meta).tags = 'TAG';")
            );
            for (n, field) in record.fields.iter().enumerate() {
                let tag = option(field.tag, "[(confluent.field_meta) = { tags: ['TAG'] }]");
                text += &format!("{} f{n} = {} {tag};", of(&field.shape), n + 1);
            }
            text += ["}", "int32 extra = 9; }"][usize::from(minor)];
        }
        text
    }

    /// The body of an event of `minor`.
    pub(super) fn body(
        &self,
        format: Format,
        minor: u8,
        event: &Value,
        random: &mut Rng,
    ) -> Vec<u8> {
        match format {
            Format::Avro => self.datum(&Shape::Record(0), minor, event),
            Format::Protobuf => self.message(0, event),
            _ if random.bool() => format!("{event:#}")
                .replace("\"f1\"", r#""\u00661""#)
                .into(),
            _ => event.to_string().into(),
        }
    }

    fn datum(&self, shape: &Shape, minor: u8, value: &Value) -> Vec<u8> {
        let text = |text: &str| [zigzag(text.len() as i64), text.into()].concat();
        // Each item has a block of its own.
        let blocks = |items: Vec<Vec<u8>>| {
            (items.into_iter().flat_map(|it| [vec![2], it].concat()))
                .chain([0])
                .collect()
        };
        match shape {
            Shape::Text => text(value.as_str().unwrap()),
            Shape::Integer => zigzag(value.as_i64().unwrap()),
            Shape::Flag => vec![1],
            Shape::List(of) => blocks(
                value
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| self.datum(of, minor, it))
                    .collect(),
            ),
            Shape::Map(of) => blocks(
                (value.as_object().unwrap().iter())
                    .map(|(key, it)| [text(key), self.datum(of, minor, it)].concat())
                    .collect(),
            ),
            Shape::Record(index) => (self.0[*index].fields.iter().enumerate())
                .flat_map(
                    |(n, field)| match (value.get(format!("f{n}")), field.is_optional) {
                        (None, _) => vec![0],
                        (Some(it), true) => [vec![2], self.datum(&field.shape, minor, it)].concat(),
                        (Some(it), false) => self.datum(&field.shape, minor, it),
                    },
                )
                .chain((minor == 1).then_some(0))
                .collect(),
        }
    }

    fn message(&self, index: usize, value: &Value) -> Vec<u8> {
        let fields = self.0[index].fields.iter().enumerate();
        let set = fields.filter_map(|(n, it)| {
            Some(self.field(n as u8 + 1, &it.shape, value.get(format!("f{n}"))?))
        });
        set.flatten().collect()
    }

    fn field(&self, number: u8, shape: &Shape, value: &Value) -> Vec<u8> {
        let delimited =
            |bytes: Vec<u8>| [vec![number << 3 | 2], varint(bytes.len() as u64), bytes].concat();
        match shape {
            // A parser keeps the last of two values.
            Shape::Text => {
                delimited(value.as_str().unwrap().into()).repeat(if number == 3 { 2 } else { 1 })
            }
            Shape::Integer => [vec![number << 3], zigzag(value.as_i64().unwrap())].concat(),
            Shape::Flag => vec![number << 3, 1],
            Shape::Record(index) => delimited(self.message(*index, value)),
            Shape::List(of) => {
                let items = value.as_array().unwrap().iter();
                match **of {
                    Shape::Integer => {
                        delimited(items.flat_map(|it| zigzag(it.as_i64().unwrap())).collect())
                    }
                    Shape::Text => items
                        .flat_map(|it| delimited(it.as_str().unwrap().into()))
                        .collect(),
                    _ => items.flat_map(|it| self.field(number, of, it)).collect(),
                }
            }
            Shape::Map(of) => (value.as_object().unwrap().iter())
                .flat_map(|(key, it)| {
                    delimited(
                        [
                            self.field(2, of, it),
                            self.field(1, &Shape::Text, &json!(key)),
                        ]
                        .concat(),
                    )
                })
                .collect(),
        }
    }
}

fn tagged(mut schema: Value, keyword: &str, tag: Tag, minor: u8) -> Value {
    if let Some((tag, _)) = tag.filter(|(_, declared_in)| *declared_in == minor) {
        schema[keyword] = json!([tag]);
    }
    schema
}

fn varint(value: u64) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

/// The encoding of an integer that is not negative.
pub(super) fn zigzag(value: i64) -> Vec<u8> {
    varint(value as u64 * 2)
}
