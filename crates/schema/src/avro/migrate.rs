//! Migrates an Avro body, bytes to bytes. The main type is [`Migration`].
//!
//! A field that is kept or only named goes through schema resolution, so its bytes and the branches
//! of its unions stay. Only a computed value passes through JSON.

use std::sync::Arc;

use super::model::{Field, Shape, TypeId, Types};
use super::wire::{Reader, put_long};
use super::{Avro, Cast, decode, defaults, encode};
use crate::cast::{Fields, Flaw, Sets, Target};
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

/// A field of the source: the positions that lead to it, and its type.
type Place = (Vec<usize>, TypeId);

struct Planner<'a> {
    from: &'a Arc<Avro>,
    to: &'a Arc<Avro>,
    sets: &'a Sets,
    defaults: defaults::Encoder<'a>,
    flaws: &'a mut Vec<Flaw>,
}

impl Planner<'_> {
    fn child(&self, (path, of): &Place, name: &str) -> Option<Place> {
        let mut fields = self.from.types.fields(*of)?.iter().enumerate();
        let (at, field) = fields.find(|(_, field)| field.name == name)?;
        Some(([path.as_slice(), &[at]].concat(), field.of))
    }

    fn record(
        &mut self,
        source: Option<&Place>,
        of: TypeId,
        assigned: &Fields,
    ) -> Result<Vec<Slot>, String> {
        let to = self.to;
        let fields = to
            .types
            .fields(of)
            .ok_or("only a record's fields can be set, and not a union's")?;
        let slot = |field: &Field| {
            let mut names = [&field.name].into_iter().chain(&field.aliases);
            let kept = names.find_map(|name| self.child(source?, name));
            self.slot(field, kept, assigned.get(&field.name))
        };
        fields.iter().map(slot).collect()
    }

    fn slot(
        &mut self,
        field: &Field,
        kept: Option<Place>,
        assigned: Option<&Target>,
    ) -> Result<Slot, String> {
        let (of, branch) = self.to.types.without_null(field.of);
        let source = match (assigned, kept) {
            (None, None) => Source::Nothing,
            (None, Some(place)) => (self.copy(place, of, &field.name)).map_err(|cause| {
                format!(
                    "`{}` cannot be kept, so `set` must give it: {cause}",
                    field.name
                )
            })?,
            (Some(Target::Parent(inner)), kept) => {
                Source::Record(self.record(kept.as_ref(), of, inner)?)
            }
            (Some(&Target::Set(set)), _) => {
                let root = (Vec::new(), self.from.root);
                let named = self.sets.named(set);
                let place = named
                    .and_then(|path| path.iter().try_fold(root, |at, name| self.child(&at, name)));
                // Resolution only widens. A narrower type takes the value if that fits.
                let copied = place.and_then(|place| self.copy(place, of, &field.name).ok());
                copied.unwrap_or(Source::Computed { set, of })
            }
        };
        let fallback = match (self.to.types.null_branch(field.of), &field.default, &source) {
            (None, Some(default), _) | (_, Some(default), Source::Nothing) => {
                Some(self.defaults.encode(field.of, default)?)
            }
            (Some(null), ..) => Some(with_branch(Some(null), Vec::new())),
            (None, None, _) => None,
        };
        Ok(Slot {
            name: field.name.clone(),
            source,
            branch,
            fallback,
        })
    }

    fn copy(&mut self, (path, written): Place, read: TypeId, name: &str) -> Result<Source, String> {
        let written = self.from.types.without_null(written).0;
        let cast = Cast::of_value(self.from, self.to, (written, read))?;
        let risks = cast
            .risks()
            .iter()
            .map(|risk| format!("in `{name}`, {risk}"));
        self.flaws
            .extend(risks.map(|risk| Flaw::warning(None, risk)));
        Ok(Source::Field(path, cast))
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
    pub(crate) fn plan(
        from: &Arc<Avro>,
        to: &Arc<Avro>,
        sets: &Sets,
        flaws: &mut Vec<Flaw>,
    ) -> Result<Self, String> {
        if [from, to]
            .iter()
            .any(|it| !matches!(it.types.get(it.root).shape, Shape::Record(_)))
        {
            return Err("both Avro schemas must be records".to_owned());
        }
        let mut planner = Planner {
            from,
            to,
            sets,
            defaults: defaults::Encoder::new(&to.types),
            flaws,
        };
        Ok(Self {
            slots: planner.record(Some(&(Vec::new(), from.root)), to.root, &sets.root)?,
            from: from.clone(),
            to: to.clone(),
        })
    }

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
        for (slot, value) in slots.iter().zip(&values) {
            let lacking = || DecodeError::violation("the field has no value").within(&slot.name);
            out.extend(
                value
                    .as_ref()
                    .or(slot.fallback.as_ref())
                    .ok_or_else(lacking)?,
            );
        }
        Ok(Some(out))
    }

    fn value(&mut self, slot: &Slot) -> Result<Option<Vec<u8>>, DecodeError> {
        let value = match &slot.source {
            Source::Nothing => Ok(None),
            Source::Record(slots) => self.record(slots, slot.fallback.is_none()),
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
