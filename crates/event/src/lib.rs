//! An [`Event`] as it arrived: body, headers and key. [`json`] parses a body and keeps its bytes.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod attributes;
mod claims;
pub mod cloudevent;
pub mod frame;
mod header_filter;
pub mod json;
mod mask;
mod violation;

use bytes::Bytes;

pub use attributes::Attributes;
pub use claims::{ClaimedType, Claims};
pub use header_filter::HeaderFilter;
pub use mask::{FieldMask, Mask, MaskTarget};
pub use violation::{BodyError, Violation};

/// The content type of a CloudEvent in structured mode.
pub const STRUCTURED: &str = "application/cloudevents+json";

/// One header. A name may repeat; on Kafka a value may be null, and neither need be text.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The name, as written.
    pub name: Bytes,
    /// The value, or `None` for a null one.
    pub value: Option<Bytes>,
}

impl Header {
    /// A header with a value.
    pub fn new(name: impl Into<Bytes>, value: impl Into<Bytes>) -> Self {
        Self {
            name: name.into(),
            value: Some(value.into()),
        }
    }

    /// A header whose value may be null.
    #[doc(hidden)]
    pub fn nullable(name: Bytes, value: Option<Bytes>) -> Self {
        Self { name, value }
    }

    /// Whether it has this name, in any letter case.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }

    /// Whether its name starts with `prefix`, in any letter case.
    #[doc(hidden)]
    pub fn starts_with(&self, prefix: &str) -> bool {
        self.name
            .get(..prefix.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    }

    /// Whether it is the content type of a CloudEvent in structured mode.
    #[doc(hidden)]
    pub fn is_cloudevent_content_type(&self) -> bool {
        let media_type = || self.text()?.split(';').next().map(str::trim);
        self.is("content-type")
            && media_type().is_some_and(|it| it.eq_ignore_ascii_case(STRUCTURED))
    }

    /// Whether it is forwarded with its event. Credentials, `nats-*` and `gts-*` headers are not.
    #[doc(hidden)]
    pub fn passes_through(&self) -> bool {
        let credentials = [
            "authorization",
            "proxy-authorization",
            "cookie",
            "x-api-key",
        ];
        !(self.starts_with("nats-")
            || self.starts_with("gts-")
            || credentials.iter().any(|name| self.is(name)))
    }

    /// The value, if it is UTF-8.
    pub fn text(&self) -> Option<&str> {
        std::str::from_utf8(self.value.as_deref()?).ok()
    }
}

/// What a transport found wrong with an event while reading it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TransportError {
    /// The event cannot be read, for this reason.
    Malformed(String),
    /// The body has at least this many bytes, and was not kept.
    TooLarge(usize),
}

/// What a producer sent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Event {
    /// The body, or `None` for a tombstone.
    pub body: Option<Bytes>,
    /// The key that orders and partitions it.
    pub key: Option<Bytes>,
    /// Its headers, in order.
    pub headers: Vec<Header>,
    /// The producer's time, in milliseconds since 1970.
    pub timestamp: Option<i64>,
    /// What the transport found wrong while reading it.
    #[doc(hidden)]
    pub transport_error: Option<TransportError>,
}

impl Event {
    /// An event with this body, and no key or headers.
    pub fn new(body: impl Into<Bytes>) -> Self {
        Self {
            body: Some(body.into()),
            ..Self::default()
        }
    }

    /// Adds a `gts-type` header with this identifier.
    #[doc(hidden)]
    pub fn with_type(mut self, id: &str) -> Self {
        self.headers.push(Header::new("gts-type", id.to_owned()));
        self
    }

    /// The first header of this name, in any letter case.
    pub fn header(&self, name: &str) -> Option<&Header> {
        self.headers.iter().find(|header| header.is(name))
    }

    /// Whether it may carry Confluent's frame, before its body or in a header.
    #[doc(hidden)]
    pub fn may_be_framed(&self) -> bool {
        self.body.as_deref().is_some_and(frame::has_magic)
            || self.header(frame::VALUE_HEADER).is_some()
    }

    /// The parts that the engine reads, borrowed.
    #[inline]
    #[doc(hidden)]
    pub fn borrowed(&self) -> EventRef<'_> {
        EventRef {
            body: self.body.as_deref(),
            key: self.key.as_deref(),
            headers: &self.headers,
            transport_error: self.transport_error.as_ref(),
        }
    }

    /// The bytes that it holds in memory.
    #[doc(hidden)]
    pub fn size(&self) -> usize {
        let length = |bytes: &Option<Bytes>| bytes.as_ref().map_or(0, Bytes::len);
        let headers: usize = self
            .headers
            .iter()
            .map(|header| size_of::<Header>() + header.name.len() + length(&header.value))
            .sum();
        length(&self.body) + length(&self.key) + headers
    }
}

/// An event whose bytes stay in its transport's buffer.
#[derive(Debug, Clone, Copy, Default)]
pub struct EventRef<'a> {
    /// The body, or `None` for a tombstone.
    pub body: Option<&'a [u8]>,
    /// The key that orders and partitions it.
    pub key: Option<&'a [u8]>,
    /// Its headers, in order.
    pub headers: &'a [Header],
    /// What the transport found wrong while reading it.
    pub transport_error: Option<&'a TransportError>,
}

/// The body without a UTF-8 byte-order mark.
pub fn without_bom(body: &[u8]) -> &[u8] {
    body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body)
}
