//! Field defaults, from their JSON form to the binary one: [`Encoder`].

use serde_json::Value;

use super::model::{Shape, TypeId, Types};
use super::wire::{put_bytes, put_long};
use crate::language::MAX_DEPTH;

/// A record's default takes its fields' defaults, so a short schema can stand for an endless value.
const MAX_WORK: usize = 1 << 20;

/// Encodes the defaults of one schema, within one budget for all of them.
pub(super) struct Encoder<'a> {
    types: &'a Types,
    work: usize,
    out: Vec<u8>,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(types: &'a Types) -> Self {
        Self {
            types,
            work: 0,
            out: Vec::new(),
        }
    }

    pub(super) fn encode(&mut self, of: TypeId, default: &Value) -> Result<Vec<u8>, String> {
        match self.value(of, default, 0) {
            Some(()) => Ok(std::mem::take(&mut self.out)),
            None if self.work > MAX_WORK => {
                Err("the defaults expand to more than 1 MiB, or without end".to_owned())
            }
            None => Err(format!("the default is not a valid {}", self.types.get(of))),
        }
    }

    fn value(&mut self, of: TypeId, value: &Value, depth: usize) -> Option<()> {
        self.work += if depth > MAX_DEPTH {
            MAX_WORK
        } else {
            1 + value.as_str().map_or(0, str::len)
        };
        if self.work > MAX_WORK {
            return None;
        }
        match &self.types.get(of).shape {
            Shape::Null => value.as_null()?,
            Shape::Boolean => self.out.push(value.as_bool()?.into()),
            Shape::Int => put_long(&mut self.out, i32::try_from(value.as_i64()?).ok()?.into()),
            Shape::Long => put_long(&mut self.out, value.as_i64()?),
            Shape::Float => self.out.extend((float(value)? as f32).to_le_bytes()),
            Shape::Double => self.out.extend(float(value)?.to_le_bytes()),
            Shape::String => put_bytes(&mut self.out, value.as_str()?.as_bytes()),
            Shape::Bytes => put_bytes(&mut self.out, &latin1(value)?),
            Shape::Fixed(size) => self
                .out
                .extend(latin1(value).filter(|bytes| bytes.len() as u64 == *size)?),
            Shape::Enum { symbols, .. } => {
                self.work += symbols.len() / 16;
                self.count(symbols.iter().position(|symbol| value == symbol)?);
            }
            Shape::Array(items) => {
                let list = value.as_array()?;
                self.count(list.len());
                list.iter()
                    .try_for_each(|item| self.value(*items, item, depth + 1))?;
                self.out.extend((!list.is_empty()).then_some(0));
            }
            Shape::Map(values) => {
                let entries = value.as_object()?;
                self.count(entries.len());
                for (key, value) in entries {
                    self.work += key.len();
                    put_bytes(&mut self.out, key.as_bytes());
                    self.value(*values, value, depth + 1)?;
                }
                self.out.extend((!entries.is_empty()).then_some(0));
            }
            Shape::Union(branches) => {
                let start = self.out.len();
                branches.iter().enumerate().find_map(|(index, branch)| {
                    self.out.truncate(start);
                    self.count(index);
                    self.value(*branch, value, depth + 1)
                })?;
            }
            Shape::Record(fields) => {
                let given = value.as_object()?;
                for field in fields {
                    self.value(
                        field.of,
                        given.get(&field.name).or(field.default.as_ref())?,
                        depth + 1,
                    )?;
                }
            }
        }
        Some(())
    }

    fn count(&mut self, count: usize) {
        put_long(&mut self.out, count as i64);
    }
}

fn float(value: &Value) -> Option<f64> {
    match value.as_str() {
        Some(word @ ("NaN" | "Infinity" | "-Infinity")) => word.parse().ok(),
        _ => value.as_f64(),
    }
}

/// Bytes are written in JSON as the code points 0 to 255.
fn latin1(value: &Value) -> Option<Vec<u8>> {
    value
        .as_str()?
        .chars()
        .map(|point| u8::try_from(point).ok())
        .collect()
}
