//! The Protobuf wire format: a message is a run of [`Record`]s, read without a schema.

use prost::encoding::WireType;
use prost_reflect::{FieldDescriptor, Kind};

use crate::language::cursor::{Cursor, DecodeError, unzigzag};

/// The recursion limit of Google's parsers. Consumers cannot read a deeper message.
pub(super) const MAX_DEPTH: usize = 100;
pub(super) const MAX_FIELD_NUMBER: u64 = (1 << 29) - 1;

/// One occurrence of a field.
#[derive(Debug, Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) number: u32,
    pub(super) wire: WireType,
    /// The value, less its tag, length prefix or group markers.
    pub(super) payload: Cursor<'a>,
}

pub(super) fn deeper(depth: usize) -> Result<usize, DecodeError> {
    if depth >= MAX_DEPTH {
        return Err(DecodeError::malformed(format!(
            "nested over {MAX_DEPTH} deep"
        )));
    }
    Ok(depth + 1)
}

impl<'a> Record<'a> {
    /// The next record of a message, or `None` at its end.
    pub(super) fn next(cursor: &mut Cursor<'a>, depth: usize) -> Result<Option<Self>, DecodeError> {
        if cursor.rest().is_empty() {
            return Ok(None);
        }
        let (number, wire) = tag(cursor)?;
        Self::value(number, wire, cursor, depth).map(Some)
    }

    fn value(
        number: u32,
        wire: WireType,
        cursor: &mut Cursor<'a>,
        depth: usize,
    ) -> Result<Self, DecodeError> {
        let start = *cursor;
        let payload = match wire {
            WireType::Varint => cursor.varint().map(|_| start.until(cursor))?,
            WireType::SixtyFourBit => cursor.array::<8>().map(|_| start.until(cursor))?,
            WireType::ThirtyTwoBit => cursor.array::<4>().map(|_| start.until(cursor))?,
            WireType::LengthDelimited => {
                let length = cursor.varint()?;
                cursor.take(length)?
            }
            WireType::StartGroup => loop {
                let end = *cursor;
                match tag(cursor)? {
                    (closed, WireType::EndGroup) if closed == number => break start.until(&end),
                    (inner, wire) => Self::value(inner, wire, cursor, deeper(depth)?)?,
                };
            },
            WireType::EndGroup => {
                let at = cursor.offset();
                return Err(DecodeError::malformed(format!(
                    "a group that was not started ends at byte {at}"
                )));
            }
        };
        Ok(Self {
            number,
            wire,
            payload,
        })
    }

    /// Calls `visit` on each value of `field` in this record: several, if it is packed.
    pub(super) fn values(
        self,
        field: &FieldDescriptor,
        mut visit: impl FnMut(Cursor<'a>) -> Result<(), DecodeError>,
    ) -> Result<(), DecodeError> {
        let wire = wire_type(field);
        if self.wire == wire {
            return visit(self.payload);
        }
        if self.wire != WireType::LengthDelimited || !field.is_list() || field.is_group() {
            return Err(DecodeError::violation(format!(
                "field {} has wire type {}, but {} needs wire type {}",
                self.number,
                self.wire as u8,
                type_name(field),
                wire as u8
            )));
        }
        let mut packed = self.payload;
        while !packed.rest().is_empty() {
            visit(Self::value(self.number, wire, &mut packed, 0)?.payload)?;
        }
        Ok(())
    }
}

fn tag(cursor: &mut Cursor<'_>) -> Result<(u32, WireType), DecodeError> {
    let (at, tag) = (cursor.offset(), cursor.varint()?);
    match (tag >> 3, WireType::try_from(tag & 7)) {
        (number @ 1..=MAX_FIELD_NUMBER, Ok(wire)) => Ok((number as u32, wire)),
        (number, _) => Err(DecodeError::malformed(format!(
            "trailing or damaged bytes: byte {at} starts no field (number {number}, wire type {})",
            tag & 7
        ))),
    }
}

pub(super) fn wire_type(field: &FieldDescriptor) -> WireType {
    if field.is_group() {
        WireType::StartGroup
    } else {
        field.kind().wire_type()
    }
}

pub(super) fn type_name(field: &FieldDescriptor) -> String {
    format!("{:?}", field.kind())
}

/// The value of an integer, a boolean or an enum. One that is too large for its type is refused:
/// a reader that cuts it short and one that does not would see different numbers.
pub(super) fn integer(kind: &Kind, mut payload: Cursor<'_>) -> Result<i128, DecodeError> {
    let value: i128 = match kind {
        Kind::Fixed32 => u32::from_le_bytes(payload.array()?).into(),
        Kind::Sfixed32 => i32::from_le_bytes(payload.array()?).into(),
        Kind::Fixed64 => u64::from_le_bytes(payload.array()?).into(),
        Kind::Sfixed64 => i64::from_le_bytes(payload.array()?).into(),
        Kind::Sint32 | Kind::Sint64 => unzigzag(payload.varint()?).into(),
        Kind::Uint32 | Kind::Uint64 | Kind::Bool => payload.varint()?.into(),
        _ => payload.varint()?.cast_signed().into(),
    };
    if range(kind).is_some_and(|range| range.contains(&value)) {
        Ok(value)
    } else {
        Err(DecodeError::violation(format!(
            "{value} does not fit {kind:?}"
        )))
    }
}

/// The values of a type that is an integer on the wire.
pub(super) fn range(kind: &Kind) -> Option<std::ops::RangeInclusive<i128>> {
    match kind {
        Kind::Bool => Some(0..=1),
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 | Kind::Enum(_) => {
            Some(i32::MIN.into()..=i32::MAX.into())
        }
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => Some(i64::MIN.into()..=i64::MAX.into()),
        Kind::Uint32 | Kind::Fixed32 => Some(0..=u32::MAX.into()),
        Kind::Uint64 | Kind::Fixed64 => Some(0..=u64::MAX.into()),
        Kind::Float | Kind::Double | Kind::String | Kind::Bytes | Kind::Message(_) => None,
    }
}

/// Whether two different types are in one of the language guide's groups. One wire type is not
/// enough where the bits mean something else, as for `int32` and `sint32`.
pub(super) fn reads_same_bits(one: &Kind, other: &Kind) -> bool {
    let group = |kind: &Kind| match kind {
        Kind::Int32 | Kind::Int64 | Kind::Uint32 | Kind::Uint64 | Kind::Bool | Kind::Enum(_) => {
            Some("varint")
        }
        Kind::Sint32 | Kind::Sint64 => Some("zigzag"),
        Kind::Fixed32 | Kind::Sfixed32 => Some("32 bits"),
        Kind::Fixed64 | Kind::Sfixed64 => Some("64 bits"),
        _ => None,
    };
    match (one, other) {
        (Kind::Bytes, Kind::String | Kind::Message(_))
        | (Kind::String | Kind::Message(_), Kind::Bytes) => true,
        _ => group(one).is_some() && group(one) == group(other),
    }
}
