//! A NATS client that reconnects by itself. The main type is [`Client`].

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use gts_gateway_nats_client::ServerConfig;
use gts_gateway_nats_protocol::frame::{self, Frame, Message};
use gts_gateway_relay::{Status, supervise};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, oneshot, watch};
use tokio_util::task::AbortOnDropHandle;

use crate::connect::{Connection, Connector, ServerInfo};
use crate::outbox::{Answer, Outbox, RequestError, Requester};

/// The subscription id for answers to requests. The caller's subscriptions are numbered from 1.
const ANSWERS_SID: u64 = 0;
const READ_SIZE: usize = 64 << 10;
const KEPT_WRITE_BUFFER: usize = 1 << 20;
/// The client pings the server after this many seconds of silence.
const PING_AFTER: u32 = 3;
/// The client drops the connection after this many seconds of silence.
const GIVE_UP_AFTER: u32 = 12;

/// The subjects that a client subscribes to on each connection, and the handler of their messages.
pub(super) struct Subscriptions {
    /// Each is a subject, optionally followed by a space and a queue group.
    pub(super) subjects: Vec<String>,
    /// Runs on the client's task, so it must not block.
    pub(super) on_message: Box<dyn FnMut(&Message<'_>) + Send>,
}

/// Whether a client is connected. It is `Starting` until its first attempt ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum ConnectionState {
    Starting,
    Down,
    Up,
}

/// A handle to the connection, which stays open while any clone exists. No method blocks, and
/// messages are sent in the order of the calls.
#[derive(Clone)]
pub(super) struct Client {
    shared: Arc<Shared>,
    _task: Arc<AbortOnDropHandle<()>>,
}

struct Shared {
    inbox: String,
    outbox: Mutex<Outbox>,
    has_unwritten: Notify,
    state: watch::Sender<ConnectionState>,
    silent_seconds: AtomicU32,
}

/// Resolves to the answer to a request.
pub(super) struct PendingAnswer(oneshot::Receiver<Answer>);

impl Future for PendingAnswer {
    type Output = Answer;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Answer> {
        Pin::new(&mut self.0)
            .poll(context)
            .map(|answer| answer.unwrap_or(Err(RequestError::Disconnected)))
    }
}

/// A new inbox subject that nobody else can guess.
pub(super) fn new_inbox() -> String {
    format!("_INBOX.{}", uuid::Uuid::new_v4().simple())
}

impl Client {
    /// Starts connecting. The client only marks `status` as down. Its owner marks it as up.
    pub(super) fn start(
        config: ServerConfig,
        status: Status,
        subscriptions: Option<Subscriptions>,
    ) -> Self {
        status.connecting();
        let shared = Arc::new(Shared {
            inbox: new_inbox(),
            outbox: Mutex::default(),
            has_unwritten: Notify::new(),
            state: watch::Sender::new(ConnectionState::Starting),
            silent_seconds: AtomicU32::new(0),
        });
        let subscriptions = subscriptions.unwrap_or(Subscriptions {
            subjects: Vec::new(),
            on_message: Box::new(|_| {}),
        });
        let task = tokio::spawn(supervise::task(Arc::clone(&shared).stay_connected(
            Connector::new(config),
            status,
            subscriptions,
        )));
        Self {
            shared,
            _task: Arc::new(AbortOnDropHandle::new(task)),
        }
    }

    pub(super) fn state(&self) -> watch::Receiver<ConnectionState> {
        self.shared.state.subscribe()
    }

    pub(super) fn is_up(&self) -> bool {
        *self.shared.state.borrow() == ConnectionState::Up
    }

    /// Sends a small message and awaits no answer. Without a connection it is queued for the next.
    pub(super) fn publish(&self, subject: &[u8], reply: &[&[u8]], body: &[u8]) {
        self.shared
            .queue(|outbox| frame::write(&mut outbox.unwritten, subject, reply, b"", body));
    }

