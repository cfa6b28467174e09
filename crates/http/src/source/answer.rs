//! Builds the response to a producer: a verdict, a problem, or the list for a batch ([`BatchAnswer`]).

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use gts_gateway_engine::{Deprecation, Verdict};
use http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, StatusCode};
use serde::Serialize;
use serde_json::json;

use gts_gateway_relay::window::Permit;

const JSON: &str = "application/json";
const PROBLEM: &str = "application/problem+json";
const WRONG_PLACE: &str = "events go to POST /events";
/// The average size of an entry in a batch's answer. Past it, rejections lose `detail` and `errors`.
/// Otherwise tiny bad events could get an answer a thousand times their size.
const BYTES_PER_EVENT: usize = 256;
const SPARE_BYTES: usize = 256 << 10;

/// The answer to a request with one event.
pub(super) fn verdict(verdict: &Verdict) -> Response {
    let mut body = Vec::with_capacity(BYTES_PER_EVENT);
    write(&mut body, &verdict.producer_answer());
    let Verdict::Rejected(rejection) = verdict else {
        let mut response = respond(StatusCode::ACCEPTED, JSON, body.into(), None);
        if let Some(deprecation) = deprecation(verdict) {
            announce(deprecation, response.headers_mut());
        }
        return response;
    };
    let status =
        StatusCode::from_u16(rejection.reason.http_status()).unwrap_or(StatusCode::BAD_REQUEST);
    let mut response = respond(status, PROBLEM, body.into(), rejection.retry_after);
    if status == StatusCode::UNAUTHORIZED {
        response
            .headers_mut()
            .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn deprecation(verdict: &Verdict) -> Option<&Arc<Deprecation>> {
    match verdict {
        Verdict::Routed(routed) => routed.deprecated.as_ref(),
        _ => None,
    }
}

/// Adds `Deprecation` (RFC 9745) and `Sunset` (RFC 8594). Without a date it has always been deprecated.
fn announce(deprecation: &Deprecation, headers: &mut HeaderMap) {
    /// The last second that an HTTP date can hold.
    const YEAR_9999: i64 = 253_402_300_799;
    let since = deprecation.effective.as_ref().map_or(0, |it| it.seconds);
    let sunset = deprecation.removal.as_ref().map(|removal| {
        let seconds = removal.seconds.clamp(0, YEAR_9999).unsigned_abs();
        httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(seconds))
    });
    for (name, text) in [
        ("deprecation", Some(format!("@{since}"))),
        ("sunset", sunset),
    ] {
        if let Some(value) = text.and_then(|text| HeaderValue::try_from(text).ok()) {
            headers.insert(name, value);
        }
    }
}

/// The answer to a request that is fine, and should be sent again.
pub(super) fn unavailable(detail: &str, retry_after: Duration) -> Response {
    let body = json!({"outcome": "unavailable", "detail": detail}).to_string();
    respond(
        StatusCode::SERVICE_UNAVAILABLE,
        PROBLEM,
        body.into(),
        Some(retry_after),
    )
}

/// The answer to a request that holds no event.
pub(super) fn problem(status: StatusCode, detail: &str) -> Response {
    respond(
        status,
        PROBLEM,
        json!({"detail": detail}).to_string().into(),
        None,
    )
}

pub(super) fn wrong_path() -> Response {
    problem(StatusCode::NOT_FOUND, WRONG_PLACE)
}

/// The answer to `OPTIONS`. It accepts the CloudEvents webhook handshake, which grants nothing:
/// each event still needs its credentials.
pub(super) fn handshake(request: &HeaderMap) -> Response {
    let mut response = Response::new(Body::empty());
    let headers = response.headers_mut();
    headers.insert(ALLOW, HeaderValue::from_static("POST"));
    if let Some(origin) = request.get("webhook-request-origin") {
        headers.insert("webhook-allowed-origin", origin.clone());
        headers.insert("webhook-allowed-rate", HeaderValue::from_static("*"));
    }
    response
}

pub(super) fn wrong_method() -> Response {
    let mut response = problem(StatusCode::METHOD_NOT_ALLOWED, WRONG_PLACE);
    response
        .headers_mut()
        .insert(ALLOW, HeaderValue::from_static("POST"));
    response
}

/// The verdicts of a batch, written out as they come.
pub(super) struct BatchAnswer {
    list: Vec<u8>,
    allowance: usize,
    any_rejected: bool,
    retry_after: Option<Duration>,
    /// Of the first event whose type is deprecated.
    deprecation: Option<Arc<Deprecation>>,
    _room: Option<Permit>,
}

impl BatchAnswer {
    /// `room` is held until the answer has been written to the client.
    pub(super) fn new(events: usize, room: Option<Permit>) -> Self {
        let allowance = SPARE_BYTES + events * BYTES_PER_EVENT;
        Self {
            list: vec![b'['],
            allowance,
            any_rejected: false,
            retry_after: None,
            deprecation: None,
            _room: room,
        }
    }

    pub(super) fn push(&mut self, verdict: &Verdict) {
        if self.list.len() > 1 {
            self.list.push(b',');
        }
        if self.deprecation.is_none() {
            self.deprecation = deprecation(verdict).cloned();
        }
        if let Verdict::Rejected(rejection) = verdict {
            self.any_rejected = true;
            self.retry_after = self.retry_after.max(rejection.retry_after);
            if self.list.len() > self.allowance {
                let brief = json!({"outcome": "rejected", "reason": rejection.reason.as_str()});
                return write(&mut self.list, &brief);
            }
        }
        write(&mut self.list, &verdict.producer_answer());
    }

    pub(super) fn finish(mut self) -> Response {
        self.list.push(b']');
        let status = if self.any_rejected {
            StatusCode::UNPROCESSABLE_ENTITY
        } else {
            StatusCode::ACCEPTED
        };
        let (retry_after, deprecation) = (self.retry_after, self.deprecation.take());
        let mut response = respond(status, JSON, Bytes::from_owner(self), retry_after);
        if let Some(deprecation) = deprecation {
            announce(&deprecation, response.headers_mut());
        }
        response
    }
}

impl AsRef<[u8]> for BatchAnswer {
    fn as_ref(&self) -> &[u8] {
        &self.list
    }
}

fn write(out: &mut Vec<u8>, value: &impl Serialize) {
    // Strings and lists into memory: this cannot fail.
    let _ = serde_json::to_writer(out, value);
}

fn respond(
    status: StatusCode,
    content_type: &'static str,
    body: Bytes,
    retry_after: Option<Duration>,
) -> Response {
    let mut response = Response::new(Body::from(body));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    if let Some(delay) = retry_after {
        let seconds = delay
            .as_secs()
            .saturating_add(u64::from(delay.subsec_nanos() > 0));
        response
            .headers_mut()
            .insert(RETRY_AFTER, seconds.max(1).into());
    }
    response
}
