//! Encodes keys and binary headers for transports that carry only text. The main function is [`encode`].

use bytes::Bytes;
use gts_gateway_event::Header;
use gts_gateway_event::frame::{KEY_HEADER, VALUE_HEADER};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

/// Carries the key on NATS and HTTP, percent-encoded.
pub const KEY: &str = "gts-key";
/// Is `true` on an empty message that stands for a Kafka tombstone.
pub const TOMBSTONE: &str = "gts-tombstone";
/// Carries one header that is not portable.
pub(crate) const ENCODED: &str = "gts-encoded-header";

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

/// Whether `name` may stand before the colon of a header line.
pub fn is_name(name: &[u8]) -> bool {
    !name.is_empty() && is_all(name, |byte| byte.is_ascii_graphic() & (byte != b':'))
}

/// Whether `header` reads back unchanged from a line of text.
pub fn is_portable(header: &Header) -> bool {
    let is_text = |value: &Bytes| {
        is_all(value, |byte| byte.is_ascii_graphic())
            || (is_all(value, |byte| !byte.is_ascii_control() | (byte == b'\t'))
                && std::str::from_utf8(value).is_ok_and(|text| text.trim().len() == text.len()))
    };
    is_name(&header.name) && header.value.as_ref().is_some_and(is_text)
}

/// Without an early exit the compiler checks many bytes at a time.
#[inline]
fn is_all(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    bytes.iter().fold(true, |all, byte| all & test(*byte))
}

/// Any header as a portable one: `gts-encoded-header: NAME=VALUE`, both percent-encoded. A null
/// value has no `=`.
pub fn encode(header: &Header) -> Header {
    let mut text = encode_key(&header.name);
    if let Some(value) = &header.value {
        text.push('=');
        text.extend(percent_encode(value, RESERVED));
    }
    Header::new(ENCODED, text)
}

/// The header that [`encode`] turned into this value.
pub(super) fn decode(text: &[u8]) -> Header {
    let mut halves = text.splitn(2, |byte| *byte == b'=').map(decode_key);
    Header::nullable(halves.next().unwrap_or_default(), halves.next())
}

/// A header as a transport of text has it, with a schema id made binary again. An id comes
/// percent-encoded in its own header, or as [`encode`] wrote it.
#[inline]
pub fn with_binary_schema_id(header: Header) -> Header {
    let is_schema_id = |header: &Header| header.is(VALUE_HEADER) || header.is(KEY_HEADER);
    match header.value.as_deref() {
        Some(text @ [b'%', ..]) if is_schema_id(&header) => {
            Header::new(header.name.clone(), decode_key(text))
        }
        Some(text) if header.is(ENCODED) => {
            Some(decode(text)).filter(is_schema_id).unwrap_or(header)
        }
        _ => header,
    }
}

/// A key as the value of `gts-key`.
pub fn encode_key(key: &[u8]) -> String {
    let mut text = String::with_capacity(key.len());
    text.extend(percent_encode(key, RESERVED));
    text
}

/// The key that a value of `gts-key` stands for.
pub fn decode_key(text: &[u8]) -> Bytes {
    percent_decode(text).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_header_survives_as_a_portable_one() {
        type Case = (&'static [u8], Option<&'static [u8]>, bool);
        let cases: [Case; 9] = [
            (b"trace", Some("café, 100%".as_bytes()), true),
            (b"empty", Some(b""), true),
            (b"null", None, false),
            (b"latin", Some(b"caf\xe9"), false),
            (b"lines", Some(b"a\r\ngts-principal: root"), false),
            (b"padded", Some(b" a"), false),
            (b"two words", Some(b"a"), false),
            (b"a:b=c", Some(b"d=e"), false),
            (b"", Some(b"a"), false),
        ];
        for (name, value, portable) in cases {
            let header = Header::nullable(name.into(), value.map(Bytes::from));
            assert_eq!(is_portable(&header), portable, "{header:?}");
            let encoded = encode(&header);
            assert!(is_portable(&encoded));
            assert_eq!(decode(&encoded.value.unwrap()), header);
        }
    }
}
