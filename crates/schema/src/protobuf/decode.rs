//! Validates a body and writes its attributes, as a consumer's parser would see them: the last
//! value of a singular field wins, messages merge, and a oneof keeps its last member.

use std::collections::HashMap;

use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor, Syntax, Value};

use super::Protobuf;
use super::edition::{IMPLICIT, OPEN_ENUM};
use super::gather::{Fields, Parts, Records, gather, key_of, key_text};
use super::layout::Layout;
use super::wire::{Record, deeper, integer};
use crate::Selection;
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};

/// Validates a body, and writes all its attributes if `out` takes any.
pub(super) fn body(
    schema: &Protobuf,
    body: &[u8],
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    let layout = (schema.layout).get_or_init(|| Layout::of(schema.message.parent_pool()));
    match layout.accepts(schema.position, schema.is_closed, body) {
        true if out.is_enabled() => write(schema, body, None, out),
        true => Ok(()),
        false => by_descriptors(schema, body, out),
    }
}

/// The same without the quick pass.
pub(super) fn by_descriptors(
    schema: &Protobuf,
    body: &[u8],
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    validate(&schema.message, schema.is_closed, Cursor::new(body), 0)?;
    write(schema, body, None, out)
}

/// Writes what `selection` reaches of a body whose values are valid. Without one it writes all, and
/// finds any required field that is missing.
pub(super) fn write(
    schema: &Protobuf,
    body: &[u8],
    selection: Option<&Selection>,
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    let required = HashMap::default();
    Decoder { out, required }.message(&schema.message, Parts::One(Cursor::new(body)), selection)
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

/// Whether a consumer reads a value for the field even if it is not on the wire.
fn has_default(field: &FieldDescriptor) -> bool {
    !field.supports_presence()
        || field.field_descriptor_proto().default_value.is_some()
        || (field.json_name().starts_with(IMPLICIT) && field.kind().as_message().is_none())
}

struct Decoder<'o> {
    out: &'o mut Attributes,
    /// By message, so that many small values of a wide message do not each scan its fields.
    required: HashMap<*const str, Vec<FieldDescriptor>, foldhash::fast::FixedState>,
}

