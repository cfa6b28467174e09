//! Validates a body and writes its attributes, as a consumer's parser would see them: the last
//! value of a singular field wins, messages merge, and a oneof keeps its last member.

use std::collections::{BTreeMap, HashMap};

use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor, Syntax, Value};

use super::Protobuf;
use super::edition::{IMPLICIT, OPEN_ENUM};
use super::wire::{Record, deeper, integer};
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};

pub(super) fn body(
    schema: &Protobuf,
    body: &[u8],
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    let body = Cursor::new(body);
    validate(&schema.message, schema.is_closed, body, 0)?;
    Decoder {
        out,
        required: HashMap::new(),
    }
    .message(&schema.message, &[body])
}

/// Validates every value on the wire, even one that a later value replaces. It allocates nothing,
/// and bounds the depth for the later passes.
fn validate(
    of: &MessageDescriptor,
    closed: bool,
    mut cursor: Cursor<'_>,
    depth: usize,
) -> Result<(), DecodeError> {
    while let Some(record) = Record::next(&mut cursor, depth)? {
        let field = match of.get_field(record.number) {
            Some(field) => field,
            // Some parsers drop a map entry that has a third field, and others keep it.
            None if closed || of.is_map_entry() => {
                return Err(DecodeError::violation(format!(
                    "field {} is not declared",
                    record.number
                )));
            }
            None => continue,
        };
        let kind = field.kind();
        let validated = record.values(&field, |payload| match &kind {
            Kind::Message(inner) => validate(inner, closed, payload, deeper(depth)?),
            scalar => write_scalar(scalar, payload, &mut Attributes::disabled()),
        });
        validated.map_err(|why| why.within(field.name()))?;
    }
    Ok(())
}

/// Whether an enum allows only the values that it lists, as in proto2.
pub(super) fn is_closed(of: &EnumDescriptor) -> bool {
    of.parent_file().syntax() == Syntax::Proto2 && !of.reserved_names().any(|it| it == OPEN_ENUM)
}

fn write_scalar(
    kind: &Kind,
    mut payload: Cursor<'_>,
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    match kind {
        Kind::String => out.string(payload.text()?),
        Kind::Bytes => out.bytes(payload.rest()),
        Kind::Float => out.float(f32::from_le_bytes(payload.array()?)),
        Kind::Double => out.float(f64::from_le_bytes(payload.array()?)),
        Kind::Bool => out.literal(integer(kind, payload)? == 1),
        Kind::Enum(of) => write_enum(of, integer(kind, payload)? as i32, out)?,
        _ => out.literal(integer(kind, payload)?),
    }
    Ok(())
}

fn write_enum(of: &EnumDescriptor, number: i32, out: &mut Attributes) -> Result<(), DecodeError> {
    match of.get_value(number) {
        Some(value) => out.string(value.name()),
        None if is_closed(of) => {
            return Err(DecodeError::violation(format!(
                "{number} is not a value of {}",
                of.full_name()
            )));
        }
        None => out.literal(number),
    }
    Ok(())
}

/// The records of one message by field number, less the members of a oneof that lost to another.
pub(super) fn gather<'a>(
    of: &MessageDescriptor,
    parts: &[Cursor<'a>],
) -> Result<BTreeMap<u32, Vec<Record<'a>>>, DecodeError> {
    let mut fields = BTreeMap::<_, Vec<_>>::new();
    let mut chosen = BTreeMap::new();
    for mut part in parts.iter().copied() {
        while let Some(record) = Record::next(&mut part, 0)? {
            let Some(field) = of.get_field(record.number) else {
                continue;
            };
            if let Some(oneof) = field.field_descriptor_proto().oneof_index
                && let Some(earlier) = chosen.insert(oneof, record.number)
                && earlier != record.number
            {
                fields.remove(&earlier);
            }
            fields.entry(record.number).or_default().push(record);
        }
    }
    Ok(fields)
}

struct Decoder<'o> {
    out: &'o mut Attributes,
    /// By message, so that many small values of a wide message do not each scan its fields.
    required: HashMap<*const str, Vec<FieldDescriptor>>,
}

