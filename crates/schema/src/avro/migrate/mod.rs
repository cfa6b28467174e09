//! Migrates an Avro body, bytes to bytes. The main type is [`Migration`].
//!
//! A field that is kept or only named goes through schema resolution, so its bytes and the branches
//! of its unions stay. Only a computed value passes through JSON.

mod plan;

use std::sync::Arc;

use super::model::{Field, Shape, TypeId, Types};
use super::wire::{Reader, put_long};
use super::{Avro, Cast, decode, encode};
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};
use crate::language::growth::{TOO_LARGE, cast_limit};

/// The JSON of the assignment at a place, if it has a value.
type Values<'a> = &'a dyn Fn(usize) -> Result<Option<Vec<u8>>, String>;

#[derive(Debug)]
pub(crate) struct Migration {
    from: Arc<Avro>,
    to: Arc<Avro>,
    /// The fields of the target's root.
    slots: Vec<Slot>,
}

/// One field of the target.
#[derive(Debug)]
struct Slot {
    name: String,
    source: Source,
    /// The branch that a value takes, if the field is a union of null and one type.
    branch: Option<usize>,
    /// What is written if there is no value: null, or else the default.
    fallback: Option<Vec<u8>>,
}

#[derive(Debug)]
enum Source {
    Nothing,
    /// The source's field that these positions lead to.
    Field(Vec<usize>, Cast),
    Computed {
        set: usize,
        of: TypeId,
    },
    Record(Vec<Slot>),
}

impl Types {
    /// The other type of a union with null, and its place. Any other type stands for itself.
    fn without_null(&self, id: TypeId) -> (TypeId, Option<usize>) {
        match (&self.get(id).shape, self.null_branch(id)) {
            (Shape::Union(branches), Some(null)) => match (branches.as_slice(), null) {
                ([_, only], 0) => (*only, Some(1)),
                ([only, _], 1) => (*only, Some(0)),
                _ => (id, None),
            },
            _ => (id, None),
        }
    }

    fn null_branch(&self, id: TypeId) -> Option<usize> {
        let Shape::Union(branches) = &self.get(id).shape else {
            return None;
        };
        branches
            .iter()
            .position(|it| matches!(self.get(*it).shape, Shape::Null))
    }

    /// The fields of a record, or of a record that may be null.
    fn fields(&self, id: TypeId) -> Option<&[Field]> {
        match &self.get(self.without_null(id).0).shape {
            Shape::Record(fields) => Some(fields),
            _ => None,
        }
    }
}

fn with_branch(branch: Option<usize>, value: Vec<u8>) -> Vec<u8> {
    let Some(branch) = branch else {
        return value;
    };
    let mut out = Vec::with_capacity(value.len() + 1);
    put_long(&mut out, branch as i64);
    out.extend(value);
    out
}

impl Migration {
    pub(crate) fn apply(&self, body: &[u8], values: Values<'_>) -> Result<Vec<u8>, DecodeError> {
        let (framing, datum, _) = self.from.read(body, Attributes::disabled)?;
        let mut writer = Writer {
            migration: self,
            datum,
            root: self.split(self.from.root, datum)?,
            values,
            room: cast_limit(body.len()),
        };
        let mut out = self.to.frames.header_after(framing)?;
        out.extend(writer.record(&self.slots, true)?.unwrap_or_default());
        Ok(out)
    }

    /// The type and the bytes of each field of a record. A field that is null has none.
    fn split<'a>(
        &self,
        of: TypeId,
        record: Cursor<'a>,
    ) -> Result<Vec<Option<(TypeId, Cursor<'a>)>>, DecodeError> {
        let (types, mut reader) = (&self.from.types, Reader::new(record));
        let field = |field: &Field| {
            let (of, branch) = types.without_null(field.of);
            if let Some(branch) = branch
                && reader.long()? != branch as i64
            {
                return Ok(None);
            }
            let start = reader.cursor;
            decode::value(types, of, &mut reader, &mut Attributes::disabled())?;
            Ok(Some((of, start.until(&reader.cursor))))
        };
        types
            .fields(of)
            .unwrap_or_default()
            .iter()
            .map(field)
            .collect()
    }
}

struct Writer<'a> {
    migration: &'a Migration,
    datum: Cursor<'a>,
    root: Vec<Option<(TypeId, Cursor<'a>)>>,
    values: Values<'a>,
    /// How many more bytes the values may have.
    room: usize,
}

impl<'a> Writer<'a> {
    /// A record in which no field has a value is left out, unless it `is_needed`.
    fn record(&mut self, slots: &[Slot], is_needed: bool) -> Result<Option<Vec<u8>>, DecodeError> {
        let values: Vec<_> = slots
            .iter()
            .map(|slot| self.value(slot))
            .collect::<Result<_, _>>()?;
        if !is_needed && values.iter().all(Option::is_none) {
            return Ok(None);
        }
        let mut out = Vec::new();
        for (slot, value) in slots.iter().zip(values) {
            let bytes = match (value, &slot.fallback, &slot.source) {
                (Some(value), ..) => Ok(Some(value)),
                (None, None, Source::Record(inner)) => self.record(inner, true),
                (None, fallback, _) => Ok(fallback.clone()),
            };
            let bytes = bytes
                .and_then(|it| it.ok_or_else(|| DecodeError::violation("the field has no value")));
            out.extend(bytes.map_err(|why| why.within(&slot.name))?);
        }
        Ok(Some(out))
    }

    fn value(&mut self, slot: &Slot) -> Result<Option<Vec<u8>>, DecodeError> {
        let value = match &slot.source {
            Source::Nothing => Ok(None),
            Source::Record(slots) => self.record(slots, false),
            Source::Field(path, cast) => {
                let converted = self.find(path)?.map(|bytes| cast.convert(bytes));
                converted.transpose().and_then(|value| self.counted(value))
            }
            Source::Computed { set, of } => {
                let json = (self.values)(*set).map_err(DecodeError::violation)?;
                let json = json.filter(|json| json != b"null");
                let encoded = json.map(|json| encode::encode(&self.migration.to.types, *of, &json));
                encoded.transpose().and_then(|value| self.counted(value))
            }
        };
        let value = value.map_err(|why| why.within(&slot.name))?;
        Ok(value.map(|value| with_branch(slot.branch, value)))
    }

    fn counted(&mut self, value: Option<Vec<u8>>) -> Result<Option<Vec<u8>>, DecodeError> {
        let room = self.room.checked_sub(value.as_ref().map_or(0, Vec::len));
        self.room = room.ok_or_else(|| DecodeError::violation(TOO_LARGE))?;
        Ok(value)
    }

    /// The bytes of a field of the source, unless it or a record around it is null.
    fn find(&self, path: &[usize]) -> Result<Option<Cursor<'a>>, DecodeError> {
        let Some((first, rest)) = path.split_first() else {
            return Ok(Some(self.datum));
        };
        let mut found = self.root.get(*first).copied().flatten();
        for at in rest {
            let Some((of, record)) = found else { break };
            found = self
                .migration
                .split(of, record)?
                .get(*at)
                .copied()
                .flatten();
        }
        Ok(found.map(|(_, bytes)| bytes))
    }
}
