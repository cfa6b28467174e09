//! Rewriting a body for another version of its message: [`Cast`].

use std::collections::HashSet;

use prost::encoding::{WireType, encode_key, encode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::compare::Comparison;
use super::gather::{Parts, gather};
use super::wire::{Record, deeper, integer, range, reads_same_bits, type_name};
use super::{Protobuf, decode};
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};

/// Keeps the fields that both versions declare, at any depth, and drops the rest. A field that only
/// the target declares is dropped too: no policy has seen it.
#[derive(Debug)]
pub struct Cast {
    from: Protobuf,
    to: Protobuf,
    risks: Vec<String>,
}

impl Cast {
    pub fn plan(from: &Protobuf, to: &Protobuf) -> Result<Self, String> {
        let (from, to) = (from.clone(), to.clone());
        // What the target does not declare is dropped, so its being closed is no risk.
        let comparison = Comparison::of_minors(
            &from,
            &Protobuf {
                is_closed: false,
                ..to.clone()
            },
        )?;
        let breaking = comparison
            .differences
            .iter()
            .filter(|difference| !difference.backward);
        let mut risks: Vec<_> = breaking
            .map(|difference| format!("{}: {}", difference.path, difference.message))
            .collect();
        risks.extend(comparison.narrowed);
        Ok(Self { from, to, risks })
    }

    pub fn risks(&self) -> &[String] {
        &self.risks
    }

    pub fn apply(&self, body: &[u8]) -> Result<(Vec<u8>, bool), DecodeError> {
        let mut out = Vec::with_capacity(body.len());
        message(
            &self.from.message,
            &self.to.message,
            Cursor::new(body),
            0,
            &mut out,
        )?;
        decode::body(&self.to, &out, &mut Attributes::disabled())?;
        // Defaults are not on the wire: any field that the target adds or renames has one.
        Ok((out, true))
    }
}

fn message(
    from: &MessageDescriptor,
    to: &MessageDescriptor,
    mut cursor: Cursor<'_>,
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<(), DecodeError> {
    let live = gather(from, Parts::One(cursor))?;
    let mut oneofs = HashSet::new();
    for (number, _) in live.iter() {
        let oneof = to
            .get_field(number)
            .and_then(|field| field.field_descriptor_proto().oneof_index);
        if oneof.is_some_and(|oneof| !oneofs.insert(oneof)) {
            return Err(DecodeError::violation(format!(
                "field {number} shares a oneof of the target with another that is set"
            )));
        }
    }
    while let Some(record) = Record::next(&mut cursor, depth)? {
        let Some(written) = from.get_field(record.number) else {
            continue;
        };
        let kept = match (
            to.get_field(record.number),
            to.get_field_by_name(written.name()),
        ) {
            (_, Some(moved)) if moved.number() != record.number => Err(DecodeError::violation(
                format!("the target has this field under number {}", moved.number()),
            )),
            (Some(read), _) => match live.get(record.number) {
                records
                    if records
                        .get(0)
                        .is_some_and(|first| first.payload.offset() <= record.payload.offset()) =>
                {
                    field(&written, &read, record, records.len(), depth, out)
                }
                // A member of a oneof that a later member replaced must stay dropped.
                _ => Ok(()),
            },
            (None, _) => Ok(()),
        };
        kept.map_err(|why| why.within(written.name()))?;
    }
    Ok(())
}

fn field(
    written: &FieldDescriptor,
    read: &FieldDescriptor,
    record: Record<'_>,
    occurrences: usize,
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<(), DecodeError> {
    let is_many = |field: &FieldDescriptor| field.is_list() || field.is_map();
    if occurrences > 1 && is_many(written) != is_many(read) {
        return Err(DecodeError::violation(
            "the field occurs several times, and is repeated in only one version",
        ));
    }
    let (from, to) = (written.kind(), read.kind());
    let mut inner = Vec::new();
    let mut payload = record.payload.rest();
    match (&from, &to) {
        (Kind::Message(from), Kind::Message(to)) => {
            message(from, to, record.payload, deeper(depth)?, &mut inner)?;
            payload = &inner;
        }
        (Kind::Enum(from), Kind::Enum(to)) => record.values(written, |value| {
            let number = integer(&Kind::Int32, value)? as i32;
            let moved = from
                .get_value(number)
                .and_then(|it| to.get_value_by_name(it.name()));
            match moved.filter(|moved| moved.number() != number) {
                None => Ok(()),
                Some(moved) => Err(DecodeError::violation(format!(
                    "the target has {} under number {}",
                    moved.name(),
                    moved.number()
                ))),
            }
        })?,
        _ if from == to => {}
        _ if !reads_same_bits(&to, &from) => {
            return Err(DecodeError::violation(format!(
                "{} cannot be read as {}",
                type_name(written),
                type_name(read)
            )));
        }
        _ if range(&from).is_some() => {
            record.values(written, |value| match integer(&from, value)? {
                number if integer(&to, value).is_ok_and(|same| same == number) => Ok(()),
                number => Err(DecodeError::violation(format!(
                    "{number} does not fit {to:?}"
                ))),
            })?
        }
        _ => {}
    }
    encode_key(record.number, record.wire, out);
    if record.wire == WireType::LengthDelimited {
        encode_varint(payload.len() as u64, out);
    }
    out.extend_from_slice(payload);
    if record.wire == WireType::StartGroup {
        encode_key(record.number, WireType::EndGroup, out);
    }
    Ok(())
}
