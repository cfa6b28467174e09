//! The requests that read stored messages without a consumer. The main type is [`Get`].

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{Call, Object, Request, encode, is_set, parse_object};
use crate::frame::{Message, parse_digits};
use crate::head;
use crate::session::consumers::text;
use crate::session::{Client, Handled, Session};

const FIELDS: [&str; 10] = [
    "seq",
    "last_by_subj",
    "next_by_subj",
    "batch",
    "max_bytes",
    "start_time",
    "multi_last",
    "up_to_seq",
    "up_to_time",
    "no_hdr",
];
/// JetStream's code for a message that does not exist.
const NO_MESSAGE: u32 = 10037;

/// A `STREAM.MSG.GET` or a `DIRECT.GET` that awaits its messages.
pub(in crate::session) struct Get {
    subject: String,
    reply: String,
    /// The request, if it asks for the next message and so goes on past a withheld one.
    search: Option<Object>,
    is_direct: bool,
    is_batch: bool,
    /// The proxy always asks for the headers, which say what a message is.
    wants_headers: bool,
    /// The stream sequence of the last message of a batch that the client got.
    last_shown: AtomicU64,
}

impl Session {
    pub(super) fn get(
        &mut self,
        is_direct: bool,
        request: &Request<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let mut fields = parse_object(request.message.body, &FIELDS, client)?;
        let wants_headers = !fields.shift_remove("no_hdr").is_some_and(|it| is_set(&it));
        let has = |key| fields.get(key).is_some_and(is_set);
        let is_batch = is_direct && (has("batch") || has("multi_last"));
        let body = if fields.is_empty() && is_direct {
            Vec::new()
        } else {
            encode(&fields)
        };
        let is_search = !is_batch && (has("next_by_subj") || has("start_time"));
        let get = Get {
            subject: request.subject.to_owned(),
            reply: request.reply.to_owned(),
            search: is_search.then(|| {
                let filter = fields
                    .get("next_by_subj")
                    .and_then(Value::as_str)
                    .filter(|it| !it.is_empty());
                Object::from_iter([("next_by_subj".to_owned(), json!(filter.unwrap_or(">")))])
            }),
            is_direct,
            is_batch,
            wants_headers,
            last_shown: AtomicU64::new(0),
        };
        self.call(
            request.subject,
            request.message.head,
            &body,
            Call::Get(get.into()),
            client,
        );
        Ok(())
    }

    /// Presents one answer, and says whether it is the last.
    pub(super) fn take_stored(
        &mut self,
        get: &Arc<Get>,
        answer: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled<bool> {
        let withheld = match get.is_direct {
            true => self.take_direct(get, answer, client)?,
            false => self.take_wrapped(get, answer, client)?,
        };
        let is_status = head::last(answer.head, "Nats-Sequence").is_none();
        match (withheld, &get.search) {
            _ if get.is_batch => return Ok(is_status),
            (None, _) => {}
            (Some(sequence), Some(search)) if sequence > 0 => {
                let mut next = search.clone();
                next.insert("seq".into(), (sequence + 1).into());
                self.call(
                    &get.subject,
                    b"",
                    &encode(&next),
                    Call::Get(get.clone()),
                    client,
                );
            }
            _ if get.is_direct => {
                self.answer(&get.reply, &head::status("404 Message Not Found", &[]), b"");
            }
            _ => {
                let error =
                    json!({"code": 404, "err_code": NO_MESSAGE, "description": "no message found"});
                let response = json!({"type": "io.nats.jetstream.api.v1.stream_msg_get_response", "error": error});
                self.answer(&get.reply, b"", &encode(&response));
            }
        }
        Ok(true)
    }

    /// Sends on an answer whose headers say what it is, or returns its sequence if it is withheld.
    fn take_direct(
        &mut self,
        get: &Get,
        answer: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled<Option<u64>> {
        let sequence = head::last(answer.head, "Nats-Sequence").and_then(parse_digits);
        let Some((sequence, subject)) = sequence.zip(head::last(answer.head, "Nats-Subject"))
        else {
            if !crate::session::deliver::is_status(answer) {
                return Ok(Some(0));
            }
            self.answer(&get.reply, answer.head, b"");
            return Ok(None);
        };
        let Some(mut shown) = self.view(
            &Message {
                subject,
                reply: b"",
                ..*answer
            },
            client,
        )?
        else {
            return Ok(Some(sequence));
        };
        if get.is_batch {
            let last = get.last_shown.swap(sequence, Ordering::Relaxed);
            shown.head = head::with_number(&shown.head, "Nats-Last-Sequence", last).into();
        }
        self.answer(
            &get.reply,
            if get.wants_headers { &shown.head } else { b"" },
            &shown.body,
        );
        Ok(None)
    }

    /// The same for an answer in JSON.
    fn take_wrapped(
        &mut self,
        get: &Get,
        answer: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled<Option<u64>> {
        let mut response: Value = serde_json::from_slice(answer.body).unwrap_or_default();
        if response.get("message").is_none() {
            if response.get("error").is_none() && !answer.body.is_empty() {
                return Ok(Some(0));
            }
            self.answer(&get.reply, answer.head, answer.body);
            return Ok(None);
        }
        let sequence = response
            .pointer("/message/seq")
            .and_then(Value::as_u64)
            .unwrap_or(0);
        let bytes = |pointer| {
            STANDARD
                .decode(text(&response, pointer).unwrap_or_default())
                .ok()
        };
        let subject = text(&response, "/message/subject").map(str::to_owned);
        let (Some(subject), Some(head), Some(body)) =
            (subject, bytes("/message/hdrs"), bytes("/message/data"))
        else {
            return Ok(Some(sequence));
        };
        let stored = Message {
            subject: subject.as_bytes(),
            head: &head,
            body: &body,
            ..Message::default()
        };
        let Some(shown) = self.view(&stored, client)? else {
            return Ok(Some(sequence));
        };
        if let Some(Value::Object(message)) = response.get_mut("message") {
            let head: &[u8] = if get.wants_headers { &shown.head } else { b"" };
            for (key, bytes) in [("hdrs", head), ("data", &shown.body)] {
                match bytes {
                    [] => message.shift_remove(key),
                    _ => message.insert(key.into(), STANDARD.encode(bytes).into()),
                };
            }
        }
        self.answer(&get.reply, b"", &encode(&response));
        Ok(None)
    }
}
