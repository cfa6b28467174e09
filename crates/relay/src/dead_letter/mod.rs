//! An event that was not delivered, with the reason. The main type is [`DeadLetter`].
//!
//! It is stored as the event itself with more headers, in parts if its sink finds it too large.
//! [`Assembler`] reads it back, byte for byte, from any sink.

mod assembler;
mod parts;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use gts_gateway_event::{Event, Header};

use crate::{MessageId, Outgoing, header};

pub use assembler::Assembler;
pub(crate) use parts::LetterParts;

const REASON: &str = "gts-reason";
const DETAIL: &str = "gts-detail";
const SOURCE: &str = "gts-source";
const POSITION: &str = "gts-position";
const TIME: &str = "gts-time";
const PRINCIPAL: &str = "gts-principal";
const CLAIMS: &str = "gts-claims";
const ROUTE: &str = "gts-route";
/// The resolved type, if there is one. `gts-type` stays the producer's own claim.
const TYPE: &str = "gts-resolved-type";
/// The topic or subject of a framed record, which may decide its type.
const TOPIC: &str = "gts-source-topic";
/// The event's own time, in milliseconds.
const TIMESTAMP: &str = "gts-timestamp";
/// `i/n`, from 1.
const PART: &str = "gts-part";
/// Says that the body starts with this many bytes of the event's key and headers, a line each.
const PACKED: &str = "gts-packed";

/// The gateway's headers that a producer may set, and that a redrive needs.
const INPUTS: [&str; 3] = ["gts-type", "gts-hops", "gts-signature"];
/// The longest detail of a whole letter, and of a letter in parts.
const MAX_DETAIL: usize = 1024;
const MAX_DETAIL_OF_PART: usize = 200;
/// A larger key and headers move into the body. The limit is lower for a letter in parts.
const MAX_HEAD: usize = 16 << 10;
const MAX_HEAD_OF_PART: usize = 256;
/// A sink that refuses parts this small does not refuse them for their size.
const MIN_PART: usize = 128;

/// An event as it came, and what the gateway knows of it.
#[derive(Debug, Clone, PartialEq)]
pub struct DeadLetter {
    /// The event, unchanged.
    pub event: Event,
    /// The `reason` of its verdict.
    pub reason: String,
    /// The reason in words.
    pub detail: String,
    /// The name of its source.
    pub source: String,
    /// Where its source had it.
    pub position: String,
    /// When it was rejected.
    pub time: SystemTime,
    /// Its sender, if that is known.
    pub principal: Option<String>,
    /// The roles and attributes that a token gave the principal, as JSON.
    pub claims: Option<String>,
    /// The route that did not deliver, if the letter is about one route only.
    pub route: Option<String>,
    /// Its resolved type, if that is known.
    pub type_id: Option<String>,
    /// The topic or subject that it was read from, if it may be framed.
    pub topic: Option<String>,
}

impl DeadLetter {
    /// The id. It is the same for each copy and each part of one letter.
    pub fn id(&self) -> String {
        self.message_id("").to_string()
    }

    fn message_id(&self, part: &str) -> MessageId {
        let route = self.route.as_deref().unwrap_or_default();
        MessageId::of(
            &["dead letter", &self.source, &self.position, route, part].map(str::as_bytes),
        )
    }

    /// The letter as `count` messages, or nothing if they would be uselessly small. One count always
    /// cuts an event in the same places, so parts from different attempts fit together.
    pub(crate) fn parts(&self, topic: &Arc<str>, count: usize) -> Option<Vec<Outgoing>> {
        let (mut shared, body) = self.contents(count);
        shared.headers.extend(self.own_headers(if count == 1 {
            MAX_DETAIL
        } else {
            MAX_DETAIL_OF_PART
        }));
        if count == 1 {
            shared.body = Some(body);
            return Some(vec![Outgoing::of_dead_letter(
                Arc::clone(topic),
                shared,
                self.message_id(""),
            )]);
        }
        if count > 2 && body.len() / count < MIN_PART {
            return None;
        }
        let size = body.len().div_ceil(count);
        let part = |index: usize| {
            let label = format!("{}/{count}", index + 1);
            let id = self.message_id(&label);
            let mut part = shared.clone();
            part.body = Some(
                body.slice((index * size).min(body.len())..((index + 1) * size).min(body.len())),
            );
            part.headers.push(Header::new(PART, label));
            Outgoing::of_dead_letter(Arc::clone(topic), part, id)
        };
        Some((0..count).map(part).collect())
    }

    /// The key and headers that each part carries for the event, and the bytes to divide between the parts.
    fn contents(&self, count: usize) -> (Event, Bytes) {
        let kept = self.event.headers.iter().filter(|header| is_kept(header));
        let mut head = Event {
            key: self.event.key.clone(),
            headers: kept.cloned().collect(),
            ..Event::default()
        };
        let body = self.event.body.clone().unwrap_or_default();
        let size = head.size() + head.headers.len() * header::ENCODED.len();
        if size
            <= if count == 1 {
                MAX_HEAD
            } else {
                MAX_HEAD_OF_PART
            }
        {
            head.headers = head.headers.into_iter().map(portable).collect();
            return (head, body);
        }
        let key = head.key.map(|key| Header::new(header::KEY, key));
        let mut packed = Vec::new();
        for entry in key.iter().chain(&head.headers) {
            packed.extend_from_slice(&header::encode(entry).value.unwrap_or_default());
            packed.push(b'\n');
        }
        let headers = vec![Header::new(PACKED, packed.len().to_string())];
        packed.extend_from_slice(&body);
        (
            Event {
                headers,
                ..Event::default()
            },
            packed.into(),
        )
    }

    /// The headers that the gateway adds.
    fn own_headers(&self, max_detail: usize) -> impl Iterator<Item = Header> {
        let detail = self
            .detail
            .get(..self.detail.floor_char_boundary(max_detail))
            .unwrap_or_default();
        let values = [
            (REASON, Some(self.reason.clone())),
            (
                DETAIL,
                Some(detail.replace(char::is_control, " ").trim().to_owned()),
            ),
            (SOURCE, Some(self.source.clone())),
            (POSITION, Some(self.position.clone())),
            (
                TIME,
                Some(humantime::format_rfc3339_millis(self.time).to_string()),
            ),
            (PRINCIPAL, self.principal.clone()),
            (CLAIMS, self.claims.clone()),
            (ROUTE, self.route.clone()),
            (TYPE, self.type_id.clone()),
            (TOPIC, self.topic.clone()),
            (
                TIMESTAMP,
                self.event.timestamp.map(|millis| millis.to_string()),
            ),
            (
                header::TOMBSTONE,
                self.event.body.is_none().then(|| "true".to_owned()),
            ),
        ];
        values
            .into_iter()
            .filter_map(|(name, value)| Some(portable(Header::new(name, value?))))
    }
}

/// A letter leaves out credentials, commands to a broker, and headers that look like our own.
fn is_kept(header: &Header) -> bool {
    header.passes_through() || INPUTS.iter().any(|name| header.is(name))
}

fn portable(entry: Header) -> Header {
    if header::is_portable(&entry) {
        entry
    } else {
        header::encode(&entry)
    }
}
