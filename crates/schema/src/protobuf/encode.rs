//! Encodes values that are written as attributes are. The main type is [`Encoder`]. Its errors
//! quote no value.

use std::collections::HashSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_event::json::{self, Node};
use prost::encoding::{WireType, encode_key, encode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::wire::{range, type_name, wire_type};
use crate::language::attributes::{read_float, read_integer};
use crate::language::cursor::DecodeError;

/// What becomes of a member that the message has no field for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unknown {
    Drop,
    Refuse,
}

/// One field with all its records.
pub(super) struct Written {
    pub(super) field: FieldDescriptor,
    pub(super) records: Vec<u8>,
    /// Whether it holds its type's zero.
    pub(super) is_zero: bool,
}

/// Recurses as deep as the value is nested, which its scan has bounded.
#[derive(Clone, Copy)]
pub(super) struct Encoder(pub(super) Unknown);

impl Encoder {
    pub(super) fn fields<'a>(
        self,
        of: &MessageDescriptor,
        members: impl Iterator<Item = (Node<'a>, Node<'a>)>,
    ) -> Result<Vec<Written>, DecodeError> {
        let mut fields = Vec::new();
        for (key, value) in members {
            let name = key.as_str().unwrap_or_default();
            match of.get_field_by_name(&name) {
                Some(field) => {
                    fields.extend(self.field(field, value).map_err(|why| why.within(&name))?)
                }
                None if self.0 == Unknown::Drop => {}
                None => {
                    let message = format!("the value has a field that {} lacks", of.full_name());
                    return Err(DecodeError::violation(message));
                }
            }
        }
        Ok(fields)
    }

    /// A field that is null is not set.
    pub(super) fn field(
        self,
        field: FieldDescriptor,
        value: Node<'_>,
    ) -> Result<Option<Written>, DecodeError> {
        let mut records = Vec::new();
        let is_zero = match (value.kind(), field.kind()) {
            (json::Kind::Null, _) => return Ok(None),
            (json::Kind::Object, Kind::Message(entry)) if field.is_map() => {
                for member in value.members() {
                    put_message(&field, &self.entry(&entry, member)?, &mut records);
                }
                false
            }
            (json::Kind::Array, kind)
                if field.is_list() && field.is_packed() && value.len() > 0 =>
            {
                let mut packed = Vec::new();
                for item in value.items() {
                    scalar(&kind, item, &mut packed).ok_or_else(|| unfit(&field))?;
                }
                put_message(&field, &packed, &mut records);
                false
            }
            (json::Kind::Array, _) if field.is_list() => {
                for item in value.items() {
                    self.record(&field, item, &mut records)?;
                }
                false
            }
            _ if field.is_list() || field.is_map() => {
                return Err(DecodeError::violation(
                    "the field is repeated, and its value is not",
                ));
            }
            _ => self.record(&field, value, &mut records)?,
        };
        Ok(Some(Written {
            field,
            records,
            is_zero,
        }))
    }

    /// Writes one value with its tag, and says whether it is a zero.
    fn record(
        self,
        field: &FieldDescriptor,
        value: Node<'_>,
        out: &mut Vec<u8>,
    ) -> Result<bool, DecodeError> {
        match field.kind() {
            Kind::Message(of) if value.kind() == json::Kind::Object => {
                put_message(field, &join(self.fields(&of, value.members())?)?, out);
                Ok(false)
            }
            kind => {
                encode_key(field.number(), wire_type(field), out);
                let start = out.len();
                scalar(&kind, value, out).ok_or_else(|| unfit(field))?;
                Ok(out.iter().skip(start).all(|byte| *byte == 0))
            }
        }
    }

    fn entry(
        self,
        of: &MessageDescriptor,
        (key, value): (Node<'_>, Node<'_>),
    ) -> Result<Vec<u8>, DecodeError> {
        let (keys, mut out) = (of.map_entry_key_field(), Vec::new());
        if keys.kind() == Kind::String {
            self.record(&keys, key, &mut out)?;
        } else {
            let text = key.as_bytes().unwrap_or_default();
            let unquoted = json::scan(&text).map_err(|_| unfit(&keys))?;
            self.record(&keys, unquoted.root(), &mut out)?;
        }
        self.record(&of.map_entry_value_field(), value, &mut out)?;
        Ok(out)
    }
}

fn unfit(field: &FieldDescriptor) -> DecodeError {
    DecodeError::violation(format!("the value is no {}", type_name(field)))
}

/// The fields as one message, in the order of their numbers.
pub(super) fn join(mut fields: Vec<Written>) -> Result<Vec<u8>, DecodeError> {
    fields.retain(|it| !it.is_zero || it.field.supports_presence());
    // A field without presence cannot say that it is not set, so its zero gives way in a oneof.
    fields.sort_by_key(|it| it.is_zero);
    let (mut chosen, mut clash) = (HashSet::new(), None);
    fields.retain(|it| {
        let oneof = it.field.field_descriptor_proto().oneof_index;
        let is_first = oneof.is_none_or(|oneof| chosen.insert(oneof));
        if !is_first && !it.is_zero {
            clash = Some(it.field.clone());
        }
        is_first
    });
    if let Some(field) = clash {
        return Err(
            DecodeError::violation("another field of its oneof has a value too")
                .within(field.name()),
        );
    }
    fields.sort_by_key(|it| it.field.number());
    Ok(fields.into_iter().flat_map(|it| it.records).collect())
}

/// Writes a message, a group or packed values, with the field's tag.
pub(super) fn put_message(field: &FieldDescriptor, payload: &[u8], out: &mut Vec<u8>) {
    if field.is_group() {
        encode_key(field.number(), WireType::StartGroup, out);
        out.extend(payload);
        encode_key(field.number(), WireType::EndGroup, out);
    } else {
        encode_key(field.number(), WireType::LengthDelimited, out);
        put_bytes(payload, out);
    }
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    encode_varint(bytes.len() as u64, out);
    out.extend(bytes);
}

fn scalar(kind: &Kind, value: Node<'_>, out: &mut Vec<u8>) -> Option<()> {
    let integer = || {
        read_integer::<i128>(value).filter(|it| range(kind).is_some_and(|range| range.contains(it)))
    };
    match kind {
        Kind::String => put_bytes(&value.as_bytes()?, out),
        Kind::Bytes => put_bytes(&STANDARD.decode(value.as_bytes()?).ok()?, out),
        Kind::Float => out.extend(read_float::<f32>(value)?.to_le_bytes()),
        Kind::Double => out.extend(read_float::<f64>(value)?.to_le_bytes()),
        Kind::Bool => out.push(value.as_bool()?.into()),
        Kind::Enum(of) => {
            // A number that the source has no name for must not take on a meaning of the target's.
            let number = match value.as_str() {
                Some(name) => of.get_value_by_name(&name)?.number(),
                None => Some(integer()? as i32).filter(|it| of.get_value(*it).is_none())?,
            };
            encode_varint(i64::from(number).cast_unsigned(), out);
        }
        Kind::Fixed32 | Kind::Sfixed32 => out.extend((integer()? as u32).to_le_bytes()),
        Kind::Fixed64 | Kind::Sfixed64 => out.extend((integer()? as u64).to_le_bytes()),
        Kind::Sint32 | Kind::Sint64 => {
            let signed = integer()? as i64;
            encode_varint(((signed << 1) ^ (signed >> 63)).cast_unsigned(), out);
        }
        _ => encode_varint(integer()? as u64, out),
    }
    Some(())
}
