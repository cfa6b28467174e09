//! A record batch and its header. The main type is [`Batch`].

use bytes::{BufMut, Bytes};

use super::compression::Compression;
use super::{BatchError, Records};
use crate::wire::{Reader, put_varint};

/// The base offset and the length, which does not count these bytes.
const PREFIX_BYTES: usize = 12;
const MAGIC_AT: usize = 16;
const CRC_AT: usize = 17;
/// The checksum covers all from here on.
const ATTRIBUTES_AT: usize = 21;
const HEADER_BYTES: usize = 61;
const MAGIC: i8 = 2;

const LOG_APPEND_TIME: i16 = 1 << 3;
const TRANSACTIONAL: i16 = 1 << 4;
const CONTROL: i16 = 1 << 5;

/// No broker gives out this id, so a marker with it ends nobody's transaction.
const UNUSED_PRODUCER_ID: i64 = i64::MAX;

/// One batch, in the memory of its frame.
#[derive(Debug, Clone)]
pub struct Batch {
    bytes: Bytes,
    pub(super) header: BatchHeader,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct BatchHeader {
    pub(super) base_offset: i64,
    leader_epoch: i32,
    crc: u32,
    attributes: i16,
    pub(super) last_offset_delta: i32,
    base_timestamp: i64,
    max_timestamp: i64,
    producer: Producer,
    pub(super) count: i32,
}

/// Who wrote a batch, and its place in that producer's sequence. Without idempotence all is -1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Producer {
    pub(crate) id: i64,
    pub(crate) epoch: i16,
    pub(crate) sequence: i32,
}

impl Producer {
    /// The producer of the batch that starts `records`, if it is idempotent. The rest may be damaged.
    pub(crate) fn of(records: &[u8]) -> Option<Self> {
        let producer = BatchHeader::read(records).ok()?.producer;
        (producer.id >= 0).then_some(producer)
    }
}

impl BatchHeader {
    fn read(bytes: &[u8]) -> Result<Self, BatchError> {
        let mut reader = Reader(bytes);
        let (base_offset, _length) = (reader.i64()?, reader.i32()?);
        let (leader_epoch, magic) = (reader.i32()?, reader.i8()?);
        match magic {
            MAGIC => {}
            0 | 1 => return Err(BatchError::OldFormat(magic)),
            _ => return Err(BatchError::malformed("its format is not known")),
        }
        Ok(Self {
            base_offset,
            leader_epoch,
            crc: reader.i32()?.cast_unsigned(),
            attributes: reader.i16()?,
            last_offset_delta: reader.i32()?,
            base_timestamp: reader.i64()?,
            max_timestamp: reader.i64()?,
            producer: Producer {
                id: reader.i64()?,
                epoch: reader.i16()?,
                sequence: reader.i32()?,
            },
            count: reader.i32()?,
        })
    }

    /// The batch with this header and these uncompressed records.
    pub(super) fn write(&self, records: &[u8]) -> Result<Bytes, BatchError> {
        let mut out = Vec::with_capacity(HEADER_BYTES + records.len());
        out.put_i64(self.base_offset);
        out.put_i32(0);
        out.put_i32(self.leader_epoch);
        out.put_i8(MAGIC);
        out.put_u32(0);
        out.put_i16(self.attributes);
        out.put_i32(self.last_offset_delta);
        out.put_i64(self.base_timestamp);
        out.put_i64(self.max_timestamp);
        out.put_i64(self.producer.id);
        out.put_i16(self.producer.epoch);
        out.put_i32(self.producer.sequence);
        out.put_i32(self.count);
        Compression::of(self.attributes)?.compress(records, &mut out)?;
        let length = (out.len() - PREFIX_BYTES) as u32;
        let crc = checksum(&out);
        for (at, value) in [(PREFIX_BYTES - 4, length), (CRC_AT, crc)] {
            if let Some(room) = out.get_mut(at..at + 4) {
                room.copy_from_slice(&value.to_be_bytes());
            }
        }
        Ok(out.into())
    }
}

fn checksum(batch: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(batch.get(ATTRIBUTES_AT..).unwrap_or_default())
}

