//! A connection to NATS that mends itself. The main type is [`Link`].

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use gts_gateway_nats_client::ServerConfig;
use gts_gateway_relay::{Status, supervise};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, oneshot, watch};
use tokio_util::task::AbortOnDropHandle;

use crate::dial::{Connection, Dialer, Greeting};
use crate::frame::{self, Frame, Message};
use crate::outbox::{Answer, Failure, Outbox, Requester};

/// The subscription that answers come to. A listener's subscriptions are numbered from 1.
const ANSWERS: u64 = 0;
const READ_SIZE: usize = 64 << 10;
const KEPT_WRITE_BUFFER: usize = 1 << 20;
/// Seconds of silence after which the server is pinged, and after which it is given up.
const PING_AFTER: u32 = 3;
const GIVE_UP_AFTER: u32 = 12;

/// What a link subscribes to, and who is told of each message, on the link's own task.
pub(super) struct Listener {
    /// Each a subject, perhaps followed by a space and a queue group.
    pub(super) subscriptions: Vec<String>,
    pub(super) receive: Box<dyn FnMut(&Message<'_>) + Send>,
}

/// Where a link stands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Starting,
    Down,
    Up,
}

/// A handle on the connection, which lasts as long as any clone. Nothing here blocks, and messages
/// go out in the order of the calls.
#[derive(Clone)]
pub(super) struct Link {
    shared: Arc<Shared>,
    _task: Arc<AbortOnDropHandle<()>>,
}

struct Shared {
    inbox: String,
    outbox: Mutex<Outbox>,
    has_unwritten: Notify,
    phase: watch::Sender<Phase>,
    silent_seconds: AtomicU32,
}

/// An answer on its way.
pub(super) struct Reply(oneshot::Receiver<Answer>);

impl Future for Reply {
    type Output = Answer;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Answer> {
        Pin::new(&mut self.0)
            .poll(context)
            .map(|answer| answer.unwrap_or(Err(Failure::Disconnected)))
    }
}

/// A subject that nobody else can guess.
pub(super) fn new_inbox() -> String {
    format!("_INBOX.{}", uuid::Uuid::new_v4().simple())
}

impl Link {
    /// Starts connecting. The link marks `status` as down; its owner knows when it is up.
    pub(super) fn start(access: ServerConfig, status: Status, listener: Option<Listener>) -> Self {
        status.connecting();
        let shared = Arc::new(Shared {
            inbox: new_inbox(),
            outbox: Mutex::default(),
            has_unwritten: Notify::new(),
            phase: watch::Sender::new(Phase::Starting),
            silent_seconds: AtomicU32::new(0),
        });
        let listener = listener.unwrap_or(Listener {
            subscriptions: Vec::new(),
            receive: Box::new(|_| {}),
        });
        let task = tokio::spawn(supervise::task(Arc::clone(&shared).stay_connected(
            Dialer::new(access),
            status,
            listener,
        )));
        Self {
            shared,
            _task: Arc::new(AbortOnDropHandle::new(task)),
        }
    }

    pub(super) fn phase(&self) -> watch::Receiver<Phase> {
        self.shared.phase.subscribe()
    }

    pub(super) fn is_up(&self) -> bool {
        *self.shared.phase.borrow() == Phase::Up
    }

    /// Sends a few bytes that nobody answers here. Without a connection they wait for the next.
    pub(super) fn tell(&self, subject: &[u8], reply: &[&[u8]], body: &[u8]) {
        self.shared
            .queue(|outbox| frame::write(&mut outbox.unwritten, subject, reply, b"", body));
    }

    /// Sends a message, and gives the answer of whoever listens.
    pub(super) fn request(&self, subject: &str, head: &[u8], body: &[u8]) -> Reply {
        let message = Message {
            subject: subject.as_bytes(),
            head,
            body,
            ..Message::default()
        };
        self.ask(head.len() + body.len(), |outbox, answer| {
            outbox.request(&self.shared.inbox, &message, answer)
        })
    }

