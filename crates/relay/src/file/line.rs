//! A message as one line of JSON, and back. The main type is [`Line`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use gts_gateway_event::{Event, Header, json};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::{Outgoing, header};

/// A dead letter, or a part of one, in the same shape as a delivery.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Line {
    #[serde(skip_serializing_if = "String::is_empty")]
    sink: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    topic: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<Key>,
    /// Each value is a string, or a list of strings if the name repeats.
    headers: Map<String, Value>,
    /// A JSON body, less the whitespace between its tokens.
    #[serde(
        skip_serializing_if = "Option::is_none",
        deserialize_with = "keep_null"
    )]
    event: Option<Box<RawValue>>,
    /// The body, unless `event` gives it byte for byte.
    #[serde(skip_serializing_if = "Option::is_none")]
    base64: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Key {
    Text(String),
    Binary { base64: String },
}

fn keep_null<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(deserializer).map(Some)
}

/// Appends the line for `message`, with its line feed. A delivery is written as `process` shows it.
pub(super) fn write_line(
    out: &mut Vec<u8>,
    sink: &str,
    message: &Outgoing,
) -> serde_json::Result<()> {
    let start = out.len();
    let written = match message.delivery() {
        Some(delivery) => serde_json::to_writer(&mut *out, delivery),
        None => serde_json::to_writer(&mut *out, &Line::of(sink, message)),
    };
    match written {
        Ok(()) => out.push(b'\n'),
        Err(_) => out.truncate(start),
    }
    written
}

impl Line {
    fn of(sink: &str, letter: &Outgoing) -> Self {
        Self {
            sink: sink.to_owned(),
            topic: letter.topic().to_owned(),
            ..Self::with_content(letter.key(), letter.headers(), letter.body())
        }
    }

    /// An event's key, headers and body alone.
    pub fn of_event(event: &Event) -> Self {
        Self::with_content(event.key.as_ref(), &event.headers, event.body.as_ref())
    }

    fn with_content<'a>(
        key: Option<&Bytes>,
        entries: impl IntoIterator<Item = &'a Header>,
        body: Option<&Bytes>,
    ) -> Self {
        let key = key.map(|key| match std::str::from_utf8(key) {
            Ok(text) => Key::Text(text.to_owned()),
            Err(_) => Key::Binary {
                base64: STANDARD.encode(key),
            },
        });
        let mut headers = Map::new();
        for entry in entries {
            let encoded = (!header::is_portable(entry)).then(|| header::encode(entry));
            let header = encoded.as_ref().unwrap_or(entry);
            let value = header.text().unwrap_or_default().into();
            match headers
                .entry(String::from_utf8_lossy(&header.name))
                .or_insert(Value::Null)
            {
                slot @ Value::Null => *slot = value,
                Value::Array(values) => values.push(value),
                slot => *slot = Value::Array(vec![slot.take(), value]),
            }
        }
        let body = body.map_or(&[][..], |body| body);
        let event = json::scan(body)
            .ok()
            .and_then(|scan| RawValue::from_string(json::compact(scan.root().raw())).ok());
        let is_exact = event
            .as_ref()
            .is_some_and(|event| event.get().as_bytes() == body);
        let base64 = (!is_exact).then(|| STANDARD.encode(body));
        Self {
            key,
            headers,
            event,
            base64,
            ..Self::default()
        }
    }
}

/// The dead letter, or part of one, that a file sink wrote as `line`.
pub fn read_line(line: &[u8]) -> Result<Event, String> {
    let line: Line = serde_json::from_slice(line)
        .map_err(|error| format!("not a line of a file sink: {error}"))?;
    let decode = |text| {
        STANDARD
            .decode(text)
            .map(Bytes::from)
            .map_err(|error| format!("bad base64: {error}"))
    };
    let key = line.key.map(|key| match key {
        Key::Text(text) => Ok(text.into()),
        Key::Binary { base64 } => decode(base64),
    });
    let mut headers = Vec::new();
    for (name, values) in &line.headers {
        let values = values
            .as_array()
            .map_or(std::slice::from_ref(values), Vec::as_slice);
        headers.extend(
            values
                .iter()
                .filter_map(Value::as_str)
                .map(|value| Header::new(name.clone(), value.to_owned())),
        );
    }
    let body = line
        .base64
        .map(decode)
        .transpose()?
        .or(line.event.map(|event| event.get().to_owned().into()));
    Ok(Event {
        body,
        key: key.transpose()?,
        headers,
        ..Event::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MessageId;

    #[test]
    fn a_dead_letter_keeps_every_byte_on_one_line() {
        let bodies: [&[u8]; 7] = [
            b"",
            b"null",
            b"{\"n\":9007199254740993.10}",
            b"{ \"a\":\n1 }",
            b"\xff\n",
            b"{\"a\":1,\"a\":2}",
            b"\xEF\xBB\xBF1",
        ];
        for (body, key) in bodies
            .into_iter()
            .zip([&b"text"[..], b"\xff"].into_iter().cycle())
        {
            let headers = vec![
                Header::new("a", "1"),
                Header::new("a", "2"),
                Header::new("a", "3"),
                Header::new("b", ""),
            ];
            let event = Event {
                key: Some(key.into()),
                headers,
                ..Event::new(body)
            };
            let mut line = Vec::new();
            write_line(
                &mut line,
                "disk",
                &Outgoing::of_dead_letter("dead".into(), event.clone(), MessageId::of(&[])),
            )
            .unwrap();
            assert_eq!(memchr::memchr(b'\n', &line), Some(line.len() - 1));
            assert_eq!(read_line(&line), Ok(event));
        }
    }
}
