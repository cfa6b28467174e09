//! Converts between Kafka records and events. The main functions are [`read`] and [`write_headers`].

use std::borrow::Cow;
use std::ffi::CStr;

use bytes::{Bytes, BytesMut};
use gts_gateway_event::{Event, Header, TransportError, cloudevent};
use gts_gateway_relay::{Position, header};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use rdkafka::Message;
use rdkafka::bindings::{rd_kafka_header_get_all, rd_kafka_message_headers};
use rdkafka::message::{self, BorrowedMessage, OwnedHeaders};
use rdkafka::types::RDKafkaRespErr::{RD_KAFKA_RESP_ERR__NOENT, RD_KAFKA_RESP_ERR_NO_ERROR};
use smallvec::SmallVec;

/// A CloudEvents attribute is plain text on Kafka. Inside the gateway, as on HTTP and NATS,
/// these bytes and all non-ASCII ones are percent-encoded.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'%');

type RawHeaders<'a> = SmallVec<[(&'a [u8], Option<&'a [u8]>); 16]>;

/// A record up to this size is always copied, so that its dead letter can hold all of it.
const ALWAYS_COPIED: usize = 16 << 20;

/// Decides which records are too large to copy out of librdkafka's buffer.
///
/// A broker limits only a batch's compressed size, so one record can be of any size.
pub(super) struct SizeLimit {
    max_body: Box<dyn Fn() -> usize + Send>,
}

impl SizeLimit {
    pub(super) fn new(max_body: Box<dyn Fn() -> usize + Send>) -> Self {
        Self { max_body }
    }

    /// `metadata` is the size of the key and the headers.
    fn allows(&self, body: usize, metadata: usize) -> bool {
        metadata <= ALWAYS_COPIED && (body <= ALWAYS_COPIED || body <= (self.max_body)())
    }
}

/// The name of a partition's lane.
pub(super) fn lane(topic: &str, partition: i32) -> String {
    format!("{topic}/{partition}")
}

/// Where a record is in its partition.
pub(super) fn position(message: &BorrowedMessage<'_>) -> Position {
    Position {
        offset: message.offset().cast_unsigned(),
        time: message.timestamp().to_millis(),
    }
}

/// The event in a record, copied so that it does not keep a whole fetch in memory.
pub(super) fn read(message: &BorrowedMessage<'_>) -> Event {
    copy_event(message, raw_headers(message))
}

/// Like [`read`], but a record over `limit` becomes an empty event that the engine rejects as too
/// large. Its dead letter points to the record, which stays in its topic.
pub(super) fn read_within(message: &BorrowedMessage<'_>, limit: &SizeLimit) -> Event {
    let headers = raw_headers(message);
    let body = message.payload_len();
    let metadata = message.key_len() + headers.as_ref().map_or(0, header_bytes);
    if limit.allows(body, metadata) {
        return copy_event(message, headers);
    }
    Event {
        timestamp: message.timestamp().to_millis(),
        transport_error: Some(TransportError::TooLarge(body + metadata)),
        // The body is empty and not absent, because an absent one is a tombstone.
        ..Event::new(Bytes::new())
    }
}

fn header_bytes(headers: &RawHeaders<'_>) -> usize {
    headers
        .iter()
        .map(|(name, value)| name.len() + value.map_or(0, <[u8]>::len))
        .sum()
}

fn copy_event(message: &BorrowedMessage<'_>, headers: Option<RawHeaders<'_>>) -> Event {
    let mut event = Event {
        timestamp: message.timestamp().to_millis(),
        ..Event::default()
    };
    let headers = headers.unwrap_or_else(|| {
        event.transport_error = Some(TransportError::Malformed(
            "the record's headers cannot be parsed".to_owned(),
        ));
        RawHeaders::new()
    });
    let mut buffer =
        BytesMut::with_capacity(message.payload_len() + message.key_len() + header_bytes(&headers));
    let mut copy = |bytes: &[u8]| {
        buffer.extend_from_slice(bytes);
        buffer.split().freeze()
    };
    event.body = message.payload().map(&mut copy);
    event.key = message.key().map(&mut copy);
    event.headers.reserve_exact(headers.len());
    for &(name, value) in &headers {
        if std::str::from_utf8(name).is_err() {
            let shown = name.get(..64).unwrap_or(name).escape_ascii();
            event.transport_error = Some(TransportError::Malformed(format!(
                "the header name `{shown}` is not UTF-8"
            )));
        }
        let found = Header::nullable(copy(name), value.map(&mut copy));
        if found.is(header::KEY) {
            event.key = event
                .key
                .or_else(|| found.value.as_deref().map(header::decode_key));
        } else if found.starts_with("ce_") || found.starts_with("ce-") {
            event.headers.push(read_attribute(&found));
        } else {
            event.headers.push(found);
        }
    }
    event
}

