//! Cuts a stream into Kafka's frames. The main type is [`FrameReader`].

use std::io;

use bytes::Bytes;
use gts_gateway_proxy::Hold;
use gts_gateway_proxy::transfer::{self, Peer};
use tokio::io::{AsyncRead, AsyncReadExt};

/// All that an idle connection keeps for reading. Most small frames take one read.
const BUFFER_BYTES: usize = 4096;
const SIZE_BYTES: usize = 4;

pub(super) struct FrameReader<R> {
    stream: R,
    buffer: Vec<u8>,
    /// Where the unread bytes of the buffer start.
    start: usize,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub(super) fn new(stream: R) -> Self {
        Self {
            stream,
            buffer: Vec::with_capacity(BUFFER_BYTES),
            start: 0,
        }
    }

    fn unread(&self) -> &[u8] {
        self.buffer.get(self.start..).unwrap_or_default()
    }

    /// Waits for the size of the next frame, as its sender states it. `None` at the end of the
    /// stream. It can be cancelled.
    pub(super) async fn next_size(&mut self) -> io::Result<Option<u32>> {
        loop {
            if let Some(size) = self.unread().first_chunk() {
                return Ok(Some(u32::from_be_bytes(*size)));
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            match self.stream.read_buf(&mut self.buffer).await {
                Ok(0) => return Ok(None),
                // Many clients end TLS by just closing the socket.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
                result => result?,
            };
        }
    }

    /// Reads the frame whose size [`FrameReader::next_size`] gave. It starts with that size.
    pub(super) async fn frame(
        &mut self,
        size: u32,
        hold: &mut Hold,
        peer: Peer,
    ) -> io::Result<Bytes> {
        let size = SIZE_BYTES + size as usize;
        let end = self.buffer.len().min(self.start + size);
        let start = std::mem::replace(&mut self.start, end);
        let start = self.buffer.get(start..end).unwrap_or_default();
        transfer::read(&mut self.stream, start, size, hold, peer).await
    }

    /// Reads and drops all until the end of the stream.
    pub(super) async fn discard(&mut self) {
        while let Ok(Some(_)) = self.next_size().await {
            self.start = self.buffer.len();
        }
    }
}
