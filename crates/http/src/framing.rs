//! Tells how many events a request's body holds, and cuts it into them: [`Framing`].

use bytes::Bytes;
use gts_gateway_event::json::{self, Splitter};
use gts_gateway_event::without_bom;
use http::HeaderMap;
use http::header::CONTENT_TYPE;

pub(super) const JSON: &str = "application/json";
pub(super) const FORM: &str = "application/x-www-form-urlencoded";
const CLOUD_EVENT: &str = "application/cloudevents+json";
const CLOUD_EVENT_BATCH: &str = "application/cloudevents-batch+json";
const LINES: [&str; 5] = [
    "application/x-ndjson",
    "application/ndjson",
    "application/jsonl",
    "application/x-jsonlines",
    "application/jsonlines",
];
/// Content types that may hold JSON. Clients send the last two by default.
const MAYBE_JSON: [&str; 4] = ["", JSON, "text/plain", FORM];
/// Headers that mark the body as one event.
const SINGLE_EVENT_HEADERS: [&str; 2] = ["gts-type", "ce-specversion"];
const BYTE_ORDER_MARK_BYTES: usize = 3;
/// How far into a body the `[` of a batch is looked for.
const SNIFF_BYTES: usize = 4096;

/// How a body is laid out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Framing {
    /// One event, whatever its bytes are.
    Single,
    /// One event, or a JSON array of them.
    SingleOrArray,
    /// JSON Lines.
    Lines,
    /// A JSON array of structured CloudEvents.
    CloudEvents,
}

impl Framing {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let media_type = headers
            .get(CONTENT_TYPE)
            .map_or(&[][..], |value| media_type(value.as_bytes()));
        if headers.contains_key("gts-signature") {
            // A signature covers the whole body.
            Self::Single
        } else if is_one_of(media_type, &MAYBE_JSON)
            && !SINGLE_EVENT_HEADERS
                .iter()
                .any(|name| headers.contains_key(*name))
        {
            Self::SingleOrArray
        } else if is_one_of(media_type, &LINES) {
            Self::Lines
        } else if is_one_of(media_type, &[CLOUD_EVENT_BATCH]) {
            Self::CloudEvents
        } else {
            Self::Single
        }
    }

    /// Whether a body that begins with `start` is a batch, or could still turn out to be one.
    pub(crate) fn may_be_batch(self, start: &[u8]) -> bool {
        let is_undecided = start.len() < BYTE_ORDER_MARK_BYTES
            || (start.len() < SNIFF_BYTES && first_token(start).is_none());
        self.is_batch(start) || (self == Self::SingleOrArray && is_undecided)
    }

    /// Whether a whole body is a batch.
    pub(crate) fn is_batch(self, body: &[u8]) -> bool {
        match self {
            Self::Single => false,
            Self::SingleOrArray => first_token(body) == Some(b'['),
            Self::Lines | Self::CloudEvents => true,
        }
    }

    /// The content type of each item of a batch.
    pub(crate) fn item_type(self) -> &'static str {
        if self == Self::CloudEvents {
            CLOUD_EVENT
        } else {
            JSON
        }
    }

    /// How many items a batch has at most, counted without allocating.
    pub(crate) fn count(self, body: &[u8]) -> usize {
        if self == Self::Lines {
            return lines(body).count();
        }
        let mut splitter = Splitter::default();
        1 + body
            .iter()
            .filter(|byte| splitter.feed(**byte) == Some(1) && **byte == b',')
            .count()
    }

    /// The items of a batch, in order. Only their boundaries are checked here.
    pub(crate) fn items(self, body: &Bytes, most: usize) -> Result<Vec<Bytes>, String> {
        if self != Self::Lines {
            return json::split(body, most).map_err(|error| error.to_string());
        }
        let items: Vec<_> = lines(body)
            .take(most)
            .map(|line| body.slice_ref(line))
            .collect();
        if items.is_empty() {
            return Err("the body is empty; expected a JSON value on each line".to_owned());
        }
        Ok(items)
    }
}

fn lines(body: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = without_bom(body).split(|byte| *byte == b'\n');
    lines
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
        .filter(|line| !line.trim_ascii().is_empty())
}

/// A content type without its parameters.
pub(super) fn media_type(content_type: &[u8]) -> &[u8] {
    content_type
        .split(|byte| *byte == b';')
        .next()
        .unwrap_or_default()
        .trim_ascii()
}

pub(super) fn is_batch_type(media_type: &[u8]) -> bool {
    is_one_of(media_type, &LINES) || is_one_of(media_type, &[CLOUD_EVENT_BATCH])
}

fn is_one_of(media_type: &[u8], types: &[&str]) -> bool {
    types
        .iter()
        .any(|it| media_type.eq_ignore_ascii_case(it.as_bytes()))
}

fn first_token(body: &[u8]) -> Option<u8> {
    without_bom(body)
        .iter()
        .take(SNIFF_BYTES)
        .copied()
        .find(|byte| !byte.is_ascii_whitespace())
}