    /// Sends a request. The returned future resolves to its answer.
    pub(super) fn request(&self, subject: &str, head: &[u8], body: &[u8]) -> PendingAnswer {
        let message = Message {
            subject: subject.as_bytes(),
            head,
            body,
            ..Message::default()
        };
        self.send_request(head.len() + body.len(), |outbox, answer| {
            outbox.request(&self.shared.inbox, &message, answer)
        })
    }

    /// Sends the same small body to many subjects under one lock, as [`Client::publish`] does.
    pub(super) fn publish_all(&self, subjects: &[Box<[u8]>], body: &[u8]) {
        if !subjects.is_empty() {
            self.shared.queue(|outbox| {
                subjects.iter().for_each(|subject| {
                    frame::write(&mut outbox.unwritten, subject, &[], b"", body)
                })
            });
        }
    }

    /// Lets `write` queue many messages under one lock. It also gets the inbox for their answers.
    pub(super) fn batch(&self, write: impl FnOnce(&mut Outbox, &str)) {
        self.shared
            .queue(|outbox| write(outbox, &self.shared.inbox));
    }

    /// Ends the first subscription. The result resolves once its last message has been handled.
    pub(super) fn unsubscribe(&self) -> PendingAnswer {
        self.shared
            .queue(|outbox| outbox.unwritten.extend_from_slice(b"UNSUB 1\r\n"));
        self.flush()
    }

    /// Subscribes to `subject` in place of the subscription that [`Client::unsubscribe`] ended.
    /// It lasts for the current connection only.
    pub(super) fn resubscribe(&self, subject: &str) {
        let line = format!("SUB {subject} 1\r\n");
        self.shared
            .queue(|outbox| outbox.unwritten.extend_from_slice(line.as_bytes()));
    }

    /// Resolves once the server has read everything that was sent.
    pub(super) fn flush(&self) -> PendingAnswer {
        self.send_request(0, |outbox, answer| outbox.ping(b"", answer))
    }

    fn send_request(
        &self,
        size: usize,
        send: impl FnOnce(&mut Outbox, Requester),
    ) -> PendingAnswer {
        let (answer, reply) = oneshot::channel();
        self.shared.queue(|outbox| match outbox.can_send(size) {
            Ok(()) => send(outbox, Requester::Call(answer)),
            Err(error) => drop(answer.send(Err(error))),
        });
        PendingAnswer(reply)
    }
}

impl Shared {
    fn queue(&self, write: impl FnOnce(&mut Outbox)) {
        let mut outbox = self.outbox.lock();
        let was_empty = outbox.unwritten.is_empty();
        write(&mut outbox);
        drop(outbox);
        if was_empty {
            self.has_unwritten.notify_one();
        }
    }

    async fn stay_connected(
        self: Arc<Self>,
        mut connector: Connector,
        status: Status,
        mut subscriptions: Subscriptions,
    ) {
        let mut backoff = Duration::ZERO;
        loop {
            tokio::time::sleep(backoff).await;
            backoff = (backoff * 2).clamp(Duration::from_millis(50), Duration::from_secs(1));
            let cause = match connector.connect().await {
                Ok(connection) => {
                    let since = Instant::now();
                    let error = self
                        .serve(connection, &mut connector, &mut subscriptions)
                        .await;
                    self.outbox.lock().disconnect();
                    if since.elapsed() > backoff {
                        backoff = Duration::ZERO;
                    }
                    format!("lost the connection to NATS: {error}")
                }
                Err(cause) => cause,
            };
            self.state.send_if_modified(|state| {
                std::mem::replace(state, ConnectionState::Down) != ConnectionState::Down
            });
            status.down(cause);
        }
    }

