//! Shows the engine a batch's records where they are. The main type is [`Inflated`].

use bytes::Bytes;
use gts_gateway_event::{EventRef, Header, TransportError};
use gts_gateway_kafka_protocol::records::{Batch, BatchError, Record};
use gts_gateway_proxy::Hold;

/// An empty header takes two bytes in a record, and 64 in memory.
const MAX_HEADERS: usize = 4096;

/// The records of a batch without their compression, and the memory that they take until dropped.
pub(super) struct Inflated<'a> {
    pub(super) bytes: Bytes,
    hold: &'a mut Hold,
    held: usize,
}

impl<'a> Inflated<'a> {
    pub(super) async fn new(
        batch: &Batch,
        limit: usize,
        hold: &'a mut Hold,
    ) -> Result<Self, BatchError> {
        if batch.is_compressed() {
            hold.room().await;
        }
        let bytes = batch.inflate(limit)?;
        let held = if batch.is_compressed() {
            bytes.len()
        } else {
            0
        };
        hold.add(held);
        Ok(Self { bytes, hold, held })
    }
}

impl Drop for Inflated<'_> {
    fn drop(&mut self) {
        self.hold.release(self.held);
    }
}

/// Holds the headers of one record at a time, so that no record allocates.
#[derive(Default)]
pub(super) struct EventReader {
    headers: Vec<Header>,
    error: Option<TransportError>,
}

impl EventReader {
    /// The event in `record`, which is a part of `inflated`.
    #[inline]
    pub(super) fn event<'a>(&'a mut self, record: &Record<'a>, inflated: &Bytes) -> EventRef<'a> {
        let header = |(name, value): (&[u8], Option<&[u8]>)| {
            Header::nullable(
                inflated.slice_ref(name),
                value.map(|it| inflated.slice_ref(it)),
            )
        };
        self.headers.clear();
        (self.headers).extend(record.headers().take(MAX_HEADERS).map(header));
        self.error = (record.header_count > MAX_HEADERS).then(|| {
            TransportError::Malformed(format!("the record has more than {MAX_HEADERS} headers"))
        });
        EventRef {
            body: record.value,
            key: record.key,
            headers: &self.headers,
            transport_error: self.error.as_ref(),
        }
    }
}

/// Headers as an editor takes them.
pub(super) fn pairs(headers: &[Header]) -> impl ExactSizeIterator<Item = (&[u8], Option<&[u8]>)> {
    headers.iter().map(|it| (&*it.name, it.value.as_deref()))
}
