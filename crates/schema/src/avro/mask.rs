//! Masks an Avro datum in one walk. What holds no masked value is copied.

use serde_json::Value;
use uuid::Uuid;

use super::defaults::Encoder;
use super::model::{Logical, Shape, Type, TypeId, Types};
use super::wire::{Reader, put_bytes, put_long};
use super::{Avro, decode};
use crate::language::MAX_DEPTH;
use crate::language::attributes::Attributes;
use crate::language::cursor::DecodeError;
use crate::language::growth::{TOO_LARGE, cast_limit};
use crate::mask::{Masker, NIL_UUID, Step, Steps};
use gts_gateway_event::Mask;

impl Avro {
    /// The masked body, in the frame that it came in.
    pub(crate) fn mask(
        &self,
        steps: &Steps,
        masker: &Masker,
        body: &[u8],
    ) -> Result<Vec<u8>, DecodeError> {
        let (_, datum, _) = self.read(body, Attributes::disabled)?;
        let mut walk = Walk {
            types: &self.types,
            steps,
            masker,
            out: body.get(..datum.offset()).unwrap_or_default().to_vec(),
            blanks: 0,
            limit: cast_limit(body.len()),
        };
        let reader = &mut Reader::new(datum);
        match self.types.get(self.root).shape {
            Shape::Record(_) => walk.parts(self.root, steps.root(), reader)?,
            _ => walk.value(self.root, Some(steps.root()), None, reader)?,
        }
        Ok(walk.out)
    }
}

struct Walk<'a> {
    types: &'a Types,
    steps: &'a Steps,
    masker: &'a Masker,
    out: Vec<u8>,
    /// How many empty values were written. Some take no bytes.
    blanks: usize,
    limit: usize,
}