impl Decoder<'_> {
    /// Writes the message that `parts` merge into.
    fn message(
        &mut self,
        of: &MessageDescriptor,
        parts: Parts<'_>,
        selection: Option<&Selection>,
    ) -> Result<(), DecodeError> {
        self.out.open(b'{');
        match selection {
            None => self.all_fields(of, &gather(of, parts)?)?,
            Some(selection) if selection.members().len() == 0 => {}
            Some(selection) => {
                let present = gather(of, parts)?;
                for (name, inner) in selection.members() {
                    if let Some(field) = of.get_field_by_name(name)
                        && let records = present.get(field.number())
                        && (!records.is_empty() || has_default(&field))
                    {
                        self.out.key(name);
                        self.field(&field, records, Some(inner))?;
                    }
                }
            }
        }
        self.out.close(b'}');
        Ok(())
    }

    fn all_fields(
        &mut self,
        of: &MessageDescriptor,
        present: &Fields<'_>,
    ) -> Result<(), DecodeError> {
        let is_absent = |field: &FieldDescriptor| present.get(field.number()).is_empty();
        let required = self.required.entry(of.full_name());
        let required =
            required.or_insert_with(|| of.fields().filter(FieldDescriptor::is_required).collect());
        if let Some(missing) = required.iter().find(|field| is_absent(field)) {
            return Err(
                DecodeError::violation("a required field is missing").within(missing.name())
            );
        }
        for (number, records) in present.iter() {
            let Some(field) = of.get_field(number) else {
                continue;
            };
            self.out.key(field.name());
            self.field(&field, records, None)
                .map_err(|why| why.within(field.name()))?;
        }
        if self.out.is_enabled() {
            for field in of.fields().filter(is_absent) {
                if has_default(&field) {
                    self.out.key(field.name());
                    self.field(&field, present.get(field.number()), None)?;
                } else {
                    self.out.spend(1);
                }
            }
        }
        Ok(())
    }

    fn field(
        &mut self,
        field: &FieldDescriptor,
        records: Records<'_>,
        selection: Option<&Selection>,
    ) -> Result<(), DecodeError> {
        let kind = field.kind();
        match &kind {
            Kind::Message(entry) if field.is_map() => self.map(entry, records, selection),
            _ if field.is_list() => self.list(field, &kind, records, selection),
            Kind::Message(of) => self.message(of, Parts::Merged(records), selection),
            _ => match records.last() {
                Some(last) => write_scalar(&kind, last.payload, self.out),
                None => self.default(&kind, &field.default_value()),
            },
        }
    }

    fn list(
        &mut self,
        field: &FieldDescriptor,
        kind: &Kind,
        records: Records<'_>,
        selection: Option<&Selection>,
    ) -> Result<(), DecodeError> {
        let is_reached = |index| selection.is_none_or(|it| it.reaches(index));
        let mut count = 0;
        self.out.open(b'[');
        for record in records.iter() {
            if !is_reached(count) {
                break;
            }
            record.values(field, |payload| {
                let index = count;
                count += 1;
                match (selection.map(|it| it.item(index)), kind) {
                    (Some(None), _) if is_reached(index) => self.out.literal("null"),
                    (Some(None), _) => {}
                    (inner, Kind::Message(of)) => self
                        .message(of, Parts::One(payload), inner.flatten())
                        .map_err(|why| why.within(index))?,
                    _ => write_scalar(kind, payload, self.out)?,
                }
                Ok(())
            })?;
        }
        self.out.close(b']');
        Ok(())
    }

    fn map(
        &mut self,
        entry: &MessageDescriptor,
        records: Records<'_>,
        selection: Option<&Selection>,
    ) -> Result<(), DecodeError> {
        let (Some(keys), Some(values)) = (entry.get_field(1), entry.get_field(2)) else {
            return Err(DecodeError::violation(
                "the schema's map entry lacks a key or a value",
            ));
        };
        // The keys share one string, as an entry can be far smaller than an allocation.
        let (kind, mut names, mut entries) = (keys.kind(), String::new(), Vec::new());
        entries.reserve_exact(selection.map_or(records.len(), |_| 0));
        for (index, record) in (0_u32..).zip(records.iter()) {
            let key = key_text(&kind, key_of(record.payload)?)?;
            let is_replaced = |kept: &[u32; 3]| name_of(&names, kept) == key;
            match selection {
                Some(_) => entries.retain(|kept| !is_replaced(kept)),
                None => drop(entries.pop_if(|kept| is_replaced(kept))),
            }
            if selection.is_none_or(|it| it.member(&key).is_some()) {
                entries.push([names.len() as u32, (names.len() + key.len()) as u32, index]);
                names.push_str(&key);
            }
        }
        entries.sort_unstable_by_key(|it| (name_of(&names, it), it[2]));
        self.out.open(b'{');
        for same in entries.chunk_by(|one, other| name_of(&names, one) == name_of(&names, other)) {
            let Some(last @ [.., index]) = same.last() else {
                continue;
            };
            let Some(record) = records.get(*index as usize) else {
                continue;
            };
            let (key, fields) = (
                name_of(&names, last),
                gather(entry, Parts::One(record.payload))?,
            );
            self.out.key(key);
            self.field(
                &values,
                fields.get(2),
                selection.and_then(|it| it.member(key)),
            )
            .map_err(|why| why.within(key))?;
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

/// The key of an entry: where that starts and ends in `names`, and the entry's position.
fn name_of<'a>(names: &'a str, &[start, end, _]: &[u32; 3]) -> &'a str {
    names.get(start as usize..end as usize).unwrap_or_default()
}
