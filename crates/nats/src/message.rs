//! Turns NATS messages into events, and outgoing messages into NATS ones. The main type is
//! [`Received`].

use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_event::{Event, Header, TransportError, cloudevent};
use gts_gateway_nats_protocol::frame::{self, Frame, Message};
use gts_gateway_relay::{Lane, Outgoing, header};

use crate::settings::SubjectPattern;

const VERSION_LINE: &[u8] = b"NATS/1.0";
/// Lines past this count are not split, as tiny headers take far more memory than their bytes.
const MAX_HEADERS: usize = 1024;
/// A longer subject could exceed the server's `max_control_line`, which ends the connection.
const MAX_SUBJECT: usize = 2048;

/// A message copied into its own allocation, so that it does not keep the read buffer alive.
pub(super) struct Received {
    pub(super) subject: Lane,
    head: Bytes,
    body: Bytes,
}

impl Received {
    pub(super) fn copy(message: &Message<'_>) -> Self {
        let mut body = Bytes::from([message.subject, message.head, message.body].concat());
        Self {
            subject: body.split_to(message.subject.len()),
            head: body.split_to(message.head.len()),
            body,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.subject.len() + self.head.len() + self.body.len()
    }

    /// Splits it into its subject and its event.
    pub(super) fn into_event(self) -> (Lane, Event) {
        let mut event = Event::new(self.body);
        if !self.head.is_empty() {
            read_head(&self.head, &mut event);
        }
        (self.subject, event)
    }
}

/// The events in what a server sent, up to the first frame that is cut or bad. For the fuzzer.
#[doc(hidden)]
pub fn events_in(mut bytes: &[u8]) -> Vec<Event> {
    let mut events = Vec::new();
    while let Ok(Some((frame, length))) = frame::parse(bytes) {
        if let Frame::Message(message) = frame {
            events.push(Received::copy(&message).into_event().1);
        }
        bytes = bytes.split_at(length).1;
    }
    events
}

/// The principal that `subject` names.
pub(super) fn principal_of(subjects: &[SubjectPattern], subject: &[u8]) -> Option<Arc<str>> {
    let name = subjects
        .iter()
        .find_map(|pattern| pattern.principal(subject))?;
    Some(String::from_utf8_lossy(name).into())
}

/// Adds the headers and the key to `event`. A line that is not a header makes the event malformed,
/// and is kept for its dead letter.
pub(super) fn read_head(head: &Bytes, event: &mut Event) {
    let mut start = 0;
    for (index, end) in memchr::memmem::find_iter(head, b"\r\n")
        .chain([head.len()])
        .enumerate()
    {
        let too_many = index > MAX_HEADERS;
        let line = head
            .get(start..if too_many { head.len() } else { end })
            .unwrap_or_default();
        start = end + 2;
        if line.is_empty() || (index == 0 && line.starts_with(VERSION_LINE)) {
            continue;
        }
        let mut halves = line.splitn(2, |byte| *byte == b':');
        let (name, value) = (
            halves.next().unwrap_or_default(),
            halves.next().map(<[u8]>::trim_ascii),
        );
        let error = match value {
            _ if too_many => Some("is one header too many"),
            _ if index == 0 => Some("stands where `NATS/1.0` belongs"),
            None => Some("has no colon"),
            Some(_) if !header::is_name(name) => {
                Some("has a name that is not printable ASCII without spaces")
            }
            Some(value) if std::str::from_utf8(value).is_err() => {
                Some("has a value that is not UTF-8")
            }
            Some(_) => None,
        };
        if let (Some(error), None) = (error, &event.transport_error) {
            let shown = name.get(..64).unwrap_or(name).escape_ascii();
            event.transport_error = Some(TransportError::Malformed(format!(
                "the header \"{shown}\" {error}"
            )));
        }
        match value {
            Some(key) if error.is_none() && name.eq_ignore_ascii_case(header::KEY.as_bytes()) => {
                event.key.get_or_insert_with(|| header::decode_key(key));
            }
            _ => event
                .headers
                .push(header::with_binary_schema_id(Header::nullable(
                    head.slice_ref(name),
                    value.map(|value| head.slice_ref(value)),
                ))),
        }
        if too_many {
            break;
        }
    }
}

/// Writes the header block for `message`. Only JetStream uses the id.
pub(super) fn write_head(head: &mut Vec<u8>, message: &Outgoing, with_id: bool) {
    head.clear();
    head.extend_from_slice(VERSION_LINE);
    let mut line = |name: &[u8], value: &[u8]| {
        head.extend_from_slice(b"\r\n");
        head.extend_from_slice(name);
        head.extend_from_slice(b": ");
        head.extend_from_slice(value);
    };
    // The id comes first, because the server uses the first occurrence of this name.
    if let Some(id) = message.id().filter(|_| with_id) {
        line(b"Nats-Msg-Id", &id.hex());
    }
    message.headers().for_each(|entry| {
        let encoded = (!header::is_portable(entry)).then(|| header::encode(entry));
        let entry = encoded.as_ref().unwrap_or(entry);
        line(&entry.name, entry.value.as_deref().unwrap_or_default());
    });
    if let Some(content_type) = cloudevent::missing_datacontenttype(message.headers()) {
        line(b"ce-datacontenttype", content_type);
    }
    if let Some(key) = message.key() {
        line(header::KEY.as_bytes(), header::encode_key(key).as_bytes());
    }
    if message.body().is_none() {
        line(header::TOMBSTONE.as_bytes(), b"true");
    }
    head.extend_from_slice(b"\r\n\r\n");
}

/// Why events cannot be published to `topic`, if they cannot.
pub(super) fn subject_error(topic: &str) -> Option<&'static str> {
    if topic.len() > MAX_SUBJECT {
        Some("it is too long")
    } else if topic.starts_with('$') || topic.starts_with("_INBOX.") {
        Some("it belongs to the server")
    } else if topic
        .bytes()
        .any(|byte| byte == b' ' || byte.is_ascii_control())
    {
        Some("it holds whitespace")
    } else if topic
        .as_bytes()
        .split(|byte| *byte == b'.')
        .any(|token| matches!(token, b"" | b"*" | b">"))
    {
        Some("a token is empty or a wildcard")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(head: &[u8]) -> Event {
        let message = Message {
            subject: b"in",
            head,
            ..Message::default()
        };
        Received::copy(&message).into_event().1
    }

    #[test]
    fn headers_keep_their_order_and_the_key_is_decoded() {
        let event = read(b"NATS/1.0 404\r\na: 1\r\nGTS-Key: x%20%FF\r\na:2: 3 \r\nb:\r\n\r\n");
        assert_eq!(
            event.headers,
            [
                Header::new("a", "1"),
                Header::new("a", "2: 3"),
                Header::new("b", "")
            ]
        );
        assert_eq!(event.key.as_deref(), Some(&b"x \xff"[..]));
        assert!(event.transport_error.is_none());
    }

    #[test]
    fn a_bad_header_line_makes_the_event_malformed_and_is_kept() {
        let flood = [&b"NATS/1.0\r\n"[..], &b"a:b\r\n".repeat(5000)].concat();
        let cases: [(&[u8], usize); 6] = [
            (b"NATS/1.0\r\ncity: K\xf6ln\r\n\r\n", 1),
            (b"NATS/1.0\r\ntwo words: a\r\nb: c\r\n\r\n", 2),
            (b"NATS/1.0\r\nno colon\r\n\r\n", 1),
            (b"NATS/1.0\r\n: nameless\r\n\r\n", 1),
            (b"garbage", 1),
            (&flood, MAX_HEADERS + 1),
        ];
        for (head, kept) in cases {
            let event = read(head);
            assert!(
                matches!(event.transport_error, Some(TransportError::Malformed(_))),
                "{}",
                head.escape_ascii()
            );
            assert_eq!(event.headers.len(), kept);
        }
    }

    #[test]
    fn only_plain_subjects_take_events() {
        assert_eq!(subject_error("out.café.v1~"), None);
        for topic in [
            "",
            "a..b",
            "a.*",
            "a.>",
            "a b",
            "a\r\nPUB b",
            "$JS.API.STREAM.DELETE.IN",
            &"a".repeat(5000),
        ] {
            assert!(subject_error(topic).is_some(), "{topic}");
        }
    }
}
