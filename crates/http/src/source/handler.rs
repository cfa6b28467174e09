//! Handles one request, from its credentials to its answer: [`EventsHandler`].

use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use bytes::Bytes;
use gts_gateway_engine::{Reason, Rejection, Verdict};
use gts_gateway_event::Event;
use gts_gateway_identity::{AuthError, Authenticator, SIGNATURE, reject_cross_site};
use gts_gateway_policy::Principal;
use gts_gateway_relay::{Outage, RequestPipeline};
use gts_gateway_state::{GatewayState, Sender};
use http::header::CONTENT_ENCODING;
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use hyper::body::Incoming;

use super::answer::{self, BatchAnswer};
use super::body::{BodyReader, ReadError, SizeLimits};
use super::budget::Budget;
use crate::settings::HttpSource;
use crate::{Framing, IDEMPOTENCY_KEY, envelope};

/// A batch is submitted this many events at a time. Each delivery's id depends on it, so a change
/// makes duplicates of batches that are retried across the upgrade.
const CHUNK: usize = 512;
/// A batch of up to this many events is not counted against the budget for batches.
const FREE_EVENTS: usize = 64;
/// Headers up to this size do not count toward the size of a batch.
const FREE_HEADER_BYTES: usize = 1024;
const NO_CREDENTIALS: &str = "the request has no credentials; send `Authorization: Bearer TOKEN`";
const NO_ROOM: &str = "too many large requests are under way";
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// One HTTP source.
pub(super) struct EventsHandler {
    fixed_principal: Option<String>,
    authenticator: Arc<Authenticator>,
    state: Arc<GatewayState>,
    pipeline: RequestPipeline,
    reader: BodyReader,
    /// Counts events, since the answer to a batch can be far larger than its body.
    batches: Budget,
    max_batch_events: usize,
}

/// A request whose sender is known, or will be known by its signature.
struct Caller<'a> {
    principal: Option<Principal>,
    headers: &'a HeaderMap,
    limits: SizeLimits,
}

impl EventsHandler {
    pub(super) fn new(
        fixed_principal: Option<String>,
        config: &HttpSource,
        authenticator: Arc<Authenticator>,
        state: Arc<GatewayState>,
        pipeline: RequestPipeline,
    ) -> Self {
        Self {
            fixed_principal,
            authenticator,
            state,
            pipeline,
            reader: BodyReader::new(config),
            batches: Budget::new(config.max_batch_events, config.read_timeout.0),
            max_batch_events: config.max_batch_events as usize,
        }
    }

    pub(super) async fn receive(&self, head: &Parts, body: Incoming) -> Response {
        let caller = match self.identify(head).await {
            Ok(caller) => caller,
            Err(AuthError::Invalid(why)) => {
                return Box::pin(self.reject_unauthenticated(&why)).await;
            }
            Err(outage) => return answer::unavailable(&outage.to_string(), RETRY_AFTER),
        };
        if caller
            .headers
            .get_all(CONTENT_ENCODING)
            .iter()
            .any(|coding| coding != "identity")
        {
            let detail = "the body has a Content-Encoding; send it uncompressed";
            return self.reject(&caller, Reason::Malformed, detail);
        }
        let framing = Framing::of(caller.headers);
        let body = match self
            .reader
            .read(body, framing, caller.limits, caller.name())
            .await
        {
            Ok(body) => body,
            Err(error) => return self.reject_body(&caller, error),
        };
        if framing.is_batch(&body) {
            return Box::pin(self.batch(&caller, framing, &body)).await;
        }
        let event = Event {
            body: Some(body),
            ..envelope(caller.headers, None)
        };
        let key = caller.idempotency_key().map(<[u8]>::to_vec);
        respond(
            self.pipeline
                .request(caller.sender())
                .submit_one(event, key)
                .await,
        )
    }

