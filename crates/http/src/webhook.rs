//! The HTTP sink, [`Webhook`]: one `POST` for each message, and what its answer means.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use gts_gateway_document::Fault;
use gts_gateway_net::client::{self, Client};
use gts_gateway_relay::{Message, Messages, SendError, Sink};
use http::header::{AUTHORIZATION, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use tokio::sync::Semaphore;
use url::Url;

use crate::headers;
use crate::settings::HttpSink;

/// A webhook cannot stop its sink for longer than this with one answer.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(300);
const DISCARD_BYTES: usize = 64 << 10;
const DISCARD_TIME: Duration = Duration::from_millis(500);

/// The statuses that are about the request's content (RFC 9110, RFC 6585). Any other may clear by
/// itself, or fails every event alike.
const EVENT_FAULTS: [u16; 5] = [400, 413, 415, 422, 431];

struct Webhook(Arc<Endpoint>);

struct Endpoint {
    client: Client,
    headers: HeaderMap,
    open_requests: Semaphore,
    /// The statuses that blame the event.
    refusals: Vec<u16>,
    quotes_key: bool,
}

/// A sink that posts to a webhook. Nothing is sent before the first message.
pub fn sink(config: &HttpSink) -> Result<impl Sink + use<>, Fault> {
    let span = &config.url.span;
    let url = Url::parse(config.url.expose())
        .map_err(|error| Fault::error(format!("`url` is not valid: {error}")).at(span))?;
    let headers = fixed_headers(config)
        .map_err(|error| Fault::error(format!("a header is not valid: {error}")).at(span))?;
    Ok(Webhook(Arc::new(Endpoint {
        client: Client::new(url, config.tls.clone(), config.timeout.0)?,
        headers,
        open_requests: Semaphore::new(config.concurrency.into()),
        refusals: refusals(&config.refuse_statuses, &config.retry_statuses),
        quotes_key: config.quote_idempotency_key,
    })))
}

fn refusals(added: &[u16], retried: &[u16]) -> Vec<u16> {
    let all = EVENT_FAULTS.iter().chain(added).copied();
    all.filter(|status| !retried.contains(status)).collect()
}

fn fixed_headers(config: &HttpSink) -> Result<HeaderMap, http::Error> {
    let mut headers = HeaderMap::new();
    for (name, value) in &config.headers {
        headers.try_insert(HeaderName::try_from(name)?, value.expose().try_into()?)?;
    }
    if let Some(token) = &config.token {
        headers.try_insert(
            AUTHORIZATION,
            format!("Bearer {}", token.expose()).try_into()?,
        )?;
    }
    headers
        .values_mut()
        .for_each(|value| value.set_sensitive(true));
    Ok(headers)
}

impl Sink for Webhook {
    fn send(&self, messages: Messages) {
        for message in messages {
            tokio::spawn(Arc::clone(&self.0).deliver(message));
        }
    }

    fn keeps_order(&self) -> bool {
        false
    }
}

impl Endpoint {
    async fn deliver(self: Arc<Self>, message: Message) {
        let headers = match headers::outgoing(&message, &self.headers, self.quotes_key) {
            Ok(headers) => headers,
            Err(error) => {
                return message.fail(SendError::Invalid(format!(
                    "HTTP cannot carry the headers: {error}"
                )));
            }
        };
        let result = tokio::select! {
            result = self.post(headers, message.body().cloned().unwrap_or_default()) => result,
            () = message.abandoned() => return,
        };
        message.answer(result);
    }

    async fn post(&self, headers: HeaderMap, body: Bytes) -> Result<(), SendError> {
        let _turn = self.open_requests.acquire().await;
        let sent = self
            .client
            .request(Method::POST)
            .headers(headers)
            .body(body)
            .send()
            .await;
        let mut response = sent.map_err(|error| {
            SendError::unavailable(format!(
                "{}: {}",
                self.client.origin(),
                client::describe(error)
            ))
        })?;
        let outcome = read_answer(
            response.status(),
            &self.refusals,
            response.headers().get(RETRY_AFTER),
            SystemTime::now(),
        );
        // The body is read only to keep the connection. It is never quoted: producers see refusals.
        let discard = async {
            let mut seen = 0;
            while seen < DISCARD_BYTES
                && let Ok(Some(chunk)) = response.chunk().await
            {
                seen += chunk.len();
            }
        };
        let _ = tokio::time::timeout(DISCARD_TIME, discard).await;
        outcome
    }
}

fn read_answer(
    status: StatusCode,
    refusals: &[u16],
    retry_after: Option<&HeaderValue>,
    now: SystemTime,
) -> Result<(), SendError> {
    let detail = || format!("the webhook answered {status}");
    match status.as_u16() {
        200..=299 => Ok(()),
        413 if refusals.contains(&413) => Err(SendError::TooLarge(detail())),
        code if refusals.contains(&code) => Err(SendError::Refused(detail())),
        // 409 is the answer to a retry whose first try is still under way.
        408 | 409 | 423 | 425 | 429 | 500..=599 => Err(SendError::Busy {
            detail: detail(),
            retry_after: retry_after.and_then(|value| delay(value.to_str().ok()?, now)),
        }),
        300..=399 => Err(SendError::Failing(format!(
            "{}; redirects are not followed",
            detail()
        ))),
        _ => Err(SendError::Failing(detail())),
    }
}

/// `Retry-After` is a number of seconds, or a date.
fn delay(retry_after: &str, now: SystemTime) -> Option<Duration> {
    let delay = match retry_after.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => httpdate::parse_http_date(retry_after)
            .ok()?
            .duration_since(now)
            .ok()?,
    };
    Some(delay.min(MAX_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_status_about_the_content_refuses_an_event() {
        let outcome = |code, refusals: &[u16]| {
            let status = StatusCode::from_u16(code).unwrap();
            match read_answer(status, refusals, None, SystemTime::UNIX_EPOCH) {
                Ok(()) => "confirmed",
                Err(SendError::Busy { .. }) => "retried",
                Err(SendError::TooLarge(_)) => "too large",
                Err(SendError::Refused(_)) => "refused",
                Err(_) => "down",
            }
        };
        for (codes, expected) in [
            (&[200, 202, 204][..], "confirmed"),
            (&[408, 409, 429, 500, 501, 503], "retried"),
            (&[413], "too large"),
            (&[400, 415, 422], "refused"),
            (&[101, 301, 307, 401, 403, 404, 405, 410, 499], "down"),
        ] {
            for code in codes {
                assert_eq!(outcome(*code, &EVENT_FAULTS), expected, "{code}");
            }
        }
        let own = refusals(&[404], &[400]);
        assert_eq!([404, 400].map(|it| outcome(it, &own)), ["refused", "down"]);
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_is_capped() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(60);
        for (value, seconds) in [
            ("7", Some(7)),
            ("Thu, 01 Jan 1970 00:01:30 GMT", Some(30)),
            ("Thu, 01 Jan 1970 00:00:30 GMT", None),
            ("18446744073709551615", Some(300)),
            ("-1", None),
            ("soon", None),
        ] {
            assert_eq!(
                delay(value, now),
                seconds.map(Duration::from_secs),
                "{value}"
            );
        }
    }
}