impl Decoder<'_> {
    /// Writes the message that `parts` merge into.
    fn message(&mut self, of: &MessageDescriptor, parts: &[Cursor<'_>]) -> Result<(), DecodeError> {
        let present = gather(of, parts)?;
        let required = self.required.entry(of.full_name());
        let required =
            required.or_insert_with(|| of.fields().filter(FieldDescriptor::is_required).collect());
        if let Some(missing) = required
            .iter()
            .find(|field| !present.contains_key(&field.number()))
        {
            return Err(
                DecodeError::violation("a required field is missing").within(missing.name())
            );
        }
        self.out.open(b'{');
        for (number, records) in &present {
            let Some(field) = of.get_field(*number) else {
                continue;
            };
            self.out.key(field.name());
            self.field(&field, records)
                .map_err(|why| why.within(field.name()))?;
        }
        if self.out.is_enabled() {
            for field in of
                .fields()
                .filter(|field| !present.contains_key(&field.number()))
            {
                // A zero is not sent where it is the default, but a consumer still reads it.
                if !field.supports_presence()
                    || field.field_descriptor_proto().default_value.is_some()
                    || (field.json_name().starts_with(IMPLICIT)
                        && field.kind().as_message().is_none())
                {
                    self.out.key(field.name());
                    self.field(&field, &[])?;
                } else {
                    self.out.spend(1);
                }
            }
        }
        self.out.close(b'}');
        Ok(())
    }

    fn field(
        &mut self,
        field: &FieldDescriptor,
        records: &[Record<'_>],
    ) -> Result<(), DecodeError> {
        let kind = field.kind();
        match (&kind, records.last()) {
            (Kind::Message(entry), _) if field.is_map() => self.map(entry, records),
            _ if field.is_list() => self.list(field, &kind, records),
            (Kind::Message(of), _) => self.message(
                of,
                &records
                    .iter()
                    .map(|record| record.payload)
                    .collect::<Vec<_>>(),
            ),
            (_, Some(last)) => write_scalar(&kind, last.payload, self.out),
            (_, None) => self.default(&kind, &field.default_value()),
        }
    }

    fn list(
        &mut self,
        field: &FieldDescriptor,
        kind: &Kind,
        records: &[Record<'_>],
    ) -> Result<(), DecodeError> {
        self.out.open(b'[');
        for (index, record) in records.iter().enumerate() {
            record.values(field, |payload| match kind {
                Kind::Message(of) => self
                    .message(of, &[payload])
                    .map_err(|why| why.within(index)),
                _ => write_scalar(kind, payload, self.out),
            })?;
        }
        self.out.close(b']');
        Ok(())
    }

    fn map(
        &mut self,
        entry: &MessageDescriptor,
        records: &[Record<'_>],
    ) -> Result<(), DecodeError> {
        let (Some(keys), Some(values)) = (entry.get_field(1), entry.get_field(2)) else {
            return Err(DecodeError::violation(
                "the schema's map entry lacks a key or a value",
            ));
        };
        let mut entries = BTreeMap::new();
        for record in records {
            let key = gather(entry, &[record.payload])?
                .remove(&1)
                .and_then(|mut keys| keys.pop());
            entries.insert(key_text(&keys.kind(), key)?, record.payload);
        }
        self.out.open(b'{');
        for (key, payload) in entries {
            self.out.key(&key);
            let value = gather(entry, &[payload])?.remove(&2).unwrap_or_default();
            self.field(&values, &value)
                .map_err(|why| why.within(&key))?;
        }
        self.out.close(b'}');
        Ok(())
    }

    fn default(&mut self, kind: &Kind, value: &Value) -> Result<(), DecodeError> {
        match (kind, value) {
            (Kind::Enum(of), Value::EnumNumber(number)) => write_enum(of, *number, self.out)?,
            (_, Value::Bool(value)) => self.out.literal(value),
            (_, Value::I32(value)) => self.out.literal(value),
            (_, Value::I64(value)) => self.out.literal(value),
            (_, Value::U32(value)) => self.out.literal(value),
            (_, Value::U64(value)) => self.out.literal(value),
            (_, Value::F32(value)) => self.out.float(*value),
            (_, Value::F64(value)) => self.out.float(*value),
            (_, Value::String(value)) => self.out.string(value),
            (_, Value::Bytes(value)) => self.out.bytes(value),
            _ => self.out.literal("null"),
        }
        Ok(())
    }
}

pub(super) fn key_text(kind: &Kind, key: Option<Record<'_>>) -> Result<String, DecodeError> {
    let number = || key.map_or(Ok(0), |key| integer(kind, key.payload));
    Ok(match kind {
        Kind::String => key.map_or(Ok(""), |key| key.payload.text())?.to_owned(),
        Kind::Bool => (number()? == 1).to_string(),
        _ => number()?.to_string(),
    })
}
