//! Reads and writes a [`Message`] by its layout. The main type is [`Decoder`].

use bytes::{BufMut, Bytes};

use super::layout::{Kind, Layout};
use super::{Message, Value};
use crate::wire::{ProtocolError, Reader, Result, Writer, put_unsigned};

/// A message's version, and whether that one has compact lengths and tagged fields.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Version {
    pub(crate) number: i16,
    pub(crate) is_flexible: bool,
}

/// Decodes one message. It reserves no memory for a count that it has only been told.
pub(crate) struct Decoder<'a> {
    frame: &'a Bytes,
    reader: Reader<'a>,
    version: Version,
    /// How many more values it may make. A value takes far more memory than bytes in a frame.
    budget: usize,
}

impl<'a> Decoder<'a> {
    /// Decodes all of `bytes`, into at most `max_values` values.
    pub(crate) fn decode(
        bytes: &'a Bytes,
        layout: Layout,
        version: Version,
        max_values: usize,
    ) -> Result<Message> {
        let mut decoder = Self {
            frame: bytes,
            reader: Reader(bytes),
            version,
            budget: max_values,
        };
        // Brokers pass over bytes that follow a message, and some clients send a few.
        decoder.message(layout)
    }

    fn spend(&mut self, values: usize) -> Result<()> {
        let left = self.budget.checked_sub(values);
        self.budget = left.ok_or(ProtocolError::Malformed("the message has too many items"))?;
        Ok(())
    }

    fn message(&mut self, layout: Layout) -> Result<Message> {
        self.spend(layout.len() + 2)?;
        let mut values = Vec::with_capacity(layout.len());
        for field in layout {
            values.push(if field.is_in(self.version.number) {
                self.value(field.kind)?
            } else {
                Value::default_of(field)
            });
        }
        let mut tags = Vec::new();
        if has_tags(layout, self.version) {
            for _ in 0..self.reader.unsigned_varint()? {
                self.spend(1)?;
                let (tag, bytes) = self.reader.tag()?;
                tags.push((tag, self.frame.slice_ref(bytes)));
            }
        }
        Ok(Message {
            layout,
            values,
            tags,
        })
    }

    fn value(&mut self, kind: Kind) -> Result<Value> {
        let length = match kind {
            Kind::Int(1) => return Ok(Value::Int(self.reader.i8()?.into())),
            Kind::Int(2) => return Ok(Value::Int(self.reader.i16()?.into())),
            Kind::Int(4) => return Ok(Value::Int(self.reader.i32()?.into())),
            Kind::Int(_) => return Ok(Value::Int(self.reader.i64()?)),
            Kind::Nested(layout) => return Ok(Value::Array(vec![self.message(layout)?])),
            Kind::Uuid => 16,
            Kind::Rest => self.reader.0.len() as i64,
            _ if self.version.is_flexible => i64::from(self.reader.unsigned_varint()?) - 1,
            Kind::String => self.reader.i16()?.into(),
            Kind::Bytes | Kind::Array(_) | Kind::List(_) => self.reader.i32()?.into(),
        };
        match kind {
            _ if length == -1 => Ok(Value::Null),
            Kind::String if length > i16::MAX.into() => {
                Err(ProtocolError::Malformed("a string is too long"))
            }
            Kind::Array(layout) => {
                let items = (0..self.reader.count(length)?).map(|_| self.message(layout));
                items.collect::<Result<_>>().map(Value::Array)
            }
            Kind::List(kind) => {
                let count = self.reader.count(length)?;
                self.spend(count)?;
                let values = (0..count).map(|_| self.value(*kind));
                values.collect::<Result<_>>().map(Value::List)
            }
            _ => {
                let bytes = self.reader.nullable(length)?.unwrap_or_default();
                Ok(Value::Bytes(self.frame.slice_ref(bytes)))
            }
        }
    }
}

/// The unread rest of a message includes its tagged fields.
fn has_tags(layout: Layout, version: Version) -> bool {
    version.is_flexible && !matches!(layout.last().map(|field| field.kind), Some(Kind::Rest))
}

impl Message {
    pub(crate) fn encode(&self, version: Version, writer: &mut Writer) {
        for (field, value) in self.layout.iter().zip(&self.values) {
            if field.is_in(version.number) {
                value.encode(field.kind, version, writer);
            }
        }
        if has_tags(self.layout, version) {
            put_unsigned(&mut writer.out, self.tags.len() as u64);
            for (tag, bytes) in &self.tags {
                put_unsigned(&mut writer.out, (*tag).into());
                put_unsigned(&mut writer.out, bytes.len() as u64);
                writer.put_shared(bytes);
            }
        }
    }
}

impl Value {
    fn encode(&self, kind: Kind, version: Version, writer: &mut Writer) {
        let length = match self {
            Self::Null | Self::Int(_) => -1,
            Self::Bytes(bytes) => bytes.len() as i64,
            Self::Array(items) => items.len() as i64,
            Self::List(values) => values.len() as i64,
        };
        match kind {
            Kind::Int(_) | Kind::Uuid | Kind::Nested(_) | Kind::Rest => {}
            _ if version.is_flexible => put_unsigned(&mut writer.out, (length + 1) as u64),
            Kind::String => writer.out.put_i16(length as i16),
            Kind::Bytes | Kind::Array(_) | Kind::List(_) => writer.out.put_i32(length as i32),
        }
        match (self, kind) {
            (Self::Int(value), Kind::Int(size)) => writer.out.put_int(*value, size.into()),
            (Self::Bytes(bytes), _) => writer.put_shared(bytes),
            (Self::Array(items), _) => items.iter().for_each(|it| it.encode(version, writer)),
            (Self::List(values), Kind::List(kind)) => values
                .iter()
                .for_each(|value| value.encode(*kind, version, writer)),
            _ => {}
        }
    }
}