    /// Runs one connection until it breaks.
    async fn serve(
        &self,
        connection: Connection,
        connector: &mut Connector,
        subscriptions: &mut Subscriptions,
    ) -> io::Error {
        self.queue(|outbox| {
            outbox.max_payload = Some(connection.info.max_payload);
            let answers = format!("{}.*", self.inbox);
            for (subject, sid) in [&answers]
                .into_iter()
                .chain(&subscriptions.subjects)
                .zip(ANSWERS_SID..)
            {
                outbox
                    .unwritten
                    .extend_from_slice(format!("SUB {subject} {sid}\r\n").as_bytes());
            }
        });
        self.silent_seconds.store(0, Ordering::Relaxed);
        self.state.send_replace(ConnectionState::Up);
        let (reader, writer) = tokio::io::split(connection.socket);
        let Err(error) = tokio::select! {
            biased;
            result = self.write(writer) => result,
            result = self.keep_alive() => result,
            result = self.read(reader, connection.buffer, connector, subscriptions) => result,
        };
        error
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> LoopResult {
        let mut batch = Vec::new();
        loop {
            std::mem::swap(&mut batch, &mut self.outbox.lock().unwritten);
            writer.write_all(&batch).await?;
            writer.flush().await?;
            batch.clear();
            batch.shrink_to(KEPT_WRITE_BUFFER);
            self.has_unwritten.notified().await;
            // Other ready tasks queue their messages first, so that one write sends them all.
            tokio::task::yield_now().await;
        }
    }

    /// Expires requests, and detects a server that has gone silent.
    async fn keep_alive(&self) -> LoopResult {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.outbox.lock().expire(Instant::now());
            match self.silent_seconds.fetch_add(1, Ordering::Relaxed) {
                PING_AFTER => {
                    self.queue(|outbox| outbox.ping(b"", Requester::Call(oneshot::channel().0)))
                }
                GIVE_UP_AFTER.. => return Err(io::Error::other("the server has gone silent")),
                _ => {}
            }
        }
    }

    async fn read(
        &self,
        mut reader: impl AsyncRead + Unpin,
        mut buffer: BytesMut,
        connector: &mut Connector,
        subscriptions: &mut Subscriptions,
    ) -> LoopResult {
        loop {
            while let Some((frame, length)) = frame::parse(&buffer).map_err(io::Error::other)? {
                match frame {
                    Frame::Message(message) if message.subscription == ANSWERS_SID => {
                        self.on_answer(&message)
                    }
                    Frame::Message(message) => (subscriptions.on_message)(&message),
                    Frame::Ping => {
                        self.queue(|outbox| outbox.unwritten.extend_from_slice(b"PONG\r\n"))
                    }
                    Frame::Pong => self.outbox.lock().pong(),
                    Frame::Info(json) => {
                        let info: ServerInfo = serde_json::from_slice(json)?;
                        connector.record_members(&info);
                        self.outbox.lock().max_payload = Some(info.max_payload);
                    }
                    Frame::Error(text) => self.on_error(&String::from_utf8_lossy(text))?,
                    Frame::Ok => {}
                }
                buffer.advance(length);
            }
            buffer.reserve(READ_SIZE);
            if reader.read_buf(&mut buffer).await? == 0 {
                return Err(io::Error::other("the server closed it"));
            }
            self.silent_seconds.store(0, Ordering::Relaxed);
        }
    }

    fn on_answer(&self, message: &Message<'_>) {
        let requester = self.outbox.lock().take_requester(message.subject);
        if let Some(requester) = requester {
            let has_no_responders = message
                .status()
                .is_some_and(|status| status.starts_with("503"));
            requester.answer(if has_no_responders {
                Err(RequestError::NoResponders)
            } else {
                Ok(message.body)
            });
        }
    }

    /// Handles `-ERR`. A forbidden publish fails only its own request. Any other error, a forbidden
    /// ack or pull included, ends the connection, so that the status shows it.
    fn on_error(&self, text: &str) -> io::Result<()> {
        let text = text.trim_matches('\'');
        let quoted = text.strip_prefix("Permissions Violation for Publish to ");
        let subject = quoted.and_then(|quoted| serde_json::from_str::<String>(quoted).ok());
        match subject {
            Some(subject)
                if subject.starts_with("$JS.ACK.")
                    || subject.contains("$JS.API.CONSUMER.MSG.NEXT.") => {}
            Some(subject) => {
                self.outbox.lock().fail_forbidden(subject.as_bytes());
                return Ok(());
            }
            None if quoted.is_some() => return Ok(()),
            None => {}
        }
        Err(io::Error::other(text))
    }
}

/// The result of a loop that ends only with an error.
type LoopResult = io::Result<std::convert::Infallible>;
