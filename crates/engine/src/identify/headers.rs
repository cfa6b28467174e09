//! Reads an event's size and headers, before its body.

use gts_gateway_event::frame::VALUE_HEADER;
use gts_gateway_event::{Claims, EventRef, Header, TransportError, cloudevent};

use crate::delivery::MAX_HOPS;
use crate::{Reason, Rejection};

#[inline]
pub(super) fn verify_size(event: EventRef<'_>, max_bytes: usize) -> Result<(), Box<Rejection>> {
    let size = match (event.transport_error, event.body) {
        (Some(TransportError::TooLarge(size)), _) => format!("{size} or more"),
        (_, Some(body)) if body.len() > max_bytes => body.len().to_string(),
        _ => return Ok(()),
    };
    Err(Rejection::boxed(
        Reason::TooLarge,
        format!("the body has {size} bytes, and the limit is {max_bytes}"),
    ))
}

#[inline]
pub(crate) fn hops(event: EventRef<'_>) -> Result<u8, Box<Rejection>> {
    let mut hops = 0;
    for header in event.headers.iter().filter(|header| header.is("gts-hops")) {
        let digits = (header.text().map(str::trim))
            .filter(|text| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
            .ok_or_else(|| Rejection::malformed("the header `gts-hops` is not a whole number"))?;
        hops = hops.max(digits.parse().unwrap_or(u8::MAX));
    }
    if usize::from(hops) >= MAX_HOPS {
        return Err(Rejection::boxed(
            Reason::Loop,
            format!("`gts-hops` has reached {MAX_HOPS}: the event is going round in a circle"),
        ));
    }
    Ok(hops)
}

/// What the headers say of the body's form.
pub(super) struct Form<'a> {
    /// The header with Confluent's frame.
    pub(super) schema_id: Option<&'a Header>,
    /// If there is a content type, whether it is a structured CloudEvent's.
    pub(super) is_structured: Option<bool>,
    pub(super) is_binary: bool,
}

/// Adds the headers' claims.
#[inline]
pub(super) fn read_headers<'a>(
    event: EventRef<'a>,
    claims: &mut Claims<'a>,
) -> Result<Form<'a>, Box<Rejection>> {
    let (mut is_structured, mut has_attributes, mut schema_id) = (None, false, None);
    for header in event.headers {
        has_attributes |= header.starts_with("ce");
        if header.is("gts-type") {
            claims.add_header(header);
        } else if header.is(VALUE_HEADER) {
            // Some clients read the first of two, and others the last. Kafka's match its case.
            if schema_id.replace(header).is_some() {
                let detail = format!("the header `{VALUE_HEADER}` is repeated");
                return Err(Rejection::malformed(detail));
            }
            if header.name != VALUE_HEADER {
                let detail = format!("the header `{VALUE_HEADER}` must be in lower case");
                return Err(Rejection::malformed(detail));
            }
        } else if header.is("content-type") {
            let is_cloudevent = header.is_cloudevent_content_type();
            if is_structured
                .replace(is_cloudevent)
                .is_some_and(|before| before != is_cloudevent)
            {
                return Err(Rejection::malformed(
                    "one `content-type` says that the body is a CloudEvent, and another that it is not",
                ));
            }
        }
    }
    let is_binary = has_attributes
        && cloudevent::read_headers(event.headers, claims).map_err(Rejection::malformed)?;
    Ok(Form {
        schema_id,
        is_structured,
        is_binary,
    })
}
