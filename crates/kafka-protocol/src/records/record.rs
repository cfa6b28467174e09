//! The records of a batch, read in place. The main types are [`Records`] and [`Record`].

use super::BatchError;
use super::batch::BatchHeader;
use crate::wire::Reader;

/// One record. Its framing is verified, down to each header.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// All of it, with its length.
    pub(super) raw: &'a [u8],
    pub(super) attributes: i8,
    pub(super) timestamp_delta: i64,
    /// Its offset, counted from the batch's base offset.
    pub offset_delta: i32,
    /// Its key, unless that is null.
    pub key: Option<&'a [u8]>,
    /// Its value. A tombstone has none.
    pub value: Option<&'a [u8]>,
    /// How many headers it has.
    pub header_count: usize,
    headers: Reader<'a>,
}

/// A header's name and value.
type Header<'a> = (&'a [u8], Option<&'a [u8]>);

impl<'a> Record<'a> {
    #[inline]
    fn read(from: &mut Reader<'a>) -> Result<Self, BatchError> {
        let start = from.0;
        let mut reader = Reader(from.varint_bytes()?.unwrap_or_default());
        let (attributes, timestamp_delta) = (reader.i8()?, reader.varlong()?);
        let offset_delta = reader.varint()?;
        let (key, value) = (reader.varint_bytes()?, reader.varint_bytes()?);
        let header_count = reader.varint()?;
        let (header_count, headers) = (reader.count(header_count.into())?, reader);
        for _ in 0..header_count {
            read_header(&mut reader)?;
        }
        if !reader.0.is_empty() {
            return Err(BatchError::malformed("a record is longer than its fields"));
        }
        Ok(Self {
            raw: start.get(..start.len() - from.0.len()).unwrap_or_default(),
            attributes,
            timestamp_delta,
            offset_delta,
            key,
            value,
            header_count,
            headers,
        })
    }

    /// The name and the value of each header, in order.
    #[inline]
    pub fn headers(&self) -> impl Iterator<Item = Header<'a>> + use<'a> {
        let mut reader = self.headers;
        (0..self.header_count).map_while(move |_| read_header(&mut reader).ok())
    }
}

#[inline]
fn read_header<'a>(reader: &mut Reader<'a>) -> Result<Header<'a>, BatchError> {
    match reader.varint_bytes()? {
        Some(name) => Ok((name, reader.varint_bytes()?)),
        None => Err(BatchError::malformed("a header has no name")),
    }
}

/// Iterates over a batch's records. It ends in an error unless they are exactly what the batch's
/// header says, so no byte gets past unread.
#[derive(Debug)]
pub struct Records<'a> {
    reader: Reader<'a>,
    left: i32,
    next_offset_delta: i64,
    last_offset_delta: i32,
}

impl<'a> Records<'a> {
    pub(super) fn new(bytes: &'a [u8], header: &BatchHeader) -> Self {
        Self {
            reader: Reader(bytes),
            left: header.count,
            next_offset_delta: 0,
            last_offset_delta: header.last_offset_delta,
        }
    }

    #[inline]
    fn read(&mut self) -> Result<Record<'a>, BatchError> {
        if self.left <= 0 || self.reader.0.is_empty() {
            return Err(BatchError::malformed("its count of records is wrong"));
        }
        let record = Record::read(&mut self.reader)?;
        let delta = i64::from(record.offset_delta);
        if !(self.next_offset_delta..=self.last_offset_delta.into()).contains(&delta) {
            return Err(BatchError::malformed("its offsets are out of order"));
        }
        (self.left, self.next_offset_delta) = (self.left - 1, delta + 1);
        Ok(record)
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, BatchError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.left == 0 && self.reader.0.is_empty() {
            return None;
        }
        let record = self.read();
        if record.is_err() {
            (self.left, self.reader) = (0, Reader(&[]));
        }
        Some(record)
    }
}