    /// Sends the same few bytes to many subjects, as [`Link::tell`] does.
    pub(super) fn tell_all(&self, subjects: &[Box<[u8]>], body: &[u8]) {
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

    /// Ends a listener's first subscription, and answers once its last message has been received.
    pub(super) fn unsubscribe(&self) -> Reply {
        self.shared
            .queue(|outbox| outbox.unwritten.extend_from_slice(b"UNSUB 1\r\n"));
        self.flush()
    }

    /// Answers once the server has read all that was sent.
    pub(super) fn flush(&self) -> Reply {
        self.ask(0, |outbox, answer| outbox.ping(b"", answer))
    }

    fn ask(&self, size: usize, send: impl FnOnce(&mut Outbox, Requester)) -> Reply {
        let (answer, reply) = oneshot::channel();
        self.shared
            .queue(|outbox| match outbox.check_capacity(size) {
                Ok(()) => send(outbox, Requester::Call(answer)),
                Err(failure) => drop(answer.send(Err(failure))),
            });
        Reply(reply)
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
        mut dialer: Dialer,
        status: Status,
        mut listener: Listener,
    ) {
        let mut pause = Duration::ZERO;
        loop {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).clamp(Duration::from_millis(50), Duration::from_secs(1));
            let cause = match dialer.dial().await {
                Ok(connection) => {
                    let since = Instant::now();
                    let error = self.serve(connection, &mut dialer, &mut listener).await;
                    self.outbox.lock().disconnect();
                    if since.elapsed() > pause {
                        pause = Duration::ZERO;
                    }
                    format!("lost the connection to NATS: {error}")
                }
                Err(cause) => cause,
            };
            self.phase
                .send_if_modified(|phase| std::mem::replace(phase, Phase::Down) != Phase::Down);
            status.down(cause);
        }
    }

    /// Runs one connection until it breaks.
    async fn serve(
        &self,
        connection: Connection,
        dialer: &mut Dialer,
        listener: &mut Listener,
    ) -> io::Error {
        self.queue(|outbox| {
            outbox.max_payload = Some(connection.greeting.max_payload);
            let answers = format!("{}.*", self.inbox);
            for (subject, number) in [&answers]
                .into_iter()
                .chain(&listener.subscriptions)
                .zip(ANSWERS..)
            {
                outbox
                    .unwritten
                    .extend_from_slice(format!("SUB {subject} {number}\r\n").as_bytes());
            }
        });
        self.silent_seconds.store(0, Ordering::Relaxed);
        self.phase.send_replace(Phase::Up);
        let (reader, writer) = tokio::io::split(connection.socket);
        let Err(error) = tokio::select! {
            biased;
            ended = self.write(writer) => ended,
            ended = self.watch() => ended,
            ended = self.read(reader, connection.buffer, dialer, listener) => ended,
        };
        error
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> Ended {
        let mut batch = Vec::new();
        loop {
            std::mem::swap(&mut batch, &mut self.outbox.lock().unwritten);
            writer.write_all(&batch).await?;
            writer.flush().await?;
            batch.clear();
            batch.shrink_to(KEPT_WRITE_BUFFER);
            self.has_unwritten.notified().await;
            // Every task that is ready adds its messages first, and one write carries them all.
            tokio::task::yield_now().await;
        }
    }

    async fn watch(&self) -> Ended {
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
        dialer: &mut Dialer,
        listener: &mut Listener,
    ) -> Ended {
        loop {
            while let Some((frame, length)) = frame::parse(&buffer).map_err(io::Error::other)? {
                match frame {
                    Frame::Message(message) if message.subscription == ANSWERS => {
                        self.answer(&message)
                    }
                    Frame::Message(message) => (listener.receive)(&message),
                    Frame::Ping => {
                        self.queue(|outbox| outbox.unwritten.extend_from_slice(b"PONG\r\n"))
                    }
                    Frame::Pong => self.outbox.lock().pong(),
                    Frame::Info(json) => {
                        let greeting: Greeting = serde_json::from_slice(json)?;
                        dialer.learn(&greeting);
                        self.outbox.lock().max_payload = Some(greeting.max_payload);
                    }
                    Frame::Error(text) => self.complaint(&String::from_utf8_lossy(text))?,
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

    fn answer(&self, message: &Message<'_>) {
        let asker = self.outbox.lock().claim(message.subject);
        if let Some(asker) = asker {
            let unheard = message
                .status()
                .is_some_and(|status| status.starts_with("503"));
            asker.answer(if unheard {
                Err(Failure::NoResponders)
            } else {
                Ok(message.body)
            });
        }
    }

    /// A refused request fails alone. Any other complaint ends the connection, and so is shown.
    fn complaint(&self, text: &str) -> io::Result<()> {
        let text = text.trim_matches('\'');
        let quoted = text.strip_prefix("Permissions Violation for Publish to ");
        let subject = quoted.and_then(|quoted| serde_json::from_str::<String>(quoted).ok());
        match subject {
            Some(subject)
                if subject.starts_with("$JS.ACK.")
                    || subject.contains("$JS.API.CONSUMER.MSG.NEXT.") => {}
            Some(subject) => {
                self.outbox.lock().forbid(subject.as_bytes());
                return Ok(());
            }
            None if quoted.is_some() => return Ok(()),
            None => {}
        }
        Err(io::Error::other(text))
    }
}

/// What ends only by failing.
type Ended = io::Result<std::convert::Infallible>;
