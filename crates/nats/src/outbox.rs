//! A client's write buffer and pending requests. The main type is [`Outbox`].

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;
use gts_gateway_nats_protocol::frame::{self, Message};
use tokio::sync::oneshot;

/// How long an answer may take.
const TIMEOUT: Duration = Duration::from_secs(5);
/// Requests fail while this much is unwritten, as when the server has stopped reading.
const MAX_UNWRITTEN: usize = 32 << 20;

/// Why a request has no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(super) enum RequestError {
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
pub(super) type Answer = Result<Vec<u8>, RequestError>;

/// The receiver of a request's answer.
pub(super) enum Requester {
    Call(oneshot::Sender<Answer>),
    Publish(gts_gateway_relay::Message, OnAnswer),
}

/// Handles the answer to a published message.
pub(super) type OnAnswer =
    Arc<dyn Fn(gts_gateway_relay::Message, Result<&[u8], RequestError>) + Send + Sync>;

impl Requester {
    /// Passes on the answer. It may run under the outbox's lock, so it must not use the client.
    pub(super) fn answer(self, answer: Result<&[u8], RequestError>) {
        match self {
            Self::Call(caller) => drop(caller.send(answer.map(<[u8]>::to_vec))),
            Self::Publish(message, on_answer) => on_answer(message, answer),
        }
    }
}

struct PendingRequest {
    /// A permissions error identifies its message only by subject.
    subject_hash: u64,
    sent_at: Instant,
    requester: Requester,
}

/// The state of a client, without any I/O.
#[derive(Default)]
pub(super) struct Outbox {
    pub(super) unwritten: Vec<u8>,
    /// The server's limit. It is `None` without a connection.
    pub(super) max_payload: Option<usize>,
    /// Requests, numbered in order from `first_request`. An answered one leaves a gap.
    requests: VecDeque<Option<PendingRequest>>,
    first_request: usize,
    /// One entry for each `PING` that has no `PONG` yet.
    pings: VecDeque<Option<PendingRequest>>,
}

impl Outbox {
    /// Fails if a message of `size` bytes cannot be sent now.
    pub(super) fn can_send(&self, size: usize) -> Result<(), RequestError> {
        match self.max_payload {
            None => Err(RequestError::Disconnected),
            Some(limit) if size > limit => Err(RequestError::TooLarge { size, limit }),
            Some(_) if self.unwritten.len() > MAX_UNWRITTEN => Err(RequestError::TimedOut),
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
            .push_back(Some(PendingRequest::new(message.subject, requester)));
    }

    /// Queues a `PING`. Its `PONG` shows that the server has read everything before it. A
    /// permissions error for `subject` fails it.
    pub(super) fn ping(&mut self, subject: &[u8], requester: Requester) {
        self.unwritten.extend_from_slice(b"PING\r\n");
        self.pings
            .push_back(Some(PendingRequest::new(subject, requester)));
    }

    pub(super) fn pong(&mut self) {
        if let Some(ping) = self.pings.pop_front().flatten() {
            ping.requester.answer(Ok(&[]));
        }
    }

    /// Removes the request that an answer on the inbox `subject` belongs to.
    pub(super) fn take_requester(&mut self, subject: &[u8]) -> Option<Requester> {
        let token: usize = frame::parse_number(subject.rsplit(|byte| *byte == b'.').next()?)?;
        let request = self
            .requests
            .get_mut(token.wrapping_sub(self.first_request))?
            .take();
        self.trim();
        request.map(|request| request.requester)
    }

    /// Fails the oldest request to `subject`, after a permissions error.
    pub(super) fn fail_forbidden(&mut self, subject: &[u8]) {
        let hash = FixedState::default().hash_one(subject);
        let mut slots = self.requests.iter_mut().chain(self.pings.front_mut());
        if let Some(refused) =
            slots.find_map(|slot| slot.take_if(|pending| pending.subject_hash == hash))
        {
            refused.requester.answer(Err(RequestError::Forbidden));
        }
        self.trim();
    }

    /// Fails the requests that have timed out.
    pub(super) fn expire(&mut self, now: Instant) {
        for slot in self.requests.iter_mut().chain(&mut self.pings) {
            if let Some(late) =
                slot.take_if(|pending| now.duration_since(pending.sent_at) > TIMEOUT)
            {
                late.requester.answer(Err(RequestError::TimedOut));
            }
        }
        self.trim();
    }

    /// Clears the state of a lost connection, and fails its requests.
    pub(super) fn disconnect(&mut self) {
        let first_request = self.first_request.wrapping_add(self.requests.len());
        let old = std::mem::replace(
            self,
            Self {
                first_request,
                ..Self::default()
            },
        );
        for pending in old.requests.into_iter().chain(old.pings).flatten() {
            pending.requester.answer(Err(RequestError::Disconnected));
        }
    }

    fn trim(&mut self) {
        while self.requests.pop_front_if(|slot| slot.is_none()).is_some() {
            self.first_request = self.first_request.wrapping_add(1);
        }
    }
}

impl PendingRequest {
    fn new(subject: &[u8], requester: Requester) -> Self {
        Self {
            subject_hash: FixedState::default().hash_one(subject),
            sent_at: Instant::now(),
            requester,
        }
    }
}
