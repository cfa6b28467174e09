//! Gives a rewritten payload what named its type when it came: its frame, its wrapper or its name.

use gts_gateway_event::Header;
use gts_gateway_event::frame::{self, SchemaId, VALUE_HEADER};
use gts_gateway_schema::Type;

use super::Body;
use super::frame::Frame;

impl Body<'_> {
    /// The whole body of a view. `payload` is the event as `target` has it, within its CloudEvent
    /// if it came in one.
    pub(crate) fn reframe(&self, payload: Vec<u8>, target: &Type) -> Result<Vec<u8>, String> {
        let payload = match &self.names {
            Some(names) => names.rename_in(payload, target.id(), self.envelope().is_some())?,
            None => payload,
        };
        let Some(frame) = self.frame else {
            return Ok(payload);
        };
        let mut body = Vec::with_capacity(payload.len() + 24);
        if !frame.is_header {
            frame.write(target, &mut body)?;
        }
        let length = match target.is_avro_bytes() {
            true => payload.iter().take_while(|byte| **byte >= 0x80).count() + 1,
            false => 0,
        };
        body.extend_from_slice(payload.get(length..).unwrap_or_default());
        Ok(body)
    }

    /// The headers that named the event's type, as they name `target`.
    pub(crate) fn headers_for(&self, target: &Type) -> Result<Vec<Header>, String> {
        let mut headers = match &self.names {
            Some(names) => names.headers_for(target.id())?,
            None => Vec::new(),
        };
        if let Some(frame) = self.frame.filter(|frame| frame.is_header) {
            let mut value = Vec::new();
            frame.write(target, &mut value)?;
            headers.push(Header::new(VALUE_HEADER, value));
        }
        Ok(headers)
    }
}

impl Frame {
    /// Appends a frame of the same kind that names `target`.
    fn write(self, target: &Type, out: &mut Vec<u8>) -> Result<(), String> {
        let version = target.subject().ok_or_else(|| {
            format!(
                "it cannot be framed as {}, which has no schema id",
                target.id()
            )
        })?;
        match (self.id, version.guid) {
            (SchemaId::Guid(_), Some(guid)) => SchemaId::Guid(guid),
            _ => SchemaId::Number(version.schema_id),
        }
        .write(out);
        if let Some(indexes) = target.message_indexes() {
            frame::write_indexes(&indexes, out);
        }
        Ok(())
    }
}
