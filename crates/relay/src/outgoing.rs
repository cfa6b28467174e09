//! What a sink is given. The main type is [`Outgoing`].

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_engine::Delivery;
use gts_gateway_event::{Event, Header};
use sha2::{Digest, Sha256};

/// A delivery that the engine made, or a dead letter. Nothing else can reach a sink.
#[derive(Clone)]
pub struct Outgoing {
    content: Content,
    id: Option<MessageId>,
}

#[derive(Clone)]
enum Content {
    Delivery(Delivery),
    DeadLetter { topic: Arc<str>, part: Event },
}

impl Outgoing {
    /// `id` is absent where nothing would send the delivery a second time, or its sink has no use for one.
    pub fn of(delivery: Delivery, id: Option<MessageId>) -> Self {
        Self {
            content: Content::Delivery(delivery),
            id,
        }
    }

    pub(super) fn of_dead_letter(topic: Arc<str>, part: Event, id: MessageId) -> Self {
        Self {
            content: Content::DeadLetter { topic, part },
            id: Some(id),
        }
    }

    /// The delivery, unless this is a dead letter.
    pub(crate) fn delivery(&self) -> Option<&Delivery> {
        match &self.content {
            Content::Delivery(delivery) => Some(delivery),
            Content::DeadLetter { .. } => None,
        }
    }

    /// The delivery again, once its sink has answered.
    pub(crate) fn into_delivery(self) -> Option<Delivery> {
        match self.content {
            Content::Delivery(delivery) => Some(delivery),
            Content::DeadLetter { .. } => None,
        }
    }

    /// The same each time that this message is sent, by any replica.
    pub fn id(&self) -> Option<MessageId> {
        self.id
    }

    pub fn topic(&self) -> &str {
        match &self.content {
            Content::Delivery(delivery) => delivery.topic(),
            Content::DeadLetter { topic, .. } => topic,
        }
    }

    pub fn key(&self) -> Option<&Bytes> {
        match &self.content {
            Content::Delivery(delivery) => delivery.key(),
            Content::DeadLetter { part, .. } => part.key.as_ref(),
        }
    }

    /// Absent for a tombstone.
    pub fn body(&self) -> Option<&Bytes> {
        match &self.content {
            Content::Delivery(delivery) => delivery.body(),
            Content::DeadLetter { part, .. } => part.body.as_ref(),
        }
    }

    /// The producer's time in milliseconds. A dead letter has none, so that it ages from now.
    pub fn timestamp(&self) -> Option<i64> {
        self.delivery()?.timestamp()
    }

    pub fn headers(&self) -> impl Iterator<Item = &Header> {
        let (delivered, own) = match &self.content {
            Content::Delivery(delivery) => (Some(delivery.headers()), &[][..]),
            Content::DeadLetter { part, .. } => (None, part.headers.as_slice()),
        };
        delivered.into_iter().flatten().chain(own)
    }
}

/// Lets the other side tell a message that it has had before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MessageId([u8; 16]);

impl MessageId {
    /// Different lists of `facts` give different ids, whoever chooses them.
    pub fn of(facts: &[&[u8]]) -> Self {
        let mut hash = Sha256::new();
        for fact in facts {
            hash.update((fact.len() as u32).to_be_bytes());
            hash.update(fact);
        }
        Self(hash.finalize().first_chunk().copied().unwrap_or_default())
    }

    pub fn hex(self) -> [u8; 32] {
        let mut digits = [0; 32];
        hex::encode_to_slice(self.0, &mut digits).ok();
        digits
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.hex()))
    }
}
