//! Reads dead letters back from where they were stored. The main type is [`Assembler`].

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use gts_gateway_event::{Event, Header};

use super::{
    CLAIMS, DETAIL, DeadLetter, PACKED, PART, POSITION, PRINCIPAL, REASON, ROUTE, SOURCE, TIME,
    TIMESTAMP, TOPIC, TYPE, is_kept,
};
use crate::header;

/// Turns stored messages into dead letters, and joins parts in whatever order they come.
#[derive(Default)]
pub struct Assembler {
    /// The bodies of parts, by letter and number of parts.
    unfinished: HashMap<(String, usize), BTreeMap<usize, Bytes>>,
}

impl Assembler {
    /// Takes a message as it was read, with its key in place or in `gts-key`. It gives the letter
    /// once that is whole, and an error for a message that is no dead letter.
    pub fn push(&mut self, mut stored: Event) -> Result<Option<DeadLetter>, String> {
        for entry in stored
            .headers
            .iter_mut()
            .filter(|entry| entry.is(header::ENCODED))
        {
            *entry = header::decode(entry.value.as_deref().unwrap_or_default());
        }
        let optional = |name| {
            stored
                .header(name)
                .and_then(Header::text)
                .map(str::to_owned)
        };
        let required =
            |name| optional(name).ok_or_else(|| format!("not a dead letter: it has no `{name}`"));
        let bad = |name| format!("a damaged dead letter: its `{name}` is wrong");
        let mut letter = DeadLetter {
            reason: required(REASON)?,
            detail: optional(DETAIL).unwrap_or_default(),
            source: required(SOURCE)?,
            position: required(POSITION)?,
            time: humantime::parse_rfc3339(&required(TIME)?).map_err(|_| bad(TIME))?,
            principal: optional(PRINCIPAL),
            claims: optional(CLAIMS),
            route: optional(ROUTE),
            type_id: optional(TYPE),
            topic: optional(TOPIC),
            event: Event::default(),
        };

        let mut body = stored.body.clone().unwrap_or_default();
        if let Some(label) = optional(PART) {
            let (index, count) = part_numbers(&label).ok_or_else(|| bad(PART))?;
            match self.join(letter.id(), index, count, body) {
                Some(whole) => body = whole,
                None => return Ok(None),
            }
        }

        let event = &mut letter.event;
        let encoded_key = stored
            .header(header::KEY)
            .and_then(|key| key.value.as_deref());
        event.key = stored
            .key
            .clone()
            .or_else(|| encoded_key.map(header::decode_key));
        event.headers = stored
            .headers
            .iter()
            .filter(|entry| is_kept(entry))
            .cloned()
            .collect();
        if let Some(length) = optional(PACKED) {
            let length = length
                .parse()
                .ok()
                .filter(|length| *length <= body.len())
                .ok_or_else(|| bad(PACKED))?;
            for line in body.split_to(length).split_inclusive(|byte| *byte == b'\n') {
                match header::decode(line.trim_ascii_end()) {
                    key if key.is(header::KEY) => event.key = key.value,
                    entry => event.headers.push(entry),
                }
            }
        }
        event.timestamp = optional(TIMESTAMP).and_then(|millis| millis.parse().ok());
        event.body = optional(header::TOMBSTONE).is_none().then_some(body);
        Ok(Some(letter))
    }

    /// The ids of letters of which only some parts have come. One that was whole is listed too if
    /// further parts of it came, from another attempt to store it.
    pub fn unfinished(&self) -> impl Iterator<Item = &str> {
        self.unfinished.keys().map(|(id, _)| id.as_str())
    }

    fn join(&mut self, id: String, index: usize, count: usize, body: Bytes) -> Option<Bytes> {
        let key = (id, count);
        let parts = self.unfinished.entry(key.clone()).or_default();
        parts.insert(index, body);
        if parts.len() < count {
            return None;
        }
        Some(
            self.unfinished
                .remove(&key)?
                .into_values()
                .collect::<Vec<_>>()
                .concat()
                .into(),
        )
    }
}

fn part_numbers(label: &str) -> Option<(usize, usize)> {
    let (index, count) = label.split_once('/')?;
    let (index, count) = (index.parse().ok()?, count.parse().ok()?);
    (1..=count).contains(&index).then_some((index, count))
}
