//! Masks a Protobuf message by writing it again as a consumer's parser would see it.
//!
//! A field that the schema does not declare may be a masked field of a later minor, so it is left
//! out at every depth. So is a value that a later one on the wire replaces.

use gts_gateway_event::Mask;
use prost::encoding::{WireType, encode_key, encode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::Protobuf;
use super::gather::{Parts, Records, gather, key_text};
use super::wire::{Record, deeper, integer, range, wire_type};
use crate::language::cursor::{Cursor, DecodeError};
use crate::language::growth::{TOO_LARGE, cast_limit};
use crate::mask::{Masker, Step, Steps};

impl Protobuf {
    pub(crate) fn mask(
        &self,
        steps: &Steps,
        masker: &Masker,
        body: &[u8],
    ) -> Result<Vec<u8>, DecodeError> {
        let mut walk = Walk {
            steps,
            masker,
            room: cast_limit(body.len()),
        };
        walk.message(
            &self.message,
            Parts::One(Cursor::new(body)),
            Some(steps.root()),
            0,
        )
    }
}

/// The size of an integer type's hash.
pub(super) fn integer_bits(kind: &Kind) -> Option<u32> {
    let range = range(kind).filter(|_| !matches!(kind, Kind::Bool | Kind::Enum(_)))?;
    let is_narrow = *range.end() <= u32::MAX.into();
    Some(if is_narrow {
        Masker::NARROW
    } else {
        Masker::WIDE
    })
}

struct Walk<'a> {
    steps: &'a Steps,
    masker: &'a Masker,
    /// How many more bytes masked values may take.
    room: usize,
}

