//! Takes one request from its credentials to its answer: [`Intake`].

use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use bytes::Bytes;
use http::header::CONTENT_ENCODING;
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use hyper::body::Incoming;

use super::answer::{self, Tally};
use super::body::{BodyReader, SizeLimits, Unread};
use super::budget::Budget;
use crate::config::Source;
use crate::config::http::HttpSource;
use crate::engine::{Reason, Rejection, Verdict};
use crate::event::Event;
use crate::identity::{Authenticator, SIGNATURE, Unproven, refuse_other_sites};
use crate::policy::Principal;
use crate::runtime::pipeline::{Inlet, Origin, Outage, Submission};
use crate::runtime::{Live, Sender};
use crate::transport::http::{Framing, IDEMPOTENCY_KEY, envelope};

/// How many events of a batch are under way at once. It is part of each delivery's id, so a change
/// makes duplicates of the batches that are sent again across the upgrade.
const STRIDE: usize = 512;
/// A batch of up to this many events is not counted against the budget for batches.
const FREE_EVENTS: usize = 64;
const NO_CREDENTIALS: &str = "the request has no credentials; send `Authorization: Bearer TOKEN`";
const NO_ROOM: &str = "too many large requests are under way";
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// One HTTP source.
pub(super) struct Intake {
    fixed_principal: Option<String>,
    authenticator: Arc<Authenticator>,
    live: Arc<Live>,
    inlet: Inlet,
    reader: BodyReader,
    /// Counts events, since the answer to a batch can be far larger than its body.
    batches: Budget,
    max_batch_events: usize,
}

/// A request whose sender is known, or will be known by its signature.
struct Call<'a> {
    principal: Option<Principal>,
    headers: &'a HeaderMap,
    limits: SizeLimits,
}

impl Intake {
    pub(super) fn new(
        source: &Source,
        config: &HttpSource,
        authenticator: Arc<Authenticator>,
        live: Arc<Live>,
        inlet: Inlet,
    ) -> Self {
        Self {
            fixed_principal: source.principal.as_ref().map(ToString::to_string),
            authenticator,
            live,
            inlet,
            reader: BodyReader::new(config),
            batches: Budget::new(config.max_batch_events, config.read_timeout.0),
            max_batch_events: config.max_batch_events as usize,
        }
    }

    pub(super) async fn receive(&self, head: &Parts, body: Incoming) -> Response {
        let call = match self.identify(head).await {
            Ok(call) => call,
            Err(Unproven::Invalid(why)) => return Box::pin(self.turn_away(&why)).await,
            Err(outage) => return answer::unavailable(&outage.to_string(), RETRY_AFTER),
        };
        if call
            .headers
            .get_all(CONTENT_ENCODING)
            .iter()
            .any(|coding| coding != "identity")
        {
            let detail = "the body has a Content-Encoding; send it uncompressed";
            return self.refuse(&call, Reason::Malformed, detail);
        }
        let framing = Framing::of(call.headers);
        let received = match self
            .reader
            .read(body, framing, call.limits, call.name())
            .await
        {
            Ok(received) => received,
            Err(unread) => return self.give_up(&call, unread),
        };
        let _room = received.lease;
        if framing.is_batch(&received.bytes) {
            return Box::pin(self.batch(&call, framing, &received.bytes)).await;
        }
        let event = Event {
            body: Some(received.bytes),
            ..envelope(call.headers, None)
        };
        let origin = Origin::Request {
            idempotency_key: call.idempotency_key(),
        };
        conclude(self.inlet.submit_one(&call.sender(), event, origin).await)
    }

