//! Reads a paused event from its stream again. The main type is [`Refetch`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_nats_protocol::frame::Message;
use gts_gateway_relay::Lane;
use serde::Deserialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::api::ApiError;
use crate::client::{Client, PendingAnswer};
use crate::message::Received;
use crate::outbox::{Answer, RequestError};
use crate::unacked::StreamAck;

/// An unacked event of a paused lane. Its bytes are not kept.
pub(super) struct PausedEvent {
    pub(super) ack: StreamAck,
    pub(super) size: usize,
}

/// A request for the bytes of a paused event.
pub(super) struct Refetch {
    pub(super) lane: Lane,
    pub(super) event: PausedEvent,
    pub(super) answer: PendingAnswer,
}

/// The result of a refetch.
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
    error: Option<ApiError>,
    message: Option<StoredMessage>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct StoredMessage {
    hdrs: String,
    data: String,
    time: String,
}

impl Refetch {
    pub(super) fn start(client: &Client, stream: &str, lane: Lane, event: PausedEvent) -> Self {
        let request = format!(r#"{{"seq":{}}}"#, event.ack.position.sequence);
        let answer = client.request(
            &format!("$JS.API.STREAM.MSG.GET.{stream}"),
            b"",
            request.as_bytes(),
        );
        Self {
            lane,
            event,
            answer,
        }
    }

    /// Parses the answer to the request.
    pub(super) fn parse(&self, answer: Answer) -> Refetched {
        let stored = match answer.map(|answer| serde_json::from_slice(&answer)) {
            Ok(Ok(Response {
                message: Some(stored),
                ..
            })) => stored,
            Ok(Ok(Response {
                error: Some(ApiError { code: 404, .. }),
                ..
            })) => return Refetched::Gone,
            Err(RequestError::Forbidden) => return Refetched::Forbidden,
            _ => return Refetched::Failed,
        };
        // If the stream was recreated, the same sequence is another event. The time shows that.
        let nanos =
            OffsetDateTime::parse(&stored.time, &Rfc3339).map(OffsetDateTime::unix_timestamp_nanos);
        match (STANDARD.decode(&stored.hdrs), STANDARD.decode(&stored.data)) {
            (Ok(head), Ok(body)) if nanos == Ok(self.event.ack.position.nanos.into()) => {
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