impl Walk<'_> {
    fn verify_size(&self, more: u64) -> Result<(), DecodeError> {
        if more.saturating_add(self.out.len().max(self.blanks) as u64) > self.limit as u64 {
            return Err(DecodeError::violation(TOO_LARGE));
        }
        Ok(())
    }

    /// Reads a value, and returns its bytes.
    fn skip<'b>(&self, id: TypeId, reader: &mut Reader<'b>) -> Result<&'b [u8], DecodeError> {
        let start = reader.cursor;
        decode::value(self.types, id, reader, &mut Attributes::disabled())?;
        Ok(start.until(&reader.cursor).rest())
    }

    /// `default` is that of the value's field.
    fn value(
        &mut self,
        id: TypeId,
        step: Option<&Step>,
        default: Option<&Value>,
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        match (step, step.and_then(|step| step.mask)) {
            (None, _) => self.out.extend_from_slice(self.skip(id, reader)?),
            (Some(step), None) => self.parts(id, step, reader)?,
            (Some(step), Some(with)) => {
                let (start, written) = (reader.cursor, self.out.len());
                if !self.replace(id, step, with, reader)? {
                    self.out.truncate(written);
                    reader.cursor = start;
                    self.skip(id, reader)?;
                    self.blank(id, default, 0)?;
                }
            }
        }
        self.verify_size(0)
    }

    /// Copies the index of a union's branch, and returns the branch.
    fn branch(&mut self, of: &[TypeId], reader: &mut Reader<'_>) -> Result<TypeId, DecodeError> {
        let start = reader.cursor;
        let branch = *reader.pick(of, "union branch")?;
        self.out.extend(start.until(&reader.cursor).rest());
        Ok(branch)
    }

    /// Masks the parts of a value.
    fn parts(
        &mut self,
        id: TypeId,
        step: &Step,
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        let (types, steps) = (self.types, self.steps);
        match &types.get(id).shape {
            Shape::Union(branches) => {
                let branch = self.branch(branches, reader)?;
                self.parts(branch, step, reader)
            }
            Shape::Record(fields) => reader.nested(|reader| {
                fields.iter().try_for_each(|field| {
                    let step = steps.member(step, &field.name);
                    self.value(field.of, step, field.default.as_ref(), reader)
                })
            }),
            Shape::Array(of) => self.block(*of, false, step, reader),
            Shape::Map(of) => self.block(*of, true, step, reader),
            _ => self.value(id, None, None, reader),
        }
    }

    /// Writes the items of an array, or the entries of a map, as one block.
    fn block(
        &mut self,
        of: TypeId,
        is_map: bool,
        step: &Step,
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        let (steps, start, mut index, mut kept) = (self.steps, self.out.len(), 0, 0);
        reader.blocks(|reader, _| {
            let key = is_map.then(|| reader.bytes()?.text()).transpose()?;
            let step = key.map_or_else(|| steps.item(step, index), |key| steps.member(step, key));
            index += 1;
            if step.is_some_and(Step::is_dropped) {
                return self.skip(of, reader).map(drop);
            }
            kept += 1;
            if let Some(key) = key {
                put_bytes(&mut self.out, key.as_bytes());
            }
            self.value(of, step, None, reader)
        })?;
        if kept > 0 {
            let mut count = Vec::new();
            put_long(&mut count, kept);
            self.out.splice(start..start, count);
        }
        self.out.push(0);
        Ok(())
    }

    /// Writes the masked form of a value. Returns `false` if its type has none.
    fn replace(
        &mut self,
        id: TypeId,
        step: &Step,
        with: Mask,
        reader: &mut Reader<'_>,
    ) -> Result<bool, DecodeError> {
        let ty = self.types.get(id);
        match &ty.shape {
            _ if with == Mask::Drop => Ok(false),
            Shape::Union(branches) => {
                let branch = self.branch(branches, reader)?;
                self.replace(branch, step, with, reader)
            }
            Shape::Array(of) if step.masks_items() => {
                self.block(*of, false, step, reader).map(|()| true)
            }
            _ => Ok(self.scalar(ty, with, reader)?.is_some()),
        }
    }

    fn scalar(
        &mut self,
        ty: &Type,
        with: Mask,
        reader: &mut Reader<'_>,
    ) -> Result<Option<()>, DecodeError> {
        let (masker, out) = (self.masker, &mut self.out);
        Ok(match (&ty.shape, &ty.logical) {
            (Shape::String, Some(Logical::Uuid)) => (masker.uuid(with, reader.bytes()?.rest()))
                .map(|uuid| put_bytes(out, uuid.to_string().as_bytes())),
            (Shape::String, _) => {
                let mut text = Vec::new();
                masker.text(with, reader.bytes()?.rest(), &mut text);
                put_bytes(out, &text);
                Some(())
            }
            (Shape::Int, None) => (masker.integer(with, reader.long()?.into(), Masker::NARROW))
                .map(|masked| put_long(out, masked)),
            (Shape::Long, None) => (masker.integer(with, reader.long()?.into(), Masker::WIDE))
                .map(|masked| put_long(out, masked)),
            (Shape::Bytes, None) => {
                (masker.digest(with, reader.bytes()?.rest())).map(|digest| put_bytes(out, &digest))
            }
            (Shape::Fixed(_), Some(Logical::Uuid)) => {
                let clear = Uuid::from_bytes(reader.cursor.array()?).to_string();
                (masker.uuid(with, clear.as_bytes())).map(|uuid| out.extend(uuid.as_bytes()))
            }
            (Shape::Fixed(size), None) => {
                let clear = reader.cursor.take(*size)?.rest();
                (masker.digest(with, clear))
                    .map(|it| out.extend(it.iter().cycle().take(clear.len())))
            }
            _ => None,
        })
    }

    /// Writes null if the type allows it, else the default, else the type's empty value.
    fn blank(
        &mut self,
        id: TypeId,
        default: Option<&Value>,
        depth: usize,
    ) -> Result<(), DecodeError> {
        self.blanks += if depth > MAX_DEPTH { self.limit } else { 1 };
        self.verify_size(0)?;
        let types = self.types;
        let ty = types.get(id);
        // Null first, and a record last, as it may hold this union again.
        let rank = |id: &TypeId| match types.get(*id).shape {
            Shape::Null => 0,
            Shape::Record(_) => 2,
            _ => 1,
        };
        let is_nullable =
            matches!(&ty.shape, Shape::Union(of) if of.iter().any(|id| rank(id) == 0));
        if let Some(default) = default.filter(|_| !is_nullable) {
            let encoded = Encoder::new(types).encode(id, default);
            self.out.extend(encoded.map_err(DecodeError::violation)?);
            return Ok(());
        }
        let zeros = match (&ty.shape, &ty.logical) {
            (Shape::Union(branches), _) => {
                let best = branches.iter().enumerate().min_by_key(|(_, id)| rank(id));
                let (index, branch) =
                    best.ok_or_else(|| DecodeError::violation("an empty union has no value"))?;
                put_long(&mut self.out, index as i64);
                return self.blank(*branch, None, depth + 1);
            }
            (Shape::Record(fields), _) => {
                let mut fields = fields.iter();
                return fields.try_for_each(|it| self.blank(it.of, it.default.as_ref(), depth + 1));
            }
            (Shape::Enum { default, .. }, _) => {
                put_long(&mut self.out, default.unwrap_or(0) as i64);
                0
            }
            (Shape::String, Some(Logical::Uuid)) => {
                put_bytes(&mut self.out, NIL_UUID.as_bytes());
                0
            }
            // Java refuses a decimal without bytes.
            (Shape::Bytes, Some(Logical::Decimal { .. })) => {
                put_bytes(&mut self.out, &[0]);
                0
            }
            (Shape::Null, _) => 0,
            (Shape::Float, _) => 4,
            (Shape::Double, _) => 8,
            (Shape::Fixed(size), _) => *size,
            _ => 1,
        };
        self.verify_size(zeros)?;
        self.out.resize(self.out.len() + zeros as usize, 0);
        Ok(())
    }
}
