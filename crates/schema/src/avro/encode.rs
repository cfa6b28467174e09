//! Encodes a value that is written as attributes are: [`encode`]. Its errors quote no value.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_event::json::{Kind, Node, scan};

use super::defaults;
use super::model::{Field, Logical, Shape, Type, TypeId, Types};
use super::wire::{put_bytes, put_long};
use crate::language::attributes::{read_float, read_integer};
use crate::language::cursor::DecodeError;
use crate::language::growth::{TOO_LARGE, cast_limit};

pub(super) fn encode(types: &Types, of: TypeId, json: &[u8]) -> Result<Vec<u8>, DecodeError> {
    let scanned = scan(json).map_err(|_| DecodeError::violation("the value is nested too deep"))?;
    let mut encoder = Encoder {
        types,
        defaults: defaults::Encoder::new(types),
        work_left: cast_limit(json.len()).saturating_mul(4),
        out: Vec::with_capacity(json.len()),
    };
    encoder.value(of, scanned.root())?;
    Ok(encoder.out)
}

struct Encoder<'a> {
    types: &'a Types,
    defaults: defaults::Encoder<'a>,
    /// Each branch of a union is tried, so nested unions could multiply the work.
    work_left: usize,
    out: Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, of: TypeId, node: Node<'_>) -> Result<(), DecodeError> {
        let work = match node.kind() {
            Kind::Array | Kind::Object => 1 + node.len(),
            _ => 1 + node.raw().len() / 16,
        };
        self.work_left = self.work_left.saturating_sub(work);
        if self.work_left == 0 {
            return Err(DecodeError::violation(TOO_LARGE));
        }
        let ty = self.types.get(of);
        let unfit = || DecodeError::violation(format!("the value is no {ty}"));
        match (&ty.shape, node.kind()) {
            (Shape::Union(branches), _) => return self.union(branches, node).ok_or_else(unfit),
            (Shape::Record(fields), Kind::Object) => return self.record(fields, node),
            (Shape::Array(items), Kind::Array) => {
                put_long(&mut self.out, node.len() as i64);
                node.items().try_for_each(|item| self.value(*items, item))?;
            }
            (Shape::Map(values), Kind::Object) => {
                put_long(&mut self.out, node.len() as i64);
                for (key, value) in node.members() {
                    put_bytes(&mut self.out, &key.as_bytes().unwrap_or_default());
                    self.value(*values, value)?;
                }
            }
            _ => return scalar(ty, node, &mut self.out).ok_or_else(unfit),
        }
        self.out.extend((node.len() > 0).then_some(0));
        Ok(())
    }

    /// Takes the first branch that fits. One that could change the value comes last.
    fn union(&mut self, branches: &[TypeId], node: Node<'_>) -> Option<()> {
        let types = self.types;
        let is_loose = |id: TypeId| {
            matches!(
                types.get(id).shape,
                Shape::Float | Shape::Double | Shape::Bytes | Shape::Fixed(_)
            )
        };
        let in_turn = |loose| {
            branches
                .iter()
                .enumerate()
                .filter(move |(_, id)| is_loose(**id) == loose)
        };
        let start = self.out.len();
        in_turn(false)
            .chain(in_turn(true))
            .find_map(|(index, branch)| {
                self.out.truncate(start);
                put_long(&mut self.out, index as i64);
                self.value(*branch, node).ok()
            })
    }

    fn record(&mut self, fields: &[Field], node: Node<'_>) -> Result<(), DecodeError> {
        let mut used = 0;
        for field in fields {
            match (node.get(&field.name), &field.default) {
                (Some(value), _) => self.value(field.of, value).map(|()| used += 1),
                (None, Some(default)) => (self.defaults.encode(field.of, default))
                    .map(|bytes| self.out.extend(bytes))
                    .map_err(DecodeError::violation),
                (None, None) => Err(DecodeError::violation("the field has no value")),
            }
            .map_err(|why| why.within(&field.name))?;
        }
        if used < node.len() {
            return Err(DecodeError::violation(
                "the value has a field that the record lacks",
            ));
        }
        Ok(())
    }
}

fn scalar(ty: &Type, node: Node<'_>, out: &mut Vec<u8>) -> Option<()> {
    match &ty.shape {
        Shape::Null if node.kind() == Kind::Null => {}
        Shape::Boolean => out.push(node.as_bool()?.into()),
        Shape::Int => put_long(out, read_integer::<i32>(node)?.into()),
        Shape::Long => put_long(out, read_integer(node)?),
        Shape::Float => out.extend(read_float::<f32>(node)?.to_le_bytes()),
        Shape::Double => out.extend(read_float::<f64>(node)?.to_le_bytes()),
        Shape::String => put_bytes(out, &node.as_bytes()?),
        Shape::Enum { symbols, .. } => {
            put_long(out, symbols.iter().position(|it| node.is_str(it))? as i64)
        }
        Shape::Bytes => put_bytes(out, &binary(ty, node, None)?),
        Shape::Fixed(size) => {
            let size = usize::try_from(*size).ok()?;
            out.extend(binary(ty, node, Some(size)).filter(|bytes| bytes.len() == size)?);
        }
        _ => return None,
    }
    Some(())
}

fn binary(ty: &Type, node: Node<'_>, size: Option<usize>) -> Option<Vec<u8>> {
    match ty.logical {
        Some(Logical::Decimal { scale, .. }) if node.kind() == Kind::Number => {
            twos_complement(unscaled(node.raw(), scale)?, size)
        }
        Some(Logical::Uuid) => Some(
            uuid::Uuid::try_parse(&node.as_str()?)
                .ok()?
                .into_bytes()
                .into(),
        ),
        _ => STANDARD.decode(node.as_bytes()?).ok(),
    }
}

/// A JSON number times ten to the power of `scale`, if that is whole.
fn unscaled(number: &str, scale: u32) -> Option<i128> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    let shift = i64::from(scale) + i64::from(exponent.parse::<i32>().ok()?) - fraction.len() as i64;
    let factor = 10_i128.checked_pow(shift.unsigned_abs().try_into().ok()?)?;
    match shift {
        0.. => digits.checked_mul(factor),
        _ => (digits % factor == 0).then_some(digits / factor),
    }
}

/// `value` in big-endian order: in `size` bytes, or in as few as hold it.
fn twos_complement(value: i128, size: Option<usize>) -> Option<Vec<u8>> {
    const MAX_SIZE: usize = 1024;
    let sign_bits = value.leading_zeros().max(value.leading_ones()) as usize;
    let needed = (129 - sign_bits).div_ceil(8);
    let padding = size.unwrap_or(needed).min(MAX_SIZE).checked_sub(needed)?;
    let sign = std::iter::repeat_n(if value < 0 { 0xff } else { 0 }, padding);
    Some(
        sign.chain(value.to_be_bytes().into_iter().skip(16 - needed))
            .collect(),
    )
}
