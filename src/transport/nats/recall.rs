//! Reads a shelved event from its stream again. The main type is [`Recall`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::api::Complaint;
use super::frame::Message;
use super::held::StreamAck;
use super::link::{Link, Reply};
use super::message::Received;
use super::outbox::{Answer, Failure};
use crate::transport::Lane;

/// An event that is held by its place alone, without its bytes.
pub(super) struct Shelved {
    pub(super) ack: StreamAck,
    pub(super) size: usize,
}

/// A request for the bytes of a shelved event.
pub(super) struct Recall {
    pub(super) lane: Lane,
    pub(super) shelved: Shelved,
    pub(super) reply: Reply,
}

/// How a recall went.
pub(super) enum Recalled {
    Found(Received),
    /// The stream's limits have removed the event.
    Gone,
    Forbidden,
    /// The same request may succeed later.
    Failed,
}

#[derive(Deserialize)]
struct Response {
    error: Option<Complaint>,
    message: Option<Stored>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stored {
    hdrs: String,
    data: String,
    time: String,
}

impl Recall {
    pub(super) fn start(link: &Link, stream: &str, lane: Lane, shelved: Shelved) -> Self {
        let request = format!(r#"{{"seq":{}}}"#, shelved.ack.place.sequence);
        let reply = link.request(
            &format!("$JS.API.STREAM.MSG.GET.{stream}"),
            b"",
            request.as_bytes(),
        );
        Self {
            lane,
            shelved,
            reply,
        }
    }

    /// Reads the answer that `reply` gave.
    pub(super) fn read(&self, answer: Answer) -> Recalled {
        let stored = match answer.map(|answer| serde_json::from_slice(&answer)) {
            Ok(Ok(Response {
                message: Some(stored),
                ..
            })) => stored,
            Ok(Ok(Response {
                error: Some(Complaint { code: 404, .. }),
                ..
            })) => return Recalled::Gone,
            Err(Failure::Forbidden) => return Recalled::Forbidden,
            _ => return Recalled::Failed,
        };
        // In a stream that was made anew, the same sequence is someone else's event.
        let nanos =
            OffsetDateTime::parse(&stored.time, &Rfc3339).map(OffsetDateTime::unix_timestamp_nanos);
        match (STANDARD.decode(&stored.hdrs), STANDARD.decode(&stored.data)) {
            (Ok(head), Ok(body)) if nanos == Ok(self.shelved.ack.place.nanos.into()) => {
                Recalled::Found(Received::copy(&Message {
                    subject: &self.lane,
                    head: &head,
                    body: &body,
                    ..Message::default()
                }))
            }
            _ => Recalled::Gone,
        }
    }
}
