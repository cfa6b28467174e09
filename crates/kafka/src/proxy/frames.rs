//! Cuts a stream into Kafka's frames. The main type is [`FrameReader`].

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use gts_gateway_proxy::Hold;
use gts_gateway_proxy::transfer::{self, Peer};
use tokio::io::AsyncRead;
use tokio_util::io::poll_read_buf;

/// One read takes up to this much: several requests of a producer with the usual batch size.
const READ_BYTES: usize = 64 << 10;
const SIZE_BYTES: usize = 4;

/// It keeps no buffer while it waits for a frame.
pub(super) struct FrameReader<R> {
    stream: R,
    unread: BytesMut,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub(super) fn new(stream: R) -> Self {
        Self {
            stream,
            unread: BytesMut::new(),
        }
    }

    /// Waits for the size of the next frame, as its sender states it. `None` at the end of the
    /// stream. It can be cancelled.
    pub(super) async fn next_size(&mut self) -> io::Result<Option<u32>> {
        loop {
            if let Some(size) = self.unread.first_chunk() {
                return Ok(Some(u32::from_be_bytes(*size)));
            }
            match poll_fn(|context| self.poll_read(context)).await {
                Ok(0) => return Ok(None),
                // Many clients end TLS by just closing the socket.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
                result => result?,
            };
        }
    }

    fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let mut buffer = BytesMut::with_capacity(READ_BYTES);
        buffer.extend_from_slice(&self.unread);
        let read = poll_read_buf(Pin::new(&mut self.stream), context, &mut buffer);
        self.unread = match read {
            Poll::Ready(_) => buffer,
            Poll::Pending => BytesMut::from(&*buffer),
        };
        read
    }

    /// Reads the frame whose size [`FrameReader::next_size`] gave. It starts with that size.
    pub(super) async fn frame(
        &mut self,
        size: u32,
        hold: &mut Hold,
        peer: Peer,
    ) -> io::Result<Bytes> {
        let size = SIZE_BYTES + size as usize;
        if size > self.unread.len() {
            let start = std::mem::take(&mut self.unread);
            return transfer::read(&mut self.stream, &start, size, hold, peer).await;
        }
        hold.add(size);
        let frame = self.unread.split_to(size).freeze();
        if self.unread.is_empty() {
            // An empty rest would keep the whole buffer alive.
            self.unread = BytesMut::new();
        }
        Ok(frame)
    }

    /// Reads and drops all until the end of the stream.
    pub(super) async fn discard(&mut self) {
        while let Ok(Some(_)) = self.next_size().await {
            self.unread.clear();
        }
    }
}
