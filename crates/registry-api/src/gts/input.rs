//! What a request brings: its body, within bounds, and its [`Parameters`].

use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use futures_util::StreamExt;
use gts_gateway_registry::limits;
use http::{HeaderMap, Method, StatusCode, header};
use serde_json::{Map, Value};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::Refusal;

/// The most that a request with many documents may hold.
pub(crate) const MAX_BATCH_BYTES: usize = 32 << 20;
const MAX_PARAMETER_BYTES: usize = 64 << 10;
/// What a body may take without counting against [`BUFFERS`], so that ordinary ones always pass.
const UNCOUNTED_BYTES: usize = 64 << 10;
const BODY_DEADLINE: Duration = Duration::from_secs(120);
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// The bytes that all large bodies in progress share.
static BUFFERS: Semaphore = Semaphore::const_new(4 * MAX_BATCH_BYTES);

/// A body, which holds its share of [`BUFFERS`] for as long as it lives.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    share: Vec<SemaphorePermit<'static>>,
}

impl Buffer {
    fn push(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        while self.bytes.len() + chunk.len() > (self.share.len() + 1) * UNCOUNTED_BYTES {
            let full = |_| {
                Refusal::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "too many large requests are in progress",
                )
            };
            self.share.push(
                BUFFERS
                    .try_acquire_many(UNCOUNTED_BYTES as u32)
                    .map_err(full)?,
            );
        }
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn verify_size(bytes: usize, limit: usize) -> Result<(), Refusal> {
    if bytes <= limit {
        return Ok(());
    }
    let shown = if limit >= 1 << 20 {
        format!("{} MiB", limit >> 20)
    } else {
        format!("{} KiB", limit >> 10)
    };
    Err(Refusal::new(
        StatusCode::PAYLOAD_TOO_LARGE,
        format!("the document is larger than the limit of {shown}"),
    ))
}

/// Reads a body of at most `limit` bytes.
pub(crate) async fn read_body(
    headers: &HeaderMap,
    body: Body,
    limit: usize,
) -> Result<Bytes, Refusal> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    if let Some(coding) =
        text(header::CONTENT_ENCODING).filter(|coding| !coding.eq_ignore_ascii_case("identity"))
    {
        return Err(Refusal::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("a body in `{coding}` is not supported"),
        ));
    }
    // Most clients read no answer until they have sent all, so a little excess is read and dropped.
    let drained = limit.saturating_add(MAX_BATCH_BYTES);
    if let Some(declared) = text(header::CONTENT_LENGTH).and_then(|length| length.parse().ok())
        && (declared > drained || headers.contains_key(header::EXPECT))
    {
        verify_size(declared, limit)?;
    }
    let read = async {
        let (mut chunks, mut kept, mut length) =
            (body.into_data_stream(), Buffer::default(), 0_usize);
        while length <= drained
            && let Some(chunk) = chunks.next().await
        {
            let chunk = chunk.map_err(|error| {
                Refusal::new(
                    StatusCode::BAD_REQUEST,
                    format!("the body broke off: {error}"),
                )
            })?;
            length += chunk.len();
            if length <= limit {
                kept.push(&chunk)?;
            }
        }
        verify_size(length, limit).map(|()| Bytes::from_owner(kept))
    };
    let late = |_| {
        Refusal::new(
            StatusCode::REQUEST_TIMEOUT,
            "the body did not arrive in time",
        )
    };
    tokio::time::timeout(BODY_DEADLINE, read)
        .await
        .map_err(late)?
}

pub(super) async fn read_request(request: Request, limit: usize) -> Result<Bytes, Refusal> {
    let (parts, body) = request.into_parts();
    read_body(&parts.headers, body, limit).await
}

/// A body as text, less a byte-order mark.
pub(super) fn as_text(body: &[u8]) -> Result<&str, Refusal> {
    let text = std::str::from_utf8(body)
        .map_err(|error| Refusal::invalid(format!("the body is not UTF-8: {error}")))?;
    Ok(text.strip_prefix('\u{feff}').unwrap_or(text))
}

/// An operation's named strings: from the query of a `GET`, or the JSON body of a `POST`.
pub(super) struct Parameters(Map<String, Value>);

impl Parameters {
    pub(super) fn of_query(request: &Request) -> Self {
        let pairs =
            url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        Self(
            pairs
                .map(|(name, value)| (name.into_owned(), value.into()))
                .collect(),
        )
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    /// The parameter that goes by the first of `names`; the others are earlier drafts' names for it.
    pub(super) fn require(&self, names: &[&str]) -> Result<String, Refusal> {
        let found = names
            .iter()
            .find_map(|name| self.get(name))
            .map(str::to_owned);
        found.ok_or_else(|| {
            Refusal::invalid(format!(
                "`{}` is required, as a string",
                names.first().unwrap_or(&"")
            ))
        })
    }

    pub(super) fn is_set(&self, name: &str) -> Result<bool, Refusal> {
        match self.get(name).map(str::to_ascii_lowercase).as_deref() {
            None | Some("false" | "0" | "no" | "off") => Ok(false),
            Some("" | "true" | "1" | "yes" | "on") => Ok(true),
            Some(_) => Err(Refusal::invalid(format!("`{name}` must be true or false"))),
        }
    }

    /// How many results to skip, and how many to give.
    pub(super) fn page(&self) -> Result<(usize, usize), Refusal> {
        let number = |name, default| {
            self.get(name)
                .map_or(Some(default), |text| text.parse().ok())
        };
        let offset = number("offset", 0)
            .ok_or_else(|| Refusal::invalid("`offset` must be a number from 0"))?;
        let limit = number("limit", DEFAULT_LIMIT).filter(|limit| (1..=MAX_LIMIT).contains(limit));
        Ok((
            offset,
            limit.ok_or_else(|| {
                Refusal::invalid(format!("`limit` must be a number from 1 to {MAX_LIMIT}"))
            })?,
        ))
    }
}

impl<S: Sync> FromRequest<S> for Parameters {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        if request.method() != Method::POST {
            return Ok(Self::of_query(&request));
        }
        match limits::parse(&read_request(request, MAX_PARAMETER_BYTES).await?)? {
            Value::Object(parameters) => Ok(Self(parameters)),
            _ => Err(Refusal::invalid("the body must be a JSON object")),
        }
    }
}
