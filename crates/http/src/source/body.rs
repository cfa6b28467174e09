//! Reads a request's body within bounds of size, time and memory: [`BodyReader`].

use gts_gateway_relay::window::Permit;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use tokio::time::{Instant, timeout_at};

use super::budget::Budget;
use crate::Framing;
use crate::settings::HttpSource;

/// This much of a body is read without a permit. The connection limit bounds it. So small events
/// never wait for large ones, and a client that only announces a length holds nothing.
const FREE_BYTES: usize = 32 << 10;

pub(super) struct BodyReader {
    budget: Budget,
    timeout: Duration,
}

/// The sizes that a body may have.
#[derive(Clone, Copy)]
pub(super) struct SizeLimits {
    pub(super) event: usize,
    pub(super) batch: usize,
}

/// A large body. Its events are slices of it, so the permit lasts until a sink drops the last one.
struct Buffer {
    bytes: Vec<u8>,
    _permit: Permit,
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Why a body was not read to its end.
pub(super) enum ReadError {
    TooLarge,
    /// The client hung up, or its chunks are not valid HTTP.
    Broken,
    TooSlow,
    NoRoom,
}

impl BodyReader {
    pub(super) fn new(config: &HttpSource) -> Self {
        Self {
            budget: Budget::new(config.max_buffered_bytes.div_ceil(2), config.read_timeout.0),
            timeout: config.read_timeout.0,
        }
    }

    /// Stops at the first sign that the body is too large: its declared length, its first byte
    /// with that length, or the bytes that have come.
    pub(super) async fn read(
        &self,
        mut body: Incoming,
        framing: Framing,
        limits: SizeLimits,
        principal: &str,
    ) -> Result<Bytes, ReadError> {
        let declared = body
            .size_hint()
            .exact()
            .map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        let fits = |start: &[u8]| limits.allow(framing, start, declared.unwrap_or(start.len()));
        let mut limit = fits(&[])?;
        let mut deadline = Instant::now() + self.timeout;
        let (mut buffer, mut permit) = (Vec::new(), None);
        while let Some(frame) = timeout_at(deadline, body.frame())
            .await
            .map_err(|_| ReadError::TooSlow)?
        {
            let Ok(chunk) = frame.map_err(|_| ReadError::Broken)?.into_data() else {
                continue;
            };
            if declared == Some(chunk.len()) {
                fits(&chunk)?;
                return Ok(chunk);
            }
            if buffer.len() + chunk.len() > limit {
                return Err(ReadError::TooLarge);
            }
            buffer.extend_from_slice(&chunk);
            limit = fits(&buffer)?;
            if permit.is_none() && buffer.len() > FREE_BYTES {
                // The permit covers the whole body. Requests that each held a part could deadlock.
                let (asked, room) = (Instant::now(), declared.unwrap_or(limit));
                let granted = self.budget.acquire(principal, room).await;
                permit = Some(granted.ok_or(ReadError::NoRoom)?);
                deadline += asked.elapsed();
                // A buffer that doubled would take, with its earlier copies, far more than the permit.
                buffer.reserve_exact(room.saturating_sub(buffer.len()));
            }
        }
        let Some(mut permit) = permit else {
            return Ok(buffer.into());
        };
        buffer.shrink_to_fit();
        self.budget.shrink(&mut permit, buffer.len());
        Ok(Bytes::from_owner(Buffer {
            bytes: buffer,
            _permit: permit,
        }))
    }
}

impl SizeLimits {
    /// The limit for a body that begins with `start`, if `length` is within it.
    fn allow(self, framing: Framing, start: &[u8], length: usize) -> Result<usize, ReadError> {
        let limit = if framing.is_batch(start) {
            self.batch
        } else if framing.may_be_batch(start) {
            self.batch.max(self.event)
        } else {
            self.event
        };
        if length <= limit {
            Ok(limit)
        } else {
            Err(ReadError::TooLarge)
        }
    }
}