impl Walk<'_> {
    /// The message that `parts` merge into.
    fn message(
        &mut self,
        of: &MessageDescriptor,
        parts: Parts<'_>,
        step: Option<&Step>,
        depth: usize,
    ) -> Result<Vec<u8>, DecodeError> {
        let (steps, mut out) = (self.steps, Vec::new());
        for (number, records) in gather(of, parts)?.iter() {
            let Some(field) = of.get_field(number) else {
                continue;
            };
            let step = step.and_then(|step| steps.member(step, field.name()));
            let is_masked = step.is_some_and(|step| step.mask.is_some());
            match field.kind() {
                Kind::Message(_) if field.is_map() && is_masked => {}
                Kind::Message(entry) if field.is_map() => {
                    for record in records.iter() {
                        if let Some(entry) = self.entry(&entry, record, step, deeper(depth)?)? {
                            put(&field, &entry, &mut out);
                        }
                    }
                }
                _ if !field.is_list() => self.single(&field, records, step, depth, &mut out)?,
                _ if is_masked && !step.is_some_and(Step::masks_items) => {}
                _ => self.list(&field, records, step, depth, &mut out)?,
            }
        }
        Ok(out)
    }

    fn single(
        &mut self,
        field: &FieldDescriptor,
        records: Records<'_>,
        step: Option<&Step>,
        depth: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), DecodeError> {
        let is_dropped = step.is_some_and(Step::is_dropped);
        let value = match self.value(&field.kind(), Parts::Merged(records), step, depth)? {
            Some(value) => value,
            // A member of a oneof says which case it is, so only `drop` leaves it out.
            None if field.is_required() || (!is_dropped && is_in_oneof(field)) => {
                self.empty(&field.kind(), depth)?
            }
            None => return Ok(()),
        };
        put(field, &value, out);
        Ok(())
    }

    fn list(
        &mut self,
        field: &FieldDescriptor,
        records: Records<'_>,
        step: Option<&Step>,
        depth: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), DecodeError> {
        let (steps, kind, mut index) = (self.steps, field.kind(), 0);
        for record in records.iter() {
            let (is_packed, mut packed) = (record.wire != wire_type(field), Vec::new());
            record.values(field, |payload| {
                let step = step.and_then(|step| steps.item(step, index));
                index += 1;
                if step.is_some_and(Step::is_dropped) {
                    return Ok(());
                }
                let value = self.value(&kind, Parts::One(payload), step, depth)?;
                let value = value.map_or_else(|| self.empty(&kind, depth), Ok)?;
                match is_packed {
                    true => packed.extend(value),
                    false => put(field, &value, out),
                }
                Ok(())
            })?;
            if !packed.is_empty() {
                put_record(record.number, WireType::LengthDelimited, &packed, out);
            }
        }
        Ok(())
    }

    /// One entry of a map, unless it is dropped.
    fn entry(
        &mut self,
        of: &MessageDescriptor,
        record: Record<'_>,
        map: Option<&Step>,
        depth: usize,
    ) -> Result<Option<Vec<u8>>, DecodeError> {
        let (steps, fields, mut out) = (
            self.steps,
            gather(of, Parts::One(record.payload))?,
            Vec::new(),
        );
        let (keys, values) = (of.map_entry_key_field(), of.map_entry_value_field());
        let key = fields.get(1).last();
        let name = key_text(&keys.kind(), key)?;
        let step = map.and_then(|map| steps.member(map, &name));
        if step.is_some_and(Step::is_dropped) {
            return Ok(None);
        }
        if let Some(key) = key {
            put(&keys, key.payload.rest(), &mut out);
        }
        let records = fields.get(2);
        if !records.is_empty() {
            let value = self.value(&values.kind(), Parts::Merged(records), step, depth)?;
            let value = value.map_or_else(|| self.empty(&values.kind(), depth), Ok)?;
            put(&values, &value, &mut out);
        }
        Ok(Some(out))
    }

    /// The payload of one value, or `None` if it is masked and its type has no masked form.
    fn value(
        &mut self,
        kind: &Kind,
        parts: Parts<'_>,
        step: Option<&Step>,
        depth: usize,
    ) -> Result<Option<Vec<u8>>, DecodeError> {
        match (kind, step.and_then(|step| step.mask), parts.last()) {
            (_, Some(Mask::Drop), _) | (_, _, None) => Ok(None),
            (Kind::Message(of), None, _) => self.message(of, parts, step, deeper(depth)?).map(Some),
            (Kind::Message(of), Some(with), _) => self.wrapper(of, parts, with),
            (_, None, Some(last)) => Ok(Some(last.rest().to_vec())),
            (_, Some(with), Some(last)) => self.scalar(kind, last, with),
        }
    }

    /// Masks one of Google's wrappers, such as `StringValue`, as the scalar that it holds.
    fn wrapper(
        &mut self,
        of: &MessageDescriptor,
        parts: Parts<'_>,
        with: Mask,
    ) -> Result<Option<Vec<u8>>, DecodeError> {
        let is_wrapper = of.parent_file().name() == "google/protobuf/wrappers.proto";
        let Some(field) = of.get_field(1).filter(|_| is_wrapper) else {
            return Ok(None);
        };
        let fields = gather(of, parts)?;
        let Some(last) = fields.get(1).last() else {
            return Ok(None);
        };
        Ok(self
            .scalar(&field.kind(), last.payload, with)?
            .map(|value| {
                let mut out = Vec::new();
                put(&field, &value, &mut out);
                out
            }))
    }

    fn scalar(
        &mut self,
        kind: &Kind,
        clear: Cursor<'_>,
        with: Mask,
    ) -> Result<Option<Vec<u8>>, DecodeError> {
        let masked = match kind {
            Kind::String => {
                let mut text = Vec::new();
                self.masker.text(with, clear.rest(), &mut text);
                Some(text)
            }
            Kind::Bytes => self.masker.digest(with, clear.rest()).map(Vec::from),
            _ if let Some(bits) = integer_bits(kind) => {
                let masked = self.masker.integer(with, integer(kind, clear)?, bits);
                masked.map(|masked| number(kind, masked))
            }
            _ => None,
        };
        self.spend(masked.as_ref().map_or(0, Vec::len))?;
        Ok(masked)
    }

    /// The payload of a type's empty value. That of a message has only its required fields.
    fn empty(&mut self, kind: &Kind, depth: usize) -> Result<Vec<u8>, DecodeError> {
        self.spend(2)?;
        Ok(match kind {
            Kind::String | Kind::Bytes => Vec::new(),
            Kind::Enum(of) => number(kind, of.default_value().number().into()),
            Kind::Message(of) => {
                let mut out = Vec::new();
                for field in of.fields().filter(FieldDescriptor::is_required) {
                    put(
                        &field,
                        &self.empty(&field.kind(), deeper(depth)?)?,
                        &mut out,
                    );
                }
                out
            }
            _ => number(kind, 0),
        })
    }

    fn spend(&mut self, bytes: usize) -> Result<(), DecodeError> {
        let room = self.room.checked_sub(bytes);
        self.room = room.ok_or_else(|| DecodeError::violation(TOO_LARGE))?;
        Ok(())
    }
}

fn is_in_oneof(field: &FieldDescriptor) -> bool {
    field.containing_oneof().is_some() && !field.field_descriptor_proto().proto3_optional()
}

/// The payload of an integer, or of a zero of any other number.
fn number(kind: &Kind, value: i64) -> Vec<u8> {
    let mut out = Vec::new();
    match (kind, kind.wire_type()) {
        (_, WireType::ThirtyTwoBit) => out.extend((value as i32).to_le_bytes()),
        (_, WireType::SixtyFourBit) => out.extend(value.to_le_bytes()),
        (Kind::Sint32 | Kind::Sint64, _) => encode_varint(value.cast_unsigned() << 1, &mut out),
        _ => encode_varint(value.cast_unsigned(), &mut out),
    }
    out
}

fn put(field: &FieldDescriptor, payload: &[u8], out: &mut Vec<u8>) {
    put_record(field.number(), wire_type(field), payload, out);
}

fn put_record(number: u32, wire: WireType, payload: &[u8], out: &mut Vec<u8>) {
    encode_key(number, wire, out);
    if wire == WireType::LengthDelimited {
        encode_varint(payload.len() as u64, out);
    }
    out.extend_from_slice(payload);
    if wire == WireType::StartGroup {
        encode_key(number, WireType::EndGroup, out);
    }
}
