//! Reads a paused_event event from its stream again. The main type is [`Refetch`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_relay::Lane;
use serde::Deserialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::api::Complaint;
use crate::frame::Message;
use crate::link::{Link, Reply};
use crate::message::Received;
use crate::outbox::{Answer, Failure};
use crate::unacked::StreamAck;

/// An event that is unacked by its place alone, without its bytes.
pub(super) struct PausedEvent {
    pub(super) ack: StreamAck,
    pub(super) size: usize,
}

/// A request for the bytes of a paused_event event.
pub(super) struct Refetch {
    pub(super) lane: Lane,
    pub(super) paused_event: PausedEvent,
    pub(super) reply: Reply,
}

/// How a refetch went.
pub(super) enum Refetched {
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

impl Refetch {
    pub(super) fn start(link: &Link, stream: &str, lane: Lane, paused_event: PausedEvent) -> Self {
        let request = format!(r#"{{"seq":{}}}"#, paused_event.ack.place.sequence);
        let reply = link.request(
            &format!("$JS.API.STREAM.MSG.GET.{stream}"),
            b"",
            request.as_bytes(),
        );
        Self {
            lane,
            paused_event,
            reply,
        }
    }

    /// Reads the answer that `reply` gave.
    pub(super) fn read(&self, answer: Answer) -> Refetched {
        let stored = match answer.map(|answer| serde_json::from_slice(&answer)) {
            Ok(Ok(Response {
                message: Some(stored),
                ..
            })) => stored,
            Ok(Ok(Response {
                error: Some(Complaint { code: 404, .. }),
                ..
            })) => return Refetched::Gone,
            Err(Failure::Forbidden) => return Refetched::Forbidden,
            _ => return Refetched::Failed,
        };
        // In a stream that was made anew, the same sequence is someone else's event.
        let nanos =
            OffsetDateTime::parse(&stored.time, &Rfc3339).map(OffsetDateTime::unix_timestamp_nanos);
        match (STANDARD.decode(&stored.hdrs), STANDARD.decode(&stored.data)) {
            (Ok(head), Ok(body)) if nanos == Ok(self.paused_event.ack.place.nanos.into()) => {
                Refetched::Found(Received::copy(&Message {
                    subject: &self.lane,
                    head: &head,
                    body: &body,
                    ..Message::default()
                }))
            }
            _ => Refetched::Gone,
        }
    }
}
