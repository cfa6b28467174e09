//! What a link has yet to write, and the answers that it awaits. The main type is [`Outbox`].

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;
use smallvec::SmallVec;
use tokio::sync::oneshot;

use super::frame::{self, Message};

/// How long an answer may take.
const TIMEOUT: Duration = Duration::from_secs(5);
/// More than this is not queued for a server that has stopped reading.
const MAX_UNWRITTEN: usize = 32 << 20;

/// Why a request has no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(super) enum Failure {
    #[error("there is no connection to NATS")]
    Disconnected,
    #[error("NATS did not answer in time")]
    TimedOut,
    #[error("JetStream is not answering")]
    NoResponders,
    #[error("the gateway's NATS user may not publish there")]
    Forbidden,
    #[error("{size} bytes with headers, and the server's max_payload is {limit}")]
    TooLarge { size: usize, limit: usize },
}

/// The body of an answer. A stream's confirmation fits without an allocation.
pub(super) type Body = SmallVec<[u8; 48]>;
pub(super) type Answer = Result<Body, Failure>;

struct Awaited {
    /// The server names a forbidden message by its subject alone.
    subject_hash: u64,
    asked: Instant,
    answer: oneshot::Sender<Answer>,
}

/// The part of a link that does no I/O.
#[derive(Default)]
pub(super) struct Outbox {
    pub(super) unwritten: Vec<u8>,
    /// Known while there is a connection.
    pub(super) max_payload: Option<usize>,
    /// Requests, numbered in order from `first_request`. An answered one leaves a gap.
    requests: VecDeque<Option<Awaited>>,
    first_request: usize,
    /// Who waits for each `PING` that was sent.
    pings: VecDeque<Option<Awaited>>,
}

impl Outbox {
    /// Whether a message of `size` bytes can be sent now.
    pub(super) fn admit(&self, size: usize) -> Result<(), Failure> {
        match self.max_payload {
            None => Err(Failure::Disconnected),
            Some(limit) if size > limit => Err(Failure::TooLarge { size, limit }),
            Some(_) if self.unwritten.len() > MAX_UNWRITTEN => Err(Failure::TimedOut),
            Some(_) => Ok(()),
        }
    }

    /// Queues a message whose answer comes to a subject under `inbox`.
    pub(super) fn request(
        &mut self,
        inbox: &str,
        message: &Message<'_>,
        answer: oneshot::Sender<Answer>,
    ) {
        let mut digits = itoa::Buffer::new();
        let token = digits.format(self.first_request.wrapping_add(self.requests.len()));
        let reply = [inbox.as_bytes(), b".", token.as_bytes()];
        frame::write(
            &mut self.unwritten,
            message.subject,
            &reply,
            message.head,
            message.body,
        );
        self.requests
            .push_back(Some(Awaited::new(message.subject, answer)));
    }

    /// Queues a `PING`, whose answer shows that the server has read all before it, such as a
    /// message to `subject`.
    pub(super) fn ping(&mut self, subject: &[u8], answer: oneshot::Sender<Answer>) {
        self.unwritten.extend_from_slice(b"PING\r\n");
        self.pings.push_back(Some(Awaited::new(subject, answer)));
    }

    pub(super) fn pong(&mut self) {
        if let Some(ping) = self.pings.pop_front().flatten() {
            ping.answer.send(Ok(Body::new())).ok();
        }
    }

    /// Who waits for a message that came to the inbox.
    pub(super) fn claim(&mut self, subject: &[u8]) -> Option<oneshot::Sender<Answer>> {
        let token: usize = frame::number(subject.rsplit(|byte| *byte == b'.').next()?)?;
        let request = self
            .requests
            .get_mut(token.wrapping_sub(self.first_request))?
            .take();
        self.trim();
        request.map(|request| request.answer)
    }

    /// Fails the oldest message to `subject`, which the server has refused.
    pub(super) fn forbid(&mut self, subject: &[u8]) {
        let hash = FixedState::default().hash_one(subject);
        let mut slots = self.requests.iter_mut().chain(self.pings.front_mut());
        if let Some(refused) =
            slots.find_map(|slot| slot.take_if(|awaited| awaited.subject_hash == hash))
        {
            refused.answer.send(Err(Failure::Forbidden)).ok();
        }
        self.trim();
    }

    /// Fails what has waited too long.
    pub(super) fn expire(&mut self, now: Instant) {
        for slot in self.requests.iter_mut().chain(&mut self.pings) {
            if let Some(late) = slot.take_if(|awaited| now.duration_since(awaited.asked) > TIMEOUT)
            {
                late.answer.send(Err(Failure::TimedOut)).ok();
            }
        }
        self.trim();
    }

    /// Forgets all that belonged to a connection, which fails its requests.
    pub(super) fn disconnect(&mut self) {
        let first_request = self.first_request.wrapping_add(self.requests.len());
        *self = Self {
            first_request,
            ..Self::default()
        };
    }

    fn trim(&mut self) {
        while self.requests.pop_front_if(|slot| slot.is_none()).is_some() {
            self.first_request = self.first_request.wrapping_add(1);
        }
    }
}

impl Awaited {
    fn new(subject: &[u8], answer: oneshot::Sender<Answer>) -> Self {
        Self {
            subject_hash: FixedState::default().hash_one(subject),
            asked: Instant::now(),
            answer,
        }
    }
}
