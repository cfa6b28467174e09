//! One walk over a datum that validates all of it, and writes only what a [`Selection`] reaches.

use super::model::{Shape, TypeId, Types};
use super::wire::Reader;
use super::{Avro, decode};
use crate::Selection;
use crate::language::attributes::Attributes;
use crate::language::cursor::DecodeError;

impl Avro {
    pub(crate) fn decode_selected(
        &self,
        body: &[u8],
        selection: &Selection,
    ) -> Result<Option<String>, DecodeError> {
        let read = self.read_with(body, |reader| {
            let mut out = Attributes::for_selection(body.len());
            value(&self.types, self.root, reader, selection, &mut out).map(|()| out)
        });
        read.map(|(_, _, attributes)| attributes.finish())
    }

    /// The part of `selection` that a datum can have.
    pub(crate) fn narrow(&self, selection: &Selection) -> Selection {
        match &self.types.get(self.root).shape {
            Shape::Record(fields) => {
                selection.starting_with(|name| fields.iter().any(|field| field.name == name))
            }
            _ => selection.clone(),
        }
    }
}

fn value(
    types: &Types,
    id: TypeId,
    reader: &mut Reader<'_>,
    selection: &Selection,
    out: &mut Attributes,
) -> Result<(), DecodeError> {
    let nowhere = &mut Attributes::disabled();
    match &types.get(id).shape {
        Shape::Union(branches) => {
            reader.count_value()?;
            let branch = *reader.pick(branches, "union branch")?;
            value(types, branch, reader, selection, out)?;
        }
        Shape::Record(fields) => {
            reader.count_value()?;
            out.open(b'{');
            reader.nested(|reader| {
                fields.iter().try_for_each(|field| {
                    match selection.member(&field.name) {
                        Some(inner) => {
                            out.key(&field.name);
                            value(types, field.of, reader, inner, out)
                        }
                        None => decode::value(types, field.of, reader, nowhere),
                    }
                    .map_err(|why| why.within(&field.name))
                })
            })?;
            out.close(b'}');
        }
        // A collection is validated first, so a second walk over it finds no error.
        Shape::Array(items) => {
            let (mut again, mut index) = (reader.clone(), 0);
            decode::value(types, id, reader, nowhere)?;
            out.open(b'[');
            again.blocks(|reader, _| {
                index += 1;
                match selection.item(index - 1) {
                    Some(inner) => return value(types, *items, reader, inner, out),
                    None if selection.reaches(index) => out.literal("null"),
                    None => {}
                }
                decode::value(types, *items, reader, nowhere)
            })?;
            out.close(b']');
        }
        Shape::Map(values) => {
            let mut again = reader.clone();
            decode::value(types, id, reader, nowhere)?;
            out.open(b'{');
            again.blocks(|reader, _| {
                let key = reader.bytes()?.text()?;
                let Some(inner) = selection.member(key) else {
                    return decode::value(types, *values, reader, nowhere);
                };
                out.key(key);
                value(types, *values, reader, inner, out)
            })?;
            out.close(b'}');
        }
        _ => decode::value(types, id, reader, out)?,
    }
    Ok(())
}
