//! Rewriting a body for another version of its schema, bytes to bytes: [`Cast`].

use std::sync::Arc;

use super::model::TypeId;
use super::resolve::{Resolution, Roots};
use super::steps::{Effect, Note, Origin, Step, StepId, Use};
use super::wire::{Reader, put_bytes, put_long};
use super::{Avro, decode};
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};
use crate::language::growth::{TOO_LARGE, cast_limit};

/// A planned cast from a writer's schema to a reader's.
#[derive(Debug)]
pub struct Cast {
    from: Arc<Avro>,
    to: Arc<Avro>,
    steps: Vec<Step>,
    risks: Vec<String>,
    /// Whether a value can come out under another name or as another symbol, unseen by any policy.
    converts: bool,
}

impl Cast {
    pub fn plan(from: &Arc<Avro>, to: &Arc<Avro>) -> Result<Self, String> {
        Self::resolved(from, to, Resolution::new(from, to, Roots::SameName)?)
    }

    /// Plans the cast of one value, for [`Self::convert`]. If it is a record, its name may change.
    pub(super) fn of_value(
        from: &Arc<Avro>,
        to: &Arc<Avro>,
        types: (TypeId, TypeId),
    ) -> Result<Self, String> {
        Self::resolved(
            from,
            to,
            Resolution::of_types(from, to, Roots::AnyName, types)?,
        )
    }

    /// Casts the bytes of one valid value.
    pub(super) fn convert(&self, value: Cursor<'_>) -> Result<Vec<u8>, DecodeError> {
        let limit = cast_limit(value.rest().len());
        let mut writer = Writer {
            cast: self,
            out: Vec::new(),
            limit,
            room: limit,
            filled: false,
        };
        writer.step(0, &mut Reader::new(value))?;
        Ok(writer.out)
    }

    fn resolved(from: &Arc<Avro>, to: &Arc<Avro>, resolution: Resolution) -> Result<Self, String> {
        let Resolution {
            steps,
            notes,
            risks: others,
        } = resolution;
        if let Some(note) = notes.iter().find(|note| note.effect == Effect::FailsAll) {
            return Err(note.describe());
        }
        let converts = notes.iter().any(|note| note.effect == Effect::Converted);
        let risks = notes
            .iter()
            .filter(|note| note.fails())
            .map(Note::describe)
            .chain(others)
            .collect();
        Ok(Self {
            from: Arc::clone(from),
            to: Arc::clone(to),
            steps,
            risks,
            converts,
        })
    }

    pub fn risks(&self) -> &[String] {
        &self.risks
    }

    pub fn apply(&self, body: &[u8]) -> Result<(Vec<u8>, bool), DecodeError> {
        let (framing, datum, _) = self.from.read(body, Attributes::disabled)?;
        let mut writer = Writer {
            cast: self,
            out: self.to.frames.header_after(framing)?,
            limit: cast_limit(body.len()),
            room: cast_limit(body.len()),
            filled: self.converts,
        };
        writer.step(0, &mut Reader::new(datum))?;
        self.to.read(&writer.out, Attributes::disabled)?;
        Ok((writer.out, writer.filled))
    }
}

struct Writer<'a> {
    cast: &'a Cast,
    out: Vec<u8>,
    /// The most bytes that `out` may hold.
    limit: usize,
    /// How many more bytes of defaults may be added. An empty default counts as one, to bound the work.
    room: usize,
    /// Whether the result holds a value that the producer did not write.
    filled: bool,
}

impl Writer<'_> {
    fn step(&mut self, id: StepId, reader: &mut Reader<'_>) -> Result<(), DecodeError> {
        let cast = self.cast;
        match cast
            .steps
            .get(id)
            .ok_or_else(|| DecodeError::violation("the cast has no step for this value"))?
        {
            Step::Copy(of) => {
                let start = reader.cursor;
                decode::value(&cast.from.types, *of, reader, &mut Attributes::disabled())?;
                self.out
                    .extend_from_slice(start.until(&reader.cursor).rest());
            }
            Step::IntegerToFloat => self.out.extend((reader.long()? as f32).to_le_bytes()),
            Step::IntegerToDouble => self.out.extend((reader.long()? as f64).to_le_bytes()),
            Step::FloatToDouble => self
                .out
                .extend(f64::from(f32::from_le_bytes(reader.cursor.array()?)).to_le_bytes()),
            Step::Enum(symbols) => {
                let index = reader
                    .pick(symbols, "enum symbol")?
                    .as_ref()
                    .map_err(DecodeError::violation)?;
                put_long(&mut self.out, *index as i64);
            }
            Step::Array(item) => self.blocks(*item, false, reader)?,
            Step::Map(value) => self.blocks(*value, true, reader)?,
            Step::FromUnion(branches) => {
                self.step(*reader.pick(branches, "union branch")?, reader)?
            }
            Step::IntoUnion(index, inner) => {
                put_long(&mut self.out, *index as i64);
                self.step(*inner, reader)?;
            }
            Step::Record { read, write } => {
                reader.nested(|reader| self.record(read, write, reader))?
            }
            Step::Fail(why) => return Err(DecodeError::violation(why)),
        }
        if self.out.len() > self.limit {
            return Err(DecodeError::violation(TOO_LARGE));
        }
        Ok(())
    }

    fn blocks(
        &mut self,
        item: StepId,
        keyed: bool,
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        reader.blocks(|reader, count| {
            if let Some(count) = count {
                put_long(&mut self.out, count.cast_signed());
            }
            if keyed {
                put_bytes(&mut self.out, reader.bytes()?.rest());
            }
            self.step(item, reader).map_err(|why| why.within("*"))
        })?;
        self.out.push(0);
        Ok(())
    }

    /// Converts the fields in the writer's order, then lays them out in the reader's.
    fn record(
        &mut self,
        read: &[(String, Use)],
        write: &[Origin],
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        let start = self.out.len();
        let mut spans = Vec::with_capacity(read.len());
        for (name, usage) in read {
            let from = self.out.len() - start;
            match usage {
                Use::Keep(step) => self.step(*step, reader),
                Use::Drop(of) => decode::value(
                    &self.cast.from.types,
                    *of,
                    reader,
                    &mut Attributes::disabled(),
                ),
            }
            .map_err(|why| why.within(name))?;
            spans.push(from..self.out.len() - start);
        }
        let converted = self.out.split_off(start);
        for origin in write {
            self.out.extend_from_slice(match origin {
                Origin::Written(at) => spans
                    .get(*at)
                    .and_then(|span| converted.get(span.clone()))
                    .unwrap_or_default(),
                Origin::Default(bytes) => {
                    self.room = self
                        .room
                        .checked_sub(bytes.len().max(1))
                        .ok_or_else(|| DecodeError::violation(TOO_LARGE))?;
                    self.filled = true;
                    bytes
                }
            });
        }
        Ok(())
    }
}