impl Batch {
    /// Takes the first batch off `records`, and verifies its checksum. `None` if what is left is
    /// no whole batch.
    pub(crate) fn split_off(records: &mut Bytes) -> Result<Option<Self>, BatchError> {
        let mut reader = Reader(records);
        let (Ok(_), Ok(length)) = (reader.i64(), reader.i32()) else {
            return Ok(None);
        };
        let size = (usize::try_from(length).ok())
            .map(|length| PREFIX_BYTES + length)
            .filter(|size| *size > MAGIC_AT)
            .ok_or_else(|| BatchError::malformed("its length is too small"))?;
        if size > records.len() {
            return Ok(None);
        }
        let bytes = records.split_to(size);
        let header = BatchHeader::read(&bytes)?;
        if checksum(&bytes) != header.crc {
            return Err(BatchError::Checksum);
        }
        Ok(Some(Self { bytes, header }))
    }

    /// The batch that a producer sent for one partition, held to the rules that a broker has for it.
    pub fn produced(mut records: Bytes) -> Result<Self, BatchError> {
        let batch = Self::split_off(&mut records)?;
        let batch = batch.ok_or_else(|| BatchError::malformed("it is cut short"))?;
        let BatchHeader {
            count,
            last_offset_delta,
            ..
        } = batch.header;
        Err(BatchError::malformed(if !records.is_empty() {
            "a partition takes exactly one batch"
        } else if batch.is_control() {
            "only a broker writes control records"
        } else if count < 1 || count - 1 != last_offset_delta {
            "its count of records does not fit its offsets"
        } else {
            return Ok(batch);
        }))
    }

    /// Its bytes, as they came.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The offset that its records count from.
    pub fn base_offset(&self) -> i64 {
        self.header.base_offset
    }

    pub(crate) fn last_offset(&self) -> i64 {
        (self.base_offset()).saturating_add(self.header.last_offset_delta.into())
    }

    pub(crate) fn producer_id(&self) -> i64 {
        self.header.producer.id
    }

    /// How many records it says that it has.
    pub fn count(&self) -> usize {
        self.header.count.try_into().unwrap_or_default()
    }

    pub(crate) fn is_control(&self) -> bool {
        self.header.attributes & CONTROL != 0
    }

    pub(crate) fn is_transactional(&self) -> bool {
        self.header.attributes & TRANSACTIONAL != 0
    }

    /// Whether [`Batch::inflate`] takes memory.
    pub fn is_compressed(&self) -> bool {
        Compression::of(self.header.attributes) != Ok(Compression::None)
    }

    /// The time of one of its records, in milliseconds since 1970.
    pub fn timestamp(&self, record: &super::Record<'_>) -> i64 {
        if self.header.attributes & LOG_APPEND_TIME != 0 {
            return self.header.max_timestamp;
        }
        (self.header.base_timestamp).saturating_add(record.timestamp_delta)
    }

    /// The bytes of its records. If they are compressed, they may take at most `limit` bytes.
    pub fn inflate(&self, limit: usize) -> Result<Bytes, BatchError> {
        let body = self.bytes.slice(HEADER_BYTES..);
        match self.count() {
            0 => Ok(Bytes::new()),
            _ => Compression::of(self.header.attributes)?.inflate(body, limit),
        }
    }

    /// The records in the result of [`Batch::inflate`].
    pub fn records<'a>(&self, inflated: &'a [u8]) -> Records<'a> {
        Records::new(inflated, &self.header)
    }
}

/// A commit marker at the last offset of `batch`. Every client reads past it, and shows nothing.
pub(crate) fn commit_marker(batch: &Batch) -> Result<Bytes, BatchError> {
    /// A version of 0, and the type of a commit.
    const KEY: [u8; 4] = [0, 0, 0, 1];
    /// A version and a coordinator's epoch of 0.
    const VALUE: [u8; 6] = [0; 6];
    let mut fields = vec![0; 3];
    for bytes in [&KEY[..], &VALUE] {
        put_varint(&mut fields, bytes.len() as i64);
        fields.put_slice(bytes);
    }
    fields.put_u8(0);
    let mut record = Vec::new();
    put_varint(&mut record, fields.len() as i64);
    record.extend(fields);
    let header = BatchHeader {
        base_offset: batch.last_offset(),
        attributes: TRANSACTIONAL | CONTROL,
        last_offset_delta: 0,
        base_timestamp: batch.header.max_timestamp,
        producer: Producer {
            id: UNUSED_PRODUCER_ID,
            epoch: 0,
            sequence: -1,
        },
        count: 1,
        ..batch.header
    };
    header.write(&record)
}
