//! What the proxy asks the server before it can judge a frame. The main type is [`Lookups`].

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::inboxes::OWN;
use super::{Client, Handled, Objection, Session, Stop, refusal};
use crate::frame::{self, Message, parse_digits};

/// The subscription for the answers to the proxy's own requests.
pub(super) const ANSWERS: u64 = 0;
/// Clients give a JetStream request five seconds.
const API_TIMEOUT: Duration = Duration::from_secs(4);
/// JetStream's codes for a stream and a consumer that do not exist.
const NOT_FOUND: [u64; 2] = [10059, 10014];

/// Whose frame is being handled. One of each can wait at a time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    Client,
    Server,
}

#[derive(Debug, Clone)]
pub(super) enum Answer {
    Json(Arc<Value>),
    NoResponders,
    /// The server's permissions forbid the request.
    Forbidden,
    Silence,
}

struct Lookup {
    side: Side,
    id: u64,
    subject: String,
    body: String,
    deadline: Duration,
    answer: Option<Answer>,
}

/// The requests made for the frames that wait. An answer serves only the frame that asked.
pub(super) struct Lookups {
    pub(super) side: Side,
    /// The start of this connection's own subjects.
    pub(super) root: String,
    asked: Vec<Lookup>,
    last_id: u64,
}

impl Lookups {
    pub(super) fn new(id: u128) -> Self {
        Self {
            side: Side::Client,
            root: format!("{OWN}{id:032x}."),
            asked: Vec::new(),
            last_id: 0,
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.asked.iter().any(|it| it.answer.is_none())
    }

    /// Drops the answers of the frame that is done.
    #[inline]
    pub(super) fn forget(&mut self) {
        self.asked.retain(|it| it.side != self.side);
    }

    pub(super) fn expire(&mut self, now: Duration) {
        for lookup in self.asked.iter_mut().filter(|it| it.deadline <= now) {
            lookup.answer.get_or_insert(Answer::Silence);
        }
    }

    /// The number of the request that this message answers.
    pub(super) fn id_of(&self, message: &Message<'_>) -> Option<u64> {
        let id = message.subject.strip_prefix(self.root.as_bytes())?;
        parse_digits(id).filter(|_| message.subscription == ANSWERS)
    }

    /// Says whether the message is an answer that was awaited.
    pub(super) fn note_answer(&mut self, message: &Message<'_>) -> bool {
        let id = self.id_of(message);
        self.note(
            |lookup| Some(lookup.id) == id,
            || match serde_json::from_slice(message.body) {
                Ok(json) => Answer::Json(Arc::new(json)),
                Err(_) if message.status().is_some_and(|it| it.starts_with("503")) => {
                    Answer::NoResponders
                }
                Err(_) => Answer::Silence,
            },
        )
    }

    /// Says whether the server's error is about a lookup.
    pub(super) fn note_error(&mut self, text: &[u8]) -> bool {
        let text = String::from_utf8_lossy(text);
        let is_about = |lookup: &Lookup| text.contains(&format!("Publish to {:?}", lookup.subject));
        self.note(is_about, || Answer::Forbidden)
    }

    fn note(&mut self, is_it: impl Fn(&Lookup) -> bool, answer: impl FnOnce() -> Answer) -> bool {
        let found = self
            .asked
            .iter_mut()
            .find(|it| it.answer.is_none() && is_it(it));
        found.map(|lookup| lookup.answer = Some(answer())).is_some()
    }
}

impl Session {
    /// Sends a request whose answer comes to the proxy alone, and returns its number.
    pub(super) fn request(&mut self, subject: &str, head: &[u8], body: &[u8]) -> u64 {
        let Lookups { root, last_id, .. } = &mut self.lookups;
        let out = &mut self.output.to_server;
        if *last_id == 0 {
            out.extend_from_slice(format!("SUB {root}* {ANSWERS}\r\n").as_bytes());
        }
        *last_id += 1;
        let mut digits = itoa::Buffer::new();
        let reply = [root.as_bytes(), digits.format(*last_id).as_bytes()];
        frame::write(out, subject.as_bytes(), &reply, head, body);
        *last_id
    }

    /// The answer to a request. The first call sends it, and makes the frame wait.
    pub(super) fn look_up(
        &mut self,
        subject: &str,
        body: &str,
        deadline: Duration,
    ) -> Handled<Answer> {
        let side = self.lookups.side;
        let mut asked = self.lookups.asked.iter();
        if let Some(lookup) =
            asked.find(|it| it.side == side && it.subject == subject && it.body == body)
        {
            return lookup.answer.clone().ok_or(Stop::Wait);
        }
        let id = self.request(subject, b"", body.as_bytes());
        let (subject, body) = (subject.to_owned(), body.to_owned());
        self.lookups.asked.push(Lookup {
            side,
            id,
            subject,
            body,
            deadline,
            answer: None,
        });
        Err(Stop::Wait)
    }

    /// The JetStream API's response, which may be an error.
    pub(super) fn ask_api(
        &mut self,
        subject: &str,
        body: &str,
        client: &mut dyn Client,
    ) -> Handled<Arc<Value>> {
        match self.look_up(subject, body, client.now() + API_TIMEOUT)? {
            Answer::Json(json) => Ok(json),
            Answer::NoResponders => Err(Stop::Missing),
            Answer::Silence => Err(Stop::Unanswered),
            Answer::Forbidden => Err(forbidden(subject, client)),
        }
    }

    /// The description of a stream or a consumer, or `None` if there is none.
    pub(super) fn describe(
        &mut self,
        subject: &str,
        client: &mut dyn Client,
    ) -> Handled<Option<Arc<Value>>> {
        let json = self.ask_api(subject, "", client)?;
        let code = json.pointer("/error/err_code").and_then(Value::as_u64);
        match json.get("config") {
            Some(_) => Ok(Some(json)),
            None if code.is_some_and(|code| NOT_FOUND.contains(&code)) => Ok(None),
            None => Err(Stop::Unanswered),
        }
    }

    /// The error with which the API answered a lookup for this frame.
    pub(super) fn api_error(&self) -> Option<Arc<Value>> {
        let asked = self
            .lookups
            .asked
            .iter()
            .rev()
            .filter(|it| it.side == self.lookups.side);
        asked.into_iter().find_map(|lookup| match &lookup.answer {
            Some(Answer::Json(json)) if json.get("error").is_some() => Some(json.clone()),
            _ => None,
        })
    }
}

pub(super) fn forbidden(subject: &str, client: &mut dyn Client) -> Stop {
    let detail =
        format!("the proxy has to publish to `{subject}`, which the server's permissions forbid");
    refusal::object(client, Objection::Subject, detail)
}