/// Converts a CloudEvents attribute from Kafka's form to the gateway's.
fn read_attribute(found: &Header) -> Header {
    let mut name = found.name.to_vec();
    if let Some(separator) = name.get_mut(2) {
        *separator = b'-';
    }
    let value = found
        .value
        .as_ref()
        .map(|value| match percent_encode(value, ESCAPED).into() {
            Cow::Borrowed(same) if same.len() == value.len() => value.clone(),
            encoded => Bytes::from(Cow::<str>::into_owned(encoded)),
        });
    Header::nullable(name.into(), value)
}

/// Each header's name and value, or None if the record's headers are corrupt.
///
/// `rdkafka`'s own accessors panic on a name that is not UTF-8, and report corrupt headers as none.
#[expect(unsafe_code)]
fn raw_headers<'m>(message: &'m BorrowedMessage<'_>) -> Option<RawHeaders<'m>> {
    let mut found = RawHeaders::new();
    let mut headers = std::ptr::null_mut();
    let (mut name, mut value, mut size) = (std::ptr::null(), std::ptr::null(), 0);
    // SAFETY: `message` is a live librdkafka message. It owns its headers, and nothing here changes
    // or frees them, so they last for 'm. A call that succeeds gives a name that ends in a zero
    // byte, and a value that is null or `size` bytes long.
    unsafe {
        match rd_kafka_message_headers(message.ptr(), &mut headers) {
            RD_KAFKA_RESP_ERR_NO_ERROR => {}
            RD_KAFKA_RESP_ERR__NOENT => return Some(found),
            _ => return None,
        }
        while rd_kafka_header_get_all(headers, found.len(), &mut name, &mut value, &mut size)
            == RD_KAFKA_RESP_ERR_NO_ERROR
        {
            let value =
                (!value.is_null()).then(|| std::slice::from_raw_parts(value.cast::<u8>(), size));
            found.push((CStr::from_ptr(name).to_bytes(), value));
        }
    }
    Some(found)
}

/// Converts headers for a record. A name that librdkafka cannot write goes into `gts-encoded-header`.
pub(super) fn write_headers<'a>(
    headers: impl Iterator<Item = &'a Header> + Clone,
    decodes_attributes: bool,
) -> OwnedHeaders {
    let mut written = OwnedHeaders::new_with_capacity(8);
    for original in cloudevent::with_content_type(headers) {
        let name = std::str::from_utf8(&original.name).ok();
        let value = original.value.as_deref();
        written = match name.filter(|name| !name.contains('\0')) {
            Some(name) if original.starts_with("ce-") => {
                let decoded = value
                    .filter(|_| decodes_attributes)
                    .map(cloudevent::decoded_value);
                written.insert(message::Header {
                    key: &name.replacen('-', "_", 1),
                    value: decoded.as_deref().or(value),
                })
            }
            Some(key) => written.insert(message::Header { key, value }),
            None => {
                let Header { name, value, .. } = header::encode(&original);
                written.insert(message::Header {
                    key: &String::from_utf8_lossy(&name),
                    value: value.as_deref(),
                })
            }
        };
    }
    written
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_copied_if_it_is_small_or_may_be_delivered() {
        const MIB: usize = 1 << 20;
        for (max_body, body, metadata, is_copied) in [
            (MIB, 16 * MIB, 16 * MIB, true),
            (MIB, 16 * MIB + 1, 0, false),
            (MIB, 0, 16 * MIB + 1, false),
            (32 * MIB, 32 * MIB, 100, true),
            (32 * MIB, 32 * MIB + 1, 0, false),
        ] {
            let limit = SizeLimit::new(Box::new(move || max_body));
            assert_eq!(
                limit.allows(body, metadata),
                is_copied,
                "{body}, {metadata}"
            );
        }
    }
}
