//! A WebSocket as a stream of bytes. The main function is [`accept`].

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use gts_gateway_proxy::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::{ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::http::StatusCode;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

/// The most bytes in a message that the proxy sends. Some clients take no more than a few MiB.
const MAX_SENT: usize = 64 << 10;
/// A client sends all that it has buffered as one message, besides one payload.
const MAX_RECEIVED: usize = 8 << 20;

/// Does the handshake. A web page may connect only from one of `origins`, as a browser would lend
/// any page its certificate, or its place beside a sidecar.
pub(super) async fn accept(
    stream: Stream,
    origins: &[String],
    max_payload: usize,
) -> io::Result<Stream> {
    let verify = |request: &Request, response: Response| {
        let is_listed = |origin: &[u8]| {
            origins
                .iter()
                .any(|it| it.as_bytes().eq_ignore_ascii_case(origin))
        };
        if request
            .headers()
            .get_all("origin")
            .iter()
            .all(|it| is_listed(it.as_bytes()))
        {
            return Ok(response);
        }
        let mut refusal =
            ErrorResponse::new(Some("this origin is not in `websocket.origins`".to_owned()));
        *refusal.status_mut() = StatusCode::FORBIDDEN;
        Err(refusal)
    };
    let limit = Some(MAX_RECEIVED + max_payload);
    let config = WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .max_write_buffer_size(MAX_RECEIVED)
        .max_message_size(limit)
        .max_frame_size(limit);
    let socket =
        tokio_tungstenite::accept_hdr_async_with_config(stream, verify, Some(config)).await;
    Ok(Box::new(ByteStream {
        socket: socket.map_err(io_error)?,
        unread: Bytes::new(),
    }))
}

fn io_error(error: Error) -> io::Error {
    match error {
        Error::Io(error) => error,
        other => io::Error::new(io::ErrorKind::InvalidData, other),
    }
}

/// The ends of messages mean nothing in NATS.
struct ByteStream {
    socket: WebSocketStream<Stream>,
    unread: Bytes,
}

impl AsyncRead for ByteStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match ready!(self.socket.poll_next_unpin(context))
                .transpose()
                .map_err(io_error)?
            {
                Some(message @ (Message::Binary(_) | Message::Text(_))) => {
                    self.unread = message.into_data()
                }
                Some(Message::Close(_)) | None => return Poll::Ready(Ok(())),
                Some(_) => {}
            }
        }
        let length = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ByteStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.socket.poll_ready_unpin(context)).map_err(io_error)?;
        let bytes = bytes.get(..MAX_SENT).unwrap_or(bytes);
        let message = Message::Binary(Bytes::copy_from_slice(bytes));
        self.socket.start_send_unpin(message).map_err(io_error)?;
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_flush_unpin(context).map_err(io_error)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.poll_close_unpin(context).map_err(io_error)
    }
}
