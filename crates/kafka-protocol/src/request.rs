//! The headers around a message. The main types are [`Request`] and [`Call`].

use bytes::{BufMut, Bytes};

use crate::api::{self, Api};
use crate::message::{Decoder, Message, Version};
use crate::wire::{Frame, ProtocolError, Reader, Result, Writer};

/// The most values in a request: about 30,000 partitions.
const MAX_REQUEST_VALUES: usize = 250_000;
/// The same for a broker's response.
const MAX_RESPONSE_VALUES: usize = 4_000_000;
/// The client id of the proxy's own requests.
const OWN_CLIENT_ID: &[u8] = b"gts-gateway";

/// What a request and its response have in common.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub(crate) api: &'static Api,
    pub(crate) version: i16,
    pub(crate) correlation_id: i32,
}

/// A decoded request.
#[derive(Debug)]
pub(crate) struct Request {
    pub(crate) call: Call,
    pub(crate) client_id: Option<Bytes>,
    pub(crate) body: Message,
    /// The frame as it came, until the request is changed.
    original: Option<Bytes>,
}

impl Call {
    /// A call that the proxy makes for itself. Responses keep their order, so any id serves.
    pub(crate) fn own(api: &'static Api, version: i16) -> Self {
        Self {
            api,
            version,
            correlation_id: 0,
        }
    }

    /// Reads the start of a request's frame. The API is known, and its version may not be.
    pub(crate) fn of(frame: &[u8]) -> Result<Self> {
        let mut reader = Reader(frame);
        let (_size, key, version) = (reader.i32()?, reader.i16()?, reader.i16()?);
        Ok(Self {
            api: api::find(key).ok_or(ProtocolError::NotOffered { key, version })?,
            version,
            correlation_id: reader.i32()?,
        })
    }

    pub(crate) fn is_offered(self) -> bool {
        self.api.versions.contains(&self.version)
    }

    pub(crate) fn encoding(self) -> Version {
        Version {
            number: self.version,
            is_flexible: self.version >= self.api.flexible_since,
        }
    }

    /// A client reads the response to ApiVersions before it knows the broker's versions.
    fn response_header_has_tags(self) -> bool {
        self.encoding().is_flexible && *self.api != api::API_VERSIONS
    }

    /// The frame of one of the proxy's own requests.
    pub(crate) fn encode_request(self, body: &Message) -> Frame {
        self.encode_request_of(Some(OWN_CLIENT_ID), body)
    }

    fn encode_request_of(self, client_id: Option<&[u8]>, body: &Message) -> Frame {
        let mut writer = Writer::new();
        writer.out.put_i16(self.api.key);
        writer.out.put_i16(self.version);
        writer.out.put_i32(self.correlation_id);
        writer
            .out
            .put_i16(client_id.map_or(-1, |id| id.len() as i16));
        writer.out.put_slice(client_id.unwrap_or_default());
        if self.encoding().is_flexible {
            writer.out.put_u8(0);
        }
        body.encode(self.encoding(), &mut writer);
        writer.finish()
    }

    pub(crate) fn new_request(self) -> Message {
        Message::new(self.api.request)
    }

    pub(crate) fn new_response(self) -> Message {
        Message::new(self.api.response)
    }

    pub(crate) fn encode_response(self, body: &Message) -> Frame {
        let mut writer = Writer::new();
        writer.out.put_i32(self.correlation_id);
        if self.response_header_has_tags() {
            writer.out.put_u8(0);
        }
        body.encode(self.encoding(), &mut writer);
        writer.finish()
    }

    /// The bytes after the header of this call's response.
    pub(crate) fn response_body(self, frame: &Bytes) -> Result<Bytes> {
        let mut reader = Reader(frame);
        let (_size, correlation_id) = (reader.i32()?, reader.i32()?);
        if correlation_id != self.correlation_id {
            return Err(ProtocolError::Malformed("a response is to another request"));
        }
        if self.response_header_has_tags() {
            reader.skip_tags()?;
        }
        Ok(frame.slice_ref(reader.0))
    }

    pub(crate) fn decode_response(self, frame: &Bytes) -> Result<Message> {
        let (body, layout) = (self.response_body(frame)?, self.api.response);
        Decoder::decode(&body, layout, self.encoding(), MAX_RESPONSE_VALUES)
    }
}

impl Request {
    pub(crate) fn decode(call: Call, frame: Bytes) -> Result<Self> {
        let (key, version) = (call.api.key, call.version);
        if !call.is_offered() {
            return Err(ProtocolError::NotOffered { key, version });
        }
        let mut reader = Reader(&frame);
        reader.take(12)?;
        let length = reader.i16()?;
        let client_id = reader.nullable(length.into())?;
        if call.encoding().is_flexible {
            reader.skip_tags()?;
        }
        let (body, layout) = (frame.slice_ref(reader.0), call.api.request);
        Ok(Self {
            call,
            client_id: client_id.map(|id| frame.slice_ref(id)),
            body: Decoder::decode(&body, layout, call.encoding(), MAX_REQUEST_VALUES)?,
            original: Some(frame),
        })
    }

    /// The request, to be changed. It is then encoded anew.
    pub(crate) fn edit(&mut self) -> &mut Self {
        self.original = None;
        self
    }

    pub(crate) fn into_frame(self) -> Frame {
        match self.original {
            Some(frame) => frame.into(),
            None => self
                .call
                .encode_request_of(self.client_id.as_deref(), &self.body),
        }
    }
}
