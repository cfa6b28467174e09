//! One socket of a connection, and the bytes read from it. The main type is [`Link`].

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use gts_gateway_proxy::Stream;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio_util::io::poll_read_buf;

/// The room for a read grows between these while reads fill it.
const MIN_READ: usize = 2 << 10;
const MAX_READ: usize = 64 << 10;
/// How long the last bytes may take.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Link {
    stream: Stream,
    /// What was read. The first `handled` bytes are done with.
    input: Vec<u8>,
    handled: usize,
    room: usize,
    /// How much of the output is written.
    written: usize,
    needs_flush: bool,
    /// Nothing more will be read.
    pub(super) has_ended: bool,
    /// Nothing more can be written.
    pub(super) is_broken: bool,
    /// Since when the peer has taken none of the output.
    pub(super) stalled_since: Option<Instant>,
}

impl Link {
    pub(super) fn new(stream: Stream, input: Vec<u8>) -> Self {
        Self {
            stream,
            input,
            handled: 0,
            room: MIN_READ,
            written: 0,
            needs_flush: false,
            has_ended: false,
            is_broken: false,
            stalled_since: None,
        }
    }

    pub(super) fn unhandled(&self) -> &[u8] {
        self.input.get(self.handled..).unwrap_or_default()
    }

    pub(super) fn advance(&mut self, bytes: usize) {
        self.handled += bytes;
    }

    /// Reads once, and returns how many bytes came. An error counts as the end.
    pub(super) fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<usize> {
        // Moving the rest costs no more than reading it did.
        if self.handled >= self.input.len() / 2 {
            self.input.drain(..std::mem::take(&mut self.handled));
        }
        self.input.reserve(self.room);
        let read = poll_read_buf(Pin::new(&mut self.stream), context, &mut self.input);
        read.map(|result| {
            let bytes = result.unwrap_or(0);
            self.has_ended = bytes == 0;
            if bytes >= self.room {
                self.room = (self.room * 4).min(MAX_READ);
            }
            bytes
        })
    }

    /// Writes as much of `output` as the socket takes, and returns how much that was.
    pub(super) fn poll_write(&mut self, context: &mut Context<'_>, output: &mut Vec<u8>) -> usize {
        let before = self.written;
        while let Some(rest) = output
            .get(self.written..)
            .filter(|rest| !rest.is_empty() && !self.is_broken)
        {
            match Pin::new(&mut self.stream).poll_write(context, rest) {
                Poll::Ready(Ok(0) | Err(_)) => self.is_broken = true,
                Poll::Ready(Ok(bytes)) => {
                    (self.written, self.needs_flush) = (self.written + bytes, true)
                }
                Poll::Pending => break,
            }
        }
        let bytes = self.written - before;
        if self.needs_flush
            && let Poll::Ready(result) = Pin::new(&mut self.stream).poll_flush(context)
        {
            (self.needs_flush, self.is_broken) = (false, self.is_broken || result.is_err());
        }
        if self.is_broken {
            self.written = output.len();
        }
        if self.written >= output.len() / 2 {
            output.drain(..std::mem::take(&mut self.written));
        }
        self.stalled_since = match output.is_empty() {
            true => None,
            false => self
                .stalled_since
                .filter(|_| bytes == 0)
                .or_else(|| Some(Instant::now())),
        };
        bytes
    }

    /// Gives back the memory that a burst has left.
    pub(super) fn shrink(&mut self, output: &mut Vec<u8>) {
        self.input.drain(..std::mem::take(&mut self.handled));
        self.room = MIN_READ;
        self.input.shrink_to(MIN_READ);
        output.shrink_to(MIN_READ);
    }

    /// Writes the rest of `output`, and tells the peer that nothing follows.
    pub(super) async fn finish(&mut self, output: &mut Vec<u8>) {
        let rest = output.get(self.written..).unwrap_or_default();
        let finish = async {
            self.stream.write_all(rest).await?;
            self.stream.shutdown().await
        };
        if !self.is_broken {
            tokio::time::timeout(CLOSE_TIMEOUT, finish).await.ok();
        }
        (self.is_broken, self.written) = (true, 0);
        output.clear();
    }

    /// The same, and then waits for the peer's end. Closing a socket with unread bytes would reset
    /// it, and the peer could lose what it has not read yet.
    pub(super) async fn close(mut self, output: &mut Vec<u8>) {
        self.finish(output).await;
        if !self.has_ended {
            let mut nowhere = tokio::io::sink();
            tokio::time::timeout(
                CLOSE_TIMEOUT,
                tokio::io::copy(&mut self.stream, &mut nowhere),
            )
            .await
            .ok();
        }
    }
}
