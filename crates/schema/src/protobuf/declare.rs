//! The types of a Protobuf message's attributes, in the terms of CEL.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_cel::{self as cel, Record, Unset};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, Value};
use serde_json::json;

use super::Protobuf;
use super::edition::IMPLICIT;

/// A part is known by its name.
type Table = crate::declared::Table<(String, bool), Part>;

enum Part {
    One(Kind),
    /// A list of this, or a map with this entry.
    Many(Kind),
}

fn part(kind: Kind, is_many: bool) -> ((String, bool), Part) {
    let name = match &kind {
        Kind::Message(message) => format!(".{}", message.full_name()),
        Kind::Enum(_) => "enum".to_owned(),
        scalar => format!("{scalar:?}"),
    };
    let part = if is_many {
        Part::Many(kind)
    } else {
        Part::One(kind)
    };
    ((name, is_many), part)
}

impl Protobuf {
    pub(crate) fn declare(&self) -> cel::Types {
        let root = part(Kind::Message(self.message.clone()), false);
        Table::build(root, |table, waiting| match waiting {
            Part::Many(Kind::Message(entry)) if entry.is_map_entry() => cel::Type::Map {
                keys: key(&entry.map_entry_key_field().kind()),
                values: table.id(part(entry.map_entry_value_field().kind(), false)),
            },
            Part::Many(item) => cel::Type::List(table.id(part(item, false))),
            Part::One(Kind::Message(of)) => message(table, &of),
            Part::One(kind) => scalar(&kind),
        })
    }
}

fn scalar(kind: &Kind) -> cel::Type {
    match kind {
        Kind::Bool => cel::Type::Bool,
        Kind::Uint32 | Kind::Uint64 | Kind::Fixed32 | Kind::Fixed64 => cel::Type::Uint,
        Kind::Float | Kind::Double => cel::Type::Double,
        Kind::String | Kind::Enum(_) => cel::Type::String,
        Kind::Bytes => cel::Type::Bytes,
        _ => cel::Type::Int,
    }
}

fn key(kind: &Kind) -> cel::Kind {
    match scalar(kind) {
        cel::Type::Bool => cel::Kind::Bool,
        cel::Type::Int => cel::Kind::Int,
        cel::Type::Uint => cel::Kind::Uint,
        _ => cel::Kind::String,
    }
}

/// The field that a message such as `google.protobuf.Int64Value` wraps.
fn wrapped(of: &MessageDescriptor) -> Option<FieldDescriptor> {
    let is_wrapper = of.package_name() == "google.protobuf" && of.name().ends_with("Value");
    of.get_field_by_name("value")
        .filter(|field| is_wrapper && field.kind().as_message().is_none())
}

fn message(table: &mut Table, of: &MessageDescriptor) -> cel::Type {
    match (of.full_name(), wrapped(of)) {
        ("google.protobuf.Timestamp", _) => return cel::Type::Timestamp,
        ("google.protobuf.Duration", _) => return cel::Type::Duration,
        (_, Some(value)) => return cel::Type::Wrapper(table.id(part(value.kind(), false))),
        _ => {}
    }
    let fields = of.fields().map(|field| {
        let is_implicit = !field.supports_presence()
            || field.field_descriptor_proto().default_value.is_some()
            || (field.json_name().starts_with(IMPLICIT) && field.kind().as_message().is_none());
        let unset = if is_implicit {
            Unset::written_as
        } else {
            Unset::reads_as
        };
        cel::Field {
            name: field.name().to_owned(),
            aliases: Vec::new(),
            of: table.id(part(field.kind(), field.is_list() || field.is_map())),
            is_always_there: is_implicit || field.is_required(),
            needs_value: field.is_required(),
            unset: (!field.is_required()).then(|| unset(&zero(&field).to_string())),
        }
    });
    cel::Type::Record(Record::new(fields.collect(), None))
}

/// The attribute of a field that is not set.
fn zero(field: &FieldDescriptor) -> serde_json::Value {
    match (field.default_value(), field.kind()) {
        (Value::List(_), _) => json!([]),
        (Value::Message(_), Kind::Message(of)) if wrapped(&of).is_some() => json!(null),
        (Value::Map(_) | Value::Message(_), _) => json!({}),
        (Value::EnumNumber(number), kind) => {
            let value = kind.as_enum().and_then(|of| of.get_value(number));
            value.map_or(json!(number), |value| json!(value.name()))
        }
        (Value::Bool(it), _) => json!(it),
        (Value::I32(it), _) => json!(it),
        (Value::I64(it), _) => json!(it),
        (Value::U32(it), _) => json!(it),
        (Value::U64(it), _) => json!(it),
        (Value::F32(it), _) => json!(it),
        (Value::F64(it), _) => json!(it),
        (Value::String(it), _) => json!(it),
        (Value::Bytes(it), _) => json!(STANDARD.encode(it)),
    }
}
