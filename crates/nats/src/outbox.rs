//! What a link has yet to write, and the answers that it awaits. The main type is [`Outbox`].

use crate::publisher::Publish;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;
use tokio::sync::oneshot;

use crate::frame::{self, Message};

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

/// The body of an answer, or why there is none.
pub(super) type Answer = Result<Vec<u8>, Failure>;

/// Who gets the answer to a request.
pub(super) enum Requester {
    Call(oneshot::Sender<Answer>),
    Publish(Publish),
}

impl Requester {
    /// It may be called under the outbox's lock, and so must not use the link.
    pub(super) fn answer(self, answer: Result<&[u8], Failure>) {
        match self {
            Self::Call(caller) => drop(caller.send(answer.map(<[u8]>::to_vec))),
            Self::Publish(publish) => publish.answer(answer),
        }
    }
}

struct Awaited {
    /// The server names a forbidden message by its subject alone.
    subject_hash: u64,
    asked: Instant,
    requester: Requester,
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
    pub(super) fn check_capacity(&self, size: usize) -> Result<(), Failure> {
        match self.max_payload {
            None => Err(Failure::Disconnected),
            Some(limit) if size > limit => Err(Failure::TooLarge { size, limit }),
            Some(_) if self.unwritten.len() > MAX_UNWRITTEN => Err(Failure::TimedOut),
            Some(_) => Ok(()),
        }
    }

    /// Queues a message whose answer comes to a subject under `inbox`.
    pub(super) fn request(&mut self, inbox: &str, message: &Message<'_>, requester: Requester) {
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
            .push_back(Some(Awaited::new(message.subject, requester)));
    }

    /// Queues a `PING`, whose answer shows that the server has read all before it, such as a
    /// message to `subject`.
    pub(super) fn ping(&mut self, subject: &[u8], requester: Requester) {
        self.unwritten.extend_from_slice(b"PING\r\n");
        self.pings.push_back(Some(Awaited::new(subject, requester)));
    }

    pub(super) fn pong(&mut self) {
        if let Some(ping) = self.pings.pop_front().flatten() {
            ping.requester.answer(Ok(&[]));
        }
    }

    /// Who waits for a message that came to the inbox.
    pub(super) fn claim(&mut self, subject: &[u8]) -> Option<Requester> {
        let token: usize = frame::number(subject.rsplit(|byte| *byte == b'.').next()?)?;
        let request = self
            .requests
            .get_mut(token.wrapping_sub(self.first_request))?
            .take();
        self.trim();
        request.map(|request| request.requester)
    }

    /// Fails the oldest message to `subject`, which the server has refused.
    pub(super) fn forbid(&mut self, subject: &[u8]) {
        let hash = FixedState::default().hash_one(subject);
        let mut slots = self.requests.iter_mut().chain(self.pings.front_mut());
        if let Some(refused) =
            slots.find_map(|slot| slot.take_if(|awaited| awaited.subject_hash == hash))
        {
            refused.requester.answer(Err(Failure::Forbidden));
        }
        self.trim();
    }

    /// Fails what has waited too long.
    pub(super) fn expire(&mut self, now: Instant) {
        for slot in self.requests.iter_mut().chain(&mut self.pings) {
            if let Some(late) = slot.take_if(|awaited| now.duration_since(awaited.asked) > TIMEOUT)
            {
                late.requester.answer(Err(Failure::TimedOut));
            }
        }
        self.trim();
    }

    /// Forgets all that belonged to a connection, which fails its requests.
    pub(super) fn disconnect(&mut self) {
        let first_request = self.first_request.wrapping_add(self.requests.len());
        let old = std::mem::replace(
            self,
            Self {
                first_request,
                ..Self::default()
            },
        );
        for awaited in old.requests.into_iter().chain(old.pings).flatten() {
            awaited.requester.answer(Err(Failure::Disconnected));
        }
    }

    fn trim(&mut self) {
        while self.requests.pop_front_if(|slot| slot.is_none()).is_some() {
            self.first_request = self.first_request.wrapping_add(1);
        }
    }
}

impl Awaited {
    fn new(subject: &[u8], requester: Requester) -> Self {
        Self {
            subject_hash: FixedState::default().hash_one(subject),
            asked: Instant::now(),
            requester,
        }
    }
}
