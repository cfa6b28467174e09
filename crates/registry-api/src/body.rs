//! Reads request bodies within size, memory and time limits: [`read_body`].

use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use bytes::Bytes;
use futures_util::StreamExt;
use http::{HeaderMap, StatusCode, header};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::error::ApiError;

/// The maximum body size of a request with many documents.
pub(crate) const MAX_BATCH_BYTES: usize = 32 << 20;
/// The bytes of a body that do not count against [`BUFFERS`], so that small bodies always pass.
const UNCOUNTED_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(120);

/// The bytes that all large bodies in progress share.
static BUFFERS: Semaphore = Semaphore::const_new(4 * MAX_BATCH_BYTES);

/// A buffered body. It holds its share of [`BUFFERS`] until it is dropped.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    share: Vec<SemaphorePermit<'static>>,
}

impl Buffer {
    fn push(&mut self, chunk: &[u8]) -> Result<(), ApiError> {
        while self.bytes.len() + chunk.len() > (self.share.len() + 1) * UNCOUNTED_BYTES {
            let full = |_| {
                ApiError::new(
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

pub(crate) fn verify_size(bytes: usize, limit: usize) -> Result<(), ApiError> {
    if bytes <= limit {
        return Ok(());
    }
    let shown = if limit >= 1 << 20 {
        format!("{} MiB", limit >> 20)
    } else {
        format!("{} KiB", limit >> 10)
    };
    Err(ApiError::new(
        StatusCode::PAYLOAD_TOO_LARGE,
        format!("the document is larger than the limit of {shown}"),
    ))
}

/// Reads a body of at most `limit` bytes.
pub(crate) async fn read_body(
    headers: &HeaderMap,
    body: Body,
    limit: usize,
) -> Result<Bytes, ApiError> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    if let Some(coding) =
        text(header::CONTENT_ENCODING).filter(|coding| !coding.eq_ignore_ascii_case("identity"))
    {
        return Err(ApiError::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("a body in `{coding}` is not supported"),
        ));
    }
    // Most clients send the whole body before reading the response, so drain a bounded excess.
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
                ApiError::new(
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
        ApiError::new(
            StatusCode::REQUEST_TIMEOUT,
            "the body did not arrive in time",
        )
    };
    tokio::time::timeout(BODY_TIMEOUT, read)
        .await
        .map_err(late)?
}

pub(crate) async fn read_request(request: Request, limit: usize) -> Result<Bytes, ApiError> {
    let (parts, body) = request.into_parts();
    read_body(&parts.headers, body, limit).await
}

/// A body as text, without its byte-order mark.
pub(crate) fn as_text(body: &[u8]) -> Result<&str, ApiError> {
    let text = std::str::from_utf8(body)
        .map_err(|error| ApiError::invalid(format!("the body is not UTF-8: {error}")))?;
    Ok(text.strip_prefix('\u{feff}').unwrap_or(text))
}
