//! Avro's binary encoding, read under a budget: [`Reader`].

use crate::language::MAX_DEPTH;
use crate::language::cursor::{Cursor, DecodeError, unzigzag};

const MAX_EMPTY_ITEMS: u64 = 65_536;

pub(super) fn put_long(out: &mut Vec<u8>, value: i64) {
    prost::encoding::encode_varint(((value << 1) ^ (value >> 63)).cast_unsigned(), out);
}

pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_long(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}

/// Reads one datum. `null` and an empty record take no bytes, so the length of a body does not
/// bound the work that it asks for: the number of values is bounded as well.
#[derive(Clone)]
pub(super) struct Reader<'a> {
    pub(super) cursor: Cursor<'a>,
    values_left: u64,
    empty_items: u64,
    depth: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(cursor: Cursor<'a>) -> Self {
        Self {
            cursor,
            values_left: MAX_EMPTY_ITEMS + 16 * cursor.rest().len() as u64,
            empty_items: 0,
            depth: 0,
        }
    }

    #[inline]
    pub(super) fn count_value(&mut self) -> Result<(), DecodeError> {
        self.values_left = self.values_left.checked_sub(1).ok_or_else(|| {
            DecodeError::malformed("too many values that take no bytes, for a body of this size")
        })?;
        Ok(())
    }

    /// Runs `read` one level deeper: inside a record, an array or a map.
    pub(super) fn nested(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<(), DecodeError>,
    ) -> Result<(), DecodeError> {
        if self.depth == MAX_DEPTH {
            return Err(DecodeError::malformed(format!(
                "nested over {MAX_DEPTH} deep"
            )));
        }
        self.depth += 1;
        read(self)?;
        self.depth -= 1;
        Ok(())
    }

    #[inline]
    pub(super) fn long(&mut self) -> Result<i64, DecodeError> {
        self.cursor.varint().map(unzigzag)
    }

    #[inline]
    pub(super) fn int(&mut self) -> Result<i32, DecodeError> {
        let value = self.long()?;
        i32::try_from(value)
            .map_err(|_| DecodeError::violation(format!("{value} does not fit an int")))
    }

    #[inline]
    pub(super) fn bytes(&mut self) -> Result<Cursor<'a>, DecodeError> {
        let length = self.length()?;
        self.cursor.take(length)
    }

    #[inline]
    fn length(&mut self) -> Result<u64, DecodeError> {
        let (at, length) = (self.cursor.offset(), self.long()?);
        u64::try_from(length).map_err(|_| {
            DecodeError::malformed(format!("a negative length, {length}, at byte {at}"))
        })
    }

    /// Reads an index into `options`, the symbols of an enum or the branches of a union.
    pub(super) fn pick<'o, T>(
        &mut self,
        options: &'o [T],
        what: &str,
    ) -> Result<&'o T, DecodeError> {
        let index = self.long()?;
        let picked = usize::try_from(index)
            .ok()
            .and_then(|index| options.get(index));
        picked.ok_or_else(|| {
            DecodeError::violation(format!(
                "there is no {what} {index}: the schema has {}",
                options.len()
            ))
        })
    }

    /// Reads the blocks of an array or a map. `item` is told, at the first item of each block, how
    /// many the block has.
    pub(super) fn blocks(
        &mut self,
        mut item: impl FnMut(&mut Self, Option<u64>) -> Result<(), DecodeError>,
    ) -> Result<(), DecodeError> {
        self.nested(|reader| {
            loop {
                let (at, signed) = (reader.cursor.offset(), reader.long()?);
                let count = signed.unsigned_abs();
                if count == 0 {
                    return Ok(());
                }
                if count > reader.values_left {
                    return Err(DecodeError::malformed(format!(
                        "the block at byte {at} claims {count} items, too many for a body of this size"
                    )));
                }
                let claimed = (signed < 0).then(|| reader.length()).transpose()?;
                let start = reader.cursor.offset();
                item(reader, Some(count))?;
                if reader.cursor.offset() == start {
                    reader.empty_items += count;
                    if reader.empty_items > MAX_EMPTY_ITEMS {
                        return Err(DecodeError::malformed(format!("over {MAX_EMPTY_ITEMS} items that take no bytes")));
                    }
                }
                (1..count).try_for_each(|_| item(reader, None))?;
                // A reader that skips the block by its size must land where we do.
                let size = (reader.cursor.offset() - start) as u64;
                if let Some(claimed) = claimed.filter(|claimed| *claimed != size) {
                    return Err(DecodeError::malformed(format!("the block at byte {at} claims {claimed} bytes, but has {size}")));
                }
            }
        })
    }

    pub(super) fn finish(&self) -> Result<(), DecodeError> {
        match self.cursor.rest().len() {
            0 => Ok(()),
            extra => Err(DecodeError::malformed(format!(
                "{extra} trailing bytes after the value, which ends at byte {}",
                self.cursor.offset()
            ))),
        }
    }
}
