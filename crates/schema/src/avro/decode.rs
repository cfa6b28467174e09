//! One walk over a datum that validates it and writes its attributes: [`value`].

use foldhash::{HashSet, HashSetExt};

use super::model::{Logical, Shape, Type, TypeId, Types};
use super::wire::Reader;
use crate::language::attributes::Attributes;
use crate::language::cursor::DecodeError;

/// The digits that an `i128` always holds.
const MAX_DECIMAL_DIGITS: u32 = 38;

/// Most values are scalars, which are read without a call.
#[inline(always)]
pub(super) fn value(
    types: &Types,
    id: TypeId,
    reader: &mut Reader<'_>,
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    reader.count_value()?;
    let ty = types.get(id);
    match &ty.shape {
        Shape::Long => reader.long().map(|value| out.literal(value)),
        Shape::Int => reader.int().map(|value| out.literal(value)),
        Shape::String if ty.logical.is_none() && !out.is_enabled() => {
            let bytes = reader.bytes()?;
            match bytes.rest().is_ascii() {
                true => Ok(()),
                false => bytes.text().map(drop),
            }
        }
        _ => other(types, ty, reader, out),
    }
}

fn other(
    types: &Types,
    ty: &Type,
    reader: &mut Reader<'_>,
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    match &ty.shape {
        Shape::Union(branches) => {
            value(types, *reader.pick(branches, "union branch")?, reader, out)?
        }
        Shape::Record(fields) => {
            out.open(b'{');
            reader.nested(|reader| {
                fields.iter().try_for_each(|field| {
                    out.key(&field.name);
                    value(types, field.of, reader, out).map_err(|why| why.within(&field.name))
                })
            })?;
            out.close(b'}');
        }
        Shape::Array(items) => {
            out.open(b'[');
            let mut index = 0_u64;
            reader.blocks(|reader, _| {
                index += 1;
                value(types, *items, reader, out).map_err(|why| why.within(index - 1))
            })?;
            out.close(b']');
        }
        Shape::Map(values) => {
            out.open(b'{');
            let mut keys = HashSet::new();
            reader.blocks(|reader, _| {
                let key = reader.bytes()?.text()?;
                // Readers disagree on which value wins, so a policy could see the other one.
                if !keys.insert(key) {
                    return Err(DecodeError::malformed("a key is repeated in one map").within(key));
                }
                out.key(key);
                value(types, *values, reader, out).map_err(|why| why.within(key))
            })?;
            out.close(b'}');
        }
        _ => scalar(ty, reader, out)?,
    }
    Ok(())
}

fn scalar(ty: &Type, reader: &mut Reader<'_>, out: &mut Attributes) -> Result<(), DecodeError> {
    match &ty.shape {
        Shape::Boolean => match reader.cursor.array()? {
            [byte @ (0 | 1)] => out.literal(byte == 1),
            [byte] => {
                return Err(DecodeError::violation(format!(
                    "a boolean is 0 or 1, not {byte}"
                )));
            }
        },
        Shape::Float => out.float(f32::from_le_bytes(reader.cursor.array()?)),
        Shape::Double => out.float(f64::from_le_bytes(reader.cursor.array()?)),
        Shape::Bytes => binary(ty, reader.bytes()?.rest(), out)?,
        Shape::Fixed(size) => binary(ty, reader.cursor.take(*size)?.rest(), out)?,
        Shape::String => {
            let text = reader.bytes()?.text()?;
            if ty.logical == Some(Logical::Uuid) && uuid::Uuid::try_parse(text).is_err() {
                return Err(DecodeError::violation("the string is not a UUID"));
            }
            out.string(text);
        }
        Shape::Enum { symbols, .. } => out.string(reader.pick(symbols, "enum symbol")?),
        _ => out.literal("null"),
    }
    Ok(())
}

fn binary(ty: &Type, bytes: &[u8], out: &mut Attributes) -> Result<(), DecodeError> {
    match (&ty.logical, bytes.try_into()) {
        (Some(Logical::Uuid), Ok(uuid)) if out.is_enabled() => {
            out.string(&uuid::Uuid::from_bytes(uuid).to_string())
        }
        (&Some(Logical::Decimal { precision, scale }), _) => {
            let unscaled = unscaled(bytes);
            let limit = 10_u128.checked_pow(precision);
            if limit.is_some_and(|limit| unscaled.is_none_or(|value| value.unsigned_abs() >= limit))
            {
                return Err(DecodeError::violation(format!(
                    "the decimal has more than {precision} digits"
                )));
            }
            match unscaled {
                _ if !out.is_enabled() => {}
                Some(unscaled) => out.literal(decimal(unscaled, scale)),
                None => out.bytes(bytes),
            }
        }
        _ => out.bytes(bytes),
    }
    Ok(())
}

/// A big-endian two's complement integer, if it fits 128 bits.
fn unscaled(bytes: &[u8]) -> Option<i128> {
    let sign = if bytes.first().is_some_and(|first| *first >= 0x80) {
        -1
    } else {
        0
    };
    bytes.iter().try_fold(sign, |value: i128, byte| {
        Some(value.checked_mul(256)? | i128::from(*byte))
    })
}

fn decimal(unscaled: i128, scale: u32) -> String {
    match scale {
        0 => unscaled.to_string(),
        1..=MAX_DECIMAL_DIGITS => {
            let (digits, unit) = (unscaled.unsigned_abs(), 10_u128.pow(scale));
            let sign = if unscaled < 0 { "-" } else { "" };
            format!(
                "{sign}{}.{:02$}",
                digits / unit,
                digits % unit,
                scale as usize
            )
        }
        _ => format!("{unscaled}e-{scale}"),
    }
}
