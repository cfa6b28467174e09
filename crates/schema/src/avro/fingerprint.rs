//! The CRC-64-AVRO fingerprint of a schema's Parsing Canonical Form: [`of`].

use serde_json::{Map, Value, json};

use super::model::{Shape, TypeId, Types};
use crate::language::MAX_DEPTH;

/// The specification's polynomial, which is also the fingerprint of no bytes.
const EMPTY: u64 = 0xc15d_213a_a4d7_a795;

/// The fingerprint as a single-object header holds it. `None` if the schema nests too deep.
pub(super) fn of(types: &Types, root: TypeId) -> Option<[u8; 8]> {
    let form = canonical_form(types, root, &mut vec![false; types.0.len()], 0)?;
    let add_byte = |crc: u64, byte: u8| {
        (0..8).fold(crc ^ u64::from(byte), |crc, _| {
            (crc >> 1) ^ (EMPTY * (crc & 1))
        })
    };
    Some(form.to_string().bytes().fold(EMPTY, add_byte).to_le_bytes())
}

/// Keys are inserted in the order that the specification requires. A named type is written in
/// full once, and by its name after that.
fn canonical_form(types: &Types, id: TypeId, written: &mut [bool], depth: usize) -> Option<Value> {
    if depth > MAX_DEPTH {
        return None;
    }
    let ty = types.get(id);
    let mut form = Map::new();
    if let Some(name) = &ty.name {
        if std::mem::replace(written.get_mut(id)?, true) {
            return Some(name.full.as_str().into());
        }
        form.insert("name".into(), name.full.as_str().into());
    }
    let mut inner = |id| canonical_form(types, id, written, depth + 1);
    let (key, content) = match &ty.shape {
        Shape::Union(branches) => return branches.iter().copied().map(inner).collect(),
        Shape::Fixed(size) => ("size", json!(size)),
        Shape::Enum { symbols, .. } => ("symbols", json!(symbols)),
        Shape::Array(items) => ("items", inner(*items)?),
        Shape::Map(values) => ("values", inner(*values)?),
        Shape::Record(fields) => {
            let fields = fields.iter().map(|field| {
                let members = [
                    ("name", field.name.as_str().into()),
                    ("type", inner(field.of)?),
                ];
                Some(Value::from_iter::<[(&str, Value); 2]>(members))
            });
            ("fields", fields.collect::<Option<_>>()?)
        }
        primitive => return Some(primitive.keyword().into()),
    };
    form.insert("type".into(), ty.shape.keyword().into());
    form.insert(key.into(), content);
    Some(form.into())
}
