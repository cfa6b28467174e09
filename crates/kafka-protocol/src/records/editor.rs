//! Leaves records out of a batch, or replaces them. The main type is [`Editor`].

use bytes::{BufMut, Bytes};

use super::batch::BatchHeader;
use super::{Batch, BatchError, Record};
use crate::wire::put_varint;

/// Takes one decision for each record of a batch, in order. It copies nothing until one changes.
pub struct Editor<'a> {
    header: BatchHeader,
    inflated: &'a [u8],
    limit: usize,
    /// The bytes of the records that were kept before the first change.
    unchanged: usize,
    /// The records so far, once one has changed.
    out: Option<Vec<u8>>,
    /// The fields of the record that is being replaced.
    fields: Vec<u8>,
    count: i32,
    last_offset_delta: i32,
    is_last_withheld: bool,
}

/// What has become of a batch.
#[derive(Debug)]
pub enum Edited {
    /// It goes on as it came.
    Unchanged,
    /// This batch takes its place, and its last offset.
    Rewritten(Bytes),
    /// It ends in withheld records. This batch, if any, has the records before them.
    Cut(Option<Bytes>),
}

impl<'a> Editor<'a> {
    /// Edits the `inflated` records of `batch`. The new records may take `limit` bytes.
    pub fn new(batch: &Batch, inflated: &'a [u8], limit: usize) -> Self {
        Self {
            header: batch.header,
            inflated,
            limit: limit.max(inflated.len()),
            unchanged: 0,
            out: None,
            fields: Vec::new(),
            count: 0,
            last_offset_delta: 0,
            is_last_withheld: false,
        }
    }

    /// Keeps the record as it is.
    #[inline]
    pub fn keep(&mut self, record: &Record<'_>) {
        match &mut self.out {
            None => self.unchanged += record.raw.len(),
            Some(out) => out.put_slice(record.raw),
        }
        self.added(record);
    }

    /// Leaves the next record out.
    pub fn withhold(&mut self) {
        self.start_copy();
        self.is_last_withheld = true;
    }

    /// Gives the record other contents. It keeps its offset and its time.
    pub fn replace<'h>(
        &mut self,
        record: &Record<'_>,
        (key, value): (Option<&[u8]>, Option<&[u8]>),
        headers: impl ExactSizeIterator<Item = (&'h [u8], Option<&'h [u8]>)>,
    ) -> Result<(), BatchError> {
        let mut fields = std::mem::take(&mut self.fields);
        fields.clear();
        fields.put_i8(record.attributes);
        put_varint(&mut fields, record.timestamp_delta);
        put_varint(&mut fields, record.offset_delta.into());
        put_bytes(&mut fields, key);
        put_bytes(&mut fields, value);
        put_varint(&mut fields, headers.len() as i64);
        for (name, value) in headers {
            put_bytes(&mut fields, Some(name));
            put_bytes(&mut fields, value);
        }
        let out = self.start_copy();
        put_bytes(out, Some(&fields));
        if out.len() > self.limit {
            return Err(BatchError::TooLarge(self.limit));
        }
        self.fields = fields;
        self.added(record);
        Ok(())
    }

    #[inline]
    fn added(&mut self, record: &Record<'_>) {
        self.count += 1;
        (self.last_offset_delta, self.is_last_withheld) = (record.offset_delta, false);
    }

    fn start_copy(&mut self) -> &mut Vec<u8> {
        self.out.get_or_insert_with(|| {
            let mut out = Vec::with_capacity(self.inflated.len());
            out.put_slice(self.inflated.get(..self.unchanged).unwrap_or_default());
            out
        })
    }

    /// The new batch, with the old one's base offset, producer, flags and compression.
    pub fn finish(mut self) -> Result<Edited, BatchError> {
        let Some(records) = self.out else {
            return Ok(Edited::Unchanged);
        };
        self.header.count = self.count;
        Ok(match (self.count, self.is_last_withheld) {
            (0, _) => Edited::Cut(None),
            (_, false) => Edited::Rewritten(self.header.write(&records)?),
            (_, true) => {
                self.header.last_offset_delta = self.last_offset_delta;
                Edited::Cut(Some(self.header.write(&records)?))
            }
        })
    }
}

fn put_bytes(out: &mut Vec<u8>, bytes: Option<&[u8]>) {
    put_varint(out, bytes.map_or(-1, |bytes| bytes.len() as i64));
    out.put_slice(bytes.unwrap_or_default());
}