    async fn identify<'a>(&self, head: &'a Parts) -> Result<Call<'a>, Unproven> {
        let snapshot = self.live.snapshot();
        let principal = match &self.fixed_principal {
            Some(name) => {
                refuse_other_sites(&head.headers)?;
                Some(snapshot.policies().principal(name))
            }
            None => {
                self.authenticator
                    .authenticate(head, snapshot.policies())
                    .await?
            }
        };
        if principal.is_none() && !head.headers.contains_key(SIGNATURE) {
            return Err(NO_CREDENTIALS.into());
        }
        let events = snapshot.events();
        let limits = SizeLimits {
            event: events.max_bytes,
            batch: events.max_batch_bytes,
        };
        Ok(Call {
            principal,
            headers: &head.headers,
            limits,
        })
    }

    /// Has a stranger judged, and so counted and audited, without reading its body.
    async fn turn_away(&self, why: &str) -> Response {
        let origin = Origin::Request {
            idempotency_key: None,
        };
        conclude(
            self.inlet
                .submit_one(&Sender::Nobody(why), Event::default(), origin)
                .await,
        )
    }

    async fn batch(&self, call: &Call<'_>, framing: Framing, body: &Bytes) -> Response {
        let count = framing.count(body);
        if count > self.max_batch_events {
            let detail = format!(
                "a batch may hold {} events; this one has {count}",
                self.max_batch_events
            );
            return self.refuse(call, Reason::TooLarge, detail);
        }
        let mut room = None;
        if count > FREE_EVENTS {
            room = self.batches.lease(call.name(), count).await;
            if room.is_none() {
                return answer::unavailable(NO_ROOM, RETRY_AFTER);
            }
        }
        let items = match framing.items(body, count) {
            Ok(items) => items,
            Err(detail) => return self.refuse(call, Reason::Malformed, detail),
        };

        let (sender, envelope) = (
            call.sender(),
            envelope(call.headers, Some(framing.item_type())),
        );
        let mut tally = Tally::new(items.len(), room);
        for (number, stride) in items.chunks(STRIDE).enumerate() {
            // No header holds a line feed, so this is no other request's key.
            let key = call
                .idempotency_key()
                .map(|key| [key, b"\n", number.to_string().as_bytes()].concat());
            let event = |item: &Bytes| Event {
                body: Some(item.clone()),
                ..envelope.clone()
            };
            let submission = Submission {
                sender: &sender,
                events: stride.iter().map(event).collect(),
                origin: Origin::Request {
                    idempotency_key: key.as_deref(),
                },
            };
            for result in self.inlet.submit(submission).await {
                match result {
                    Ok(verdict) => tally.push(&verdict),
                    Err(outage) => return conclude(Err(outage)),
                }
            }
            // Rejections wait for nothing, so a long bad batch would keep its thread to itself.
            tokio::task::yield_now().await;
        }
        tally.finish()
    }

    fn give_up(&self, call: &Call<'_>, unread: Unread) -> Response {
        let SizeLimits { event, batch } = call.limits;
        match unread {
            Unread::TooLarge => {
                let detail = format!(
                    "the body is too large: an event may have {event} bytes, and a batch {batch}"
                );
                self.refuse(call, Reason::TooLarge, detail)
            }
            Unread::Broken => self.refuse(
                call,
                Reason::Malformed,
                "the body ends early, or its chunks are not valid HTTP",
            ),
            Unread::TooSlow => answer::problem(
                StatusCode::REQUEST_TIMEOUT,
                "the body did not arrive in time",
            ),
            Unread::NoRoom => answer::unavailable(NO_ROOM, RETRY_AFTER),
        }
    }

    fn refuse(&self, call: &Call<'_>, reason: Reason, detail: impl Into<String>) -> Response {
        let rejection = Rejection {
            principal: call.principal.clone(),
            ..Rejection::new(reason, detail)
        };
        answer::verdict(&self.inlet.refuse(rejection))
    }
}

impl Call<'_> {
    fn sender(&self) -> Sender<'_> {
        self.principal
            .as_ref()
            .map_or(Sender::Nobody(NO_CREDENTIALS), Sender::Known)
    }

    /// Whose share of a budget it takes. All whose signature is yet to be checked have one together.
    fn name(&self) -> &str {
        self.principal.as_ref().map_or("", Principal::name)
    }

    fn idempotency_key(&self) -> Option<&[u8]> {
        self.headers
            .get(IDEMPOTENCY_KEY)
            .map(|key| key.as_bytes())
            .filter(|key| !key.is_empty())
    }
}

fn conclude(result: Result<Verdict, Outage>) -> Response {
    match result {
        Ok(verdict) => answer::verdict(&verdict),
        Err(outage) => answer::unavailable(&outage.detail, outage.retry_after),
    }
}