    async fn identify<'a>(&self, head: &'a Parts) -> Result<Caller<'a>, AuthError> {
        let snapshot = self.state.snapshot();
        let principal = match &self.fixed_principal {
            Some(name) => {
                reject_cross_site(&head.headers)?;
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
        Ok(Caller {
            principal,
            headers: &head.headers,
            limits,
        })
    }

    /// Rejects a request without valid credentials, error. The pipeline counts and audits it.
    async fn reject_unauthenticated(&self, why: &str) -> Response {
        respond(
            self.pipeline
                .request(Sender::Nobody(why))
                .submit_one(Event::default(), None)
                .await,
        )
    }

    async fn batch(&self, caller: &Caller<'_>, framing: Framing, body: &Bytes) -> Response {
        let count = framing.count(body);
        if count > self.max_batch_events {
            let detail = format!(
                "a batch may hold {} events; this one has {count}",
                self.max_batch_events
            );
            return self.reject(caller, Reason::TooLarge, detail);
        }
        let envelope = envelope(caller.headers, Some(framing.item_type()));
        let (copies, limit) = (
            header_excess(&envelope).saturating_mul(count),
            caller.limits.batch,
        );
        if count > 1 && body.len().saturating_add(copies) > limit {
            let detail = format!(
                "a batch may have {limit} bytes, and each of its {count} events gets a copy of the headers; send fewer events or smaller headers"
            );
            return self.reject(caller, Reason::TooLarge, detail);
        }
        let mut room = None;
        if count > FREE_EVENTS {
            room = self.batches.acquire(caller.name(), count).await;
            if room.is_none() {
                return answer::unavailable(NO_ROOM, RETRY_AFTER);
            }
        }
        let items = match framing.items(body, count) {
            Ok(items) => items,
            Err(detail) => return self.reject(caller, Reason::Malformed, detail),
        };

        let mut request = self.pipeline.request(caller.sender());
        let mut list = BatchAnswer::new(items.len(), room);
        for (number, chunk) in items.chunks(CHUNK).enumerate() {
            // No header holds a line feed, so this is no other request's key.
            let key = caller
                .idempotency_key()
                .map(|key| [key, b"\n", number.to_string().as_bytes()].concat());
            let event = |item: &Bytes| Event {
                body: Some(item.clone()),
                ..envelope.clone()
            };
            match request.submit(chunk.iter().map(event), key).await {
                Ok(verdicts) => verdicts.iter().for_each(|verdict| list.push(verdict)),
                Err(outage) => return respond(Err(outage)),
            }
            // Rejections wait for nothing, so a long bad batch must yield its thread.
            tokio::task::yield_now().await;
        }
        list.finish()
    }

    fn reject_body(&self, caller: &Caller<'_>, error: ReadError) -> Response {
        let SizeLimits { event, batch } = caller.limits;
        match error {
            ReadError::TooLarge => {
                let detail = format!(
                    "the body is too large: an event may have {event} bytes, and a batch {batch}"
                );
                self.reject(caller, Reason::TooLarge, detail)
            }
            ReadError::Broken => self.reject(
                caller,
                Reason::Malformed,
                "the body ends early, or its chunks are not valid HTTP",
            ),
            ReadError::TooSlow => answer::problem(
                StatusCode::REQUEST_TIMEOUT,
                "the body did not arrive in time",
            ),
            ReadError::NoRoom => answer::unavailable(NO_ROOM, RETRY_AFTER),
        }
    }

    fn reject(&self, caller: &Caller<'_>, reason: Reason, detail: impl Into<String>) -> Response {
        let rejection = Rejection {
            principal: caller.principal.clone(),
            ..Rejection::new(reason, detail)
        };
        answer::verdict(&self.pipeline.reject(rejection))
    }
}

impl Caller<'_> {
    fn sender(&self) -> Sender<'_> {
        self.principal
            .as_ref()
            .map_or(Sender::Nobody(NO_CREDENTIALS), Sender::Known)
    }

    /// Whose share of a budget it takes. Callers that only a signature identifies share one.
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

/// The bytes of key and headers that each event of a batch carries, beyond the free ones.
fn header_excess(envelope: &Event) -> usize {
    let length = |bytes: &Option<Bytes>| bytes.as_ref().map_or(0, Bytes::len);
    // The 16 makes many tiny headers count too.
    let headers = envelope
        .headers
        .iter()
        .map(|header| header.name.len() + length(&header.value) + 16);
    (length(&envelope.key) + headers.sum::<usize>()).saturating_sub(FREE_HEADER_BYTES)
}

fn respond(result: Result<Verdict, Outage>) -> Response {
    match result {
        Ok(verdict) => answer::verdict(&verdict),
        Err(outage) => answer::unavailable(&outage.detail, outage.retry_after),
    }
}
