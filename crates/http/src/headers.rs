//! Converts headers between HTTP and events: [`envelope`] inwards, [`outgoing`] outwards.
//! Both drop hop-by-hop headers, framing headers and credentials.

use bytes::{Bytes, BytesMut};
use gts_gateway_event::{Event, Header, cloudevent};
use gts_gateway_relay::{Outgoing, header};
use http::header::{CONNECTION, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::framing::{self, JSON};

/// Marks a request and its retries.
pub(crate) const IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static("idempotency-key");
const TOPIC: HeaderName = HeaderName::from_static("gts-topic");

/// An event with a request's key and headers, and no body yet. `content_type` replaces the
/// request's own, which for a batch does not describe its items.
pub fn envelope(request: &HeaderMap, content_type: Option<&'static str>) -> Event {
    let mut event = Event {
        headers: Vec::with_capacity(request.len()),
        ..Event::default()
    };
    let size = request
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len())
        .sum();
    let mut text = BytesMut::with_capacity(size);
    let mut copy = |bytes: &[u8]| {
        text.extend_from_slice(bytes);
        text.split().freeze()
    };
    let connection = request.get_all(CONNECTION);
    let is_hop_by_hop = |name: &str| {
        let mut options = connection
            .iter()
            .flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
        options.any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
    };
    for (name, value) in request {
        let (name, value) = (name.as_str(), value.as_bytes());
        let is_replaced =
            name == CONTENT_TYPE && (content_type.is_some() || is_misleading_type(value));
        if is_replaced || is_dropped(name) || is_hop_by_hop(name) {
            continue;
        }
        if name == header::KEY {
            event.key.get_or_insert_with(|| header::decode_key(value));
        } else {
            let found = Header::new(copy(name.as_bytes()), copy(value));
            event.headers.push(header::with_binary_schema_id(found));
        }
    }
    let content_type = content_type.map(|it| Header::new("content-type", it));
    event.headers.extend(content_type);
    event
}

/// The headers of a webhook request. `fixed` are the sink's own, which no event can add to.
pub(super) fn outgoing(
    message: &Outgoing,
    fixed: &HeaderMap,
    quotes_key: bool,
) -> Result<HeaderMap, http::Error> {
    let mut headers = HeaderMap::new();
    for carried in cloudevent::with_content_type(message.headers()) {
        let carried = &*carried;
        let (name, value) = match parse(carried).ok().filter(|_| header::is_portable(carried)) {
            Some(converted) => converted,
            None => parse(&header::encode(carried))?,
        };
        // A producer's own key is not passed on: the items of a batch share it, and one producer
        // could silence another with it.
        let is_ours = name == IDEMPOTENCY_KEY || fixed.contains_key(&name);
        let is_misleading_type = name == CONTENT_TYPE && is_misleading_type(value.as_bytes());
        if !(is_ours || is_misleading_type || is_dropped(name.as_str())) {
            headers.try_append(name, value)?;
        }
    }
    if let Some(id) = message.id() {
        let quote = if quotes_key { "\"" } else { "" };
        headers.try_insert(IDEMPOTENCY_KEY, format!("{quote}{id}{quote}").try_into()?)?;
    }
    if let Some(key) = message.key() {
        headers.try_insert(header::KEY, header::encode_key(key).try_into()?)?;
    }
    if !message.topic().is_empty() {
        headers.try_insert(TOPIC, message.topic().try_into()?)?;
    }
    match message.body() {
        None => drop(headers.try_insert(header::TOMBSTONE, HeaderValue::from_static("true"))?),
        Some(body) if !headers.contains_key(CONTENT_TYPE) => {
            headers.try_insert(CONTENT_TYPE, HeaderValue::from_static(guess_type(body)))?;
        }
        Some(_) => {}
    }
    for (name, value) in fixed {
        headers.try_insert(name, value.clone())?;
    }
    Ok(headers)
}

fn parse(header: &Header) -> Result<(HeaderName, HeaderValue), http::Error> {
    let value = HeaderValue::from_maybe_shared(header.value.clone().unwrap_or_default())?;
    Ok((HeaderName::from_bytes(&header.name)?, value))
}

/// Hop-by-hop headers, those that frame one request, and credentials.
fn is_dropped(name: &str) -> bool {
    name.starts_with("proxy-")
        || matches!(
            name,
            "connection"
                | "keep-alive"
                | "te"
                | "trailer"
                | "transfer-encoding"
                | "upgrade"
                | "http2-settings"
                | "host"
                | "content-length"
                | "content-encoding"
                | "expect"
                | "authorization"
                | "cookie"
        )
}

/// Whether a receiver would parse the body differently than the gateway did. It would then see
/// values that were never validated. `curl -d` calls any body a form.
fn is_misleading_type(content_type: &[u8]) -> bool {
    let media_type = framing::media_type(content_type);
    framing::is_batch_type(media_type)
        || media_type.eq_ignore_ascii_case(framing::FORM.as_bytes())
        || media_type
            .get(..10)
            .is_some_and(|start| start.eq_ignore_ascii_case(b"multipart/"))
}

fn guess_type(body: &Bytes) -> &'static str {
    let is_json = serde_json::from_slice::<serde::de::IgnoredAny>(body).is_ok();
    if is_json {
        JSON
    } else {
        "application/octet-stream"
    }
}
