//! The messages of a schema as flat tables, which accept a valid body in one quick pass: [`Layout`].
//!
//! It only ever says yes or "not sure". The walk by descriptors decides the rest, and explains it.

use std::collections::HashMap;

use prost::encoding::WireType;
use prost_reflect::{DescriptorPool, FieldDescriptor, Kind, MessageDescriptor};

use super::decode::is_closed;
use super::wire::{MAX_DEPTH, MAX_FIELD_NUMBER, wire_type};

/// One table for each message, in the pool's order.
#[derive(Debug)]
pub(super) struct Layout(Vec<Message>);

#[derive(Debug)]
struct Message {
    /// The fields with low numbers, by number.
    dense: Vec<Option<Field>>,
    /// The others, sorted by number.
    sparse: Vec<(u64, Field)>,
    /// A bit for each field that must be there. `None` if there are too many.
    required: Option<u64>,
    is_map_entry: bool,
}

#[derive(Debug, Clone)]
struct Field {
    wire: WireType,
    is_list: bool,
    /// Its bit of [`Message::required`], or 0.
    required: u64,
    value: Value,
}

/// What a value must be, beyond its wire type.
#[derive(Debug, Clone)]
enum Value {
    Any,
    AtMost(u64),
    Int32,
    /// Sorted.
    OneOf(Box<[i64]>),
    Text,
    Message(usize),
}

impl Layout {
    pub(super) fn of(pool: &DescriptorPool) -> Self {
        let messages: Vec<_> = pool.all_messages().collect();
        let names = messages.iter().map(MessageDescriptor::full_name);
        let positions: HashMap<_, _> = names.zip(0..).collect();
        let tables = messages.iter().map(|it| Message::of(it, &positions));
        Self(tables.collect())
    }

    /// Whether `body` is certainly valid for the message at `position`.
    pub(super) fn accepts(&self, position: usize, is_closed: bool, body: &[u8]) -> bool {
        self.message(position, is_closed, body, 0).is_some()
    }

    fn message(&self, at: usize, is_closed: bool, mut rest: &[u8], depth: usize) -> Option<()> {
        let (message, mut seen) = (self.0.get(at)?, 0);
        while !rest.is_empty() {
            let tag = varint(&mut rest)?;
            let wire = WireType::try_from(tag & 7).ok()?;
            let Some(field) = message.field(tag >> 3) else {
                let is_open = !is_closed && !message.is_map_entry;
                (is_open && (1..=MAX_FIELD_NUMBER).contains(&(tag >> 3))).then_some(())?;
                Value::Any.read(wire, &mut rest)?;
                continue;
            };
            seen |= field.required;
            match (&field.value, wire == field.wire, wire) {
                (Value::Message(inner), true, WireType::LengthDelimited) if depth < MAX_DEPTH => {
                    self.message(*inner, is_closed, delimited(&mut rest)?, depth + 1)?;
                }
                (value, true, _) => value.read(wire, &mut rest)?,
                (value, false, WireType::LengthDelimited)
                    if field.is_list && field.wire != WireType::StartGroup =>
                {
                    let mut packed = delimited(&mut rest)?;
                    while !packed.is_empty() {
                        value.read(field.wire, &mut packed)?;
                    }
                }
                _ => return None,
            }
        }
        (Some(seen) == message.required).then_some(())
    }
}

impl Message {
    fn of(message: &MessageDescriptor, positions: &HashMap<&str, usize>) -> Self {
        let highest = message.fields().map(|it| it.number() as usize).max();
        let slots = highest.unwrap_or(0).min(2 * message.fields().len() + 16) + 1;
        let (mut dense, mut sparse, mut count) = (vec![None; slots], Vec::new(), 0);
        for descriptor in message.fields() {
            // An entry without its value has an empty message, which may lack a required field.
            let is_required = descriptor.is_required()
                || (message.is_map_entry() && descriptor.kind().as_message().is_some());
            let field = Field {
                wire: wire_type(&descriptor),
                is_list: descriptor.is_list(),
                required: u64::from(is_required).unbounded_shl(count),
                value: Value::of(&descriptor, positions),
            };
            count += u32::from(is_required);
            match dense.get_mut(descriptor.number() as usize) {
                Some(slot) => *slot = Some(field),
                None => sparse.push((descriptor.number().into(), field)),
            }
        }
        sparse.sort_by_key(|(number, _)| *number);
        Self {
            dense,
            sparse,
            required: 1_u64.checked_shl(count).map(|next| next - 1),
            is_map_entry: message.is_map_entry(),
        }
    }

    #[inline]
    fn field(&self, number: u64) -> Option<&Field> {
        match self.dense.get(usize::try_from(number).ok()?) {
            Some(slot) => slot.as_ref(),
            None => {
                let at = self.sparse.binary_search_by_key(&number, |(it, _)| *it);
                Some(&self.sparse.get(at.ok()?)?.1)
            }
        }
    }
}

impl Value {
    fn of(field: &FieldDescriptor, positions: &HashMap<&str, usize>) -> Self {
        match field.kind() {
            Kind::Bool => Self::AtMost(1),
            Kind::Uint32 | Kind::Sint32 => Self::AtMost(u32::MAX.into()),
            // Each field has its own list, so a long one is left to the walk by descriptors.
            Kind::Enum(of) if is_closed(&of) => {
                let mut numbers: Vec<i64> = (of.values().take(MAX_ENUM_VALUES))
                    .map(|value| value.number().into())
                    .collect();
                numbers.sort_unstable();
                Self::OneOf(numbers.into())
            }
            Kind::Int32 | Kind::Enum(_) => Self::Int32,
            Kind::String => Self::Text,
            Kind::Message(of) => {
                Self::Message(positions.get(of.full_name()).copied().unwrap_or(usize::MAX))
            }
            _ => Self::Any,
        }
    }

    /// Reads one value that is neither a message nor a group.
    #[inline(always)]
    fn read(&self, wire: WireType, rest: &mut &[u8]) -> Option<()> {
        let is_valid = match (wire, self) {
            (WireType::Varint, Self::AtMost(most)) => varint(rest)? <= *most,
            (WireType::Varint, Self::Int32) => i32::try_from(varint(rest)?.cast_signed()).is_ok(),
            (WireType::Varint, Self::OneOf(numbers)) => {
                numbers.binary_search(&varint(rest)?.cast_signed()).is_ok()
            }
            (WireType::Varint, _) => varint(rest).is_some(),
            (WireType::ThirtyTwoBit, _) => rest.split_off(..4).is_some(),
            (WireType::SixtyFourBit, _) => rest.split_off(..8).is_some(),
            (WireType::LengthDelimited, Self::Text) => {
                let text = delimited(rest)?;
                text.is_ascii() || str::from_utf8(text).is_ok()
            }
            (WireType::LengthDelimited, Self::Any) => delimited(rest).is_some(),
            _ => false,
        };
        is_valid.then_some(())
    }
}

const MAX_ENUM_VALUES: usize = 256;

#[inline(always)]
fn varint(rest: &mut &[u8]) -> Option<u64> {
    match *rest {
        [byte @ ..0x80, after @ ..] => {
            *rest = after;
            Some((*byte).into())
        }
        _ => prost::encoding::decode_varint(rest).ok(),
    }
}

#[inline(always)]
fn delimited<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(varint(rest)?).ok()?;
    rest.split_off(..length)
}
