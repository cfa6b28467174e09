//! The content of a message for a sink. The main type is [`Outgoing`].

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_engine::Delivery;
use gts_gateway_event::{Event, Header};
use sha2::{Digest, Sha256};

use crate::SendError;

/// A delivery that the engine made, or a dead letter. Nothing else can reach a sink.
#[derive(Clone)]
pub struct Outgoing {
    content: Content,
    id: Option<MessageId>,
    partition: Option<Partition>,
}

/// The partition that a message asks for. A sink takes the number modulo the topic's partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Partition {
    /// The one that it came from.
    Kept(u32),
    /// The one that all messages of its lane without a key share.
    Keyless(u32),
}

#[derive(Clone)]
enum Content {
    Delivery(Delivery),
    DeadLetter { topic: Arc<str>, part: Event },
}

impl Outgoing {
    /// `id` is absent if the delivery cannot be sent twice, or its sink does not use ids.
    pub(crate) fn of(
        delivery: Delivery,
        id: Option<MessageId>,
        partition: Option<Partition>,
    ) -> Self {
        Self {
            content: Content::Delivery(delivery),
            id,
            partition,
        }
    }

    pub(super) fn of_dead_letter(topic: Arc<str>, part: Event, id: MessageId) -> Self {
        Self {
            content: Content::DeadLetter { topic, part },
            id: Some(id),
            partition: None,
        }
    }

    /// The delivery, unless this is a dead letter.
    pub(crate) fn delivery(&self) -> Option<&Delivery> {
        match &self.content {
            Content::Delivery(delivery) => Some(delivery),
            Content::DeadLetter { .. } => None,
        }
    }

    /// A sink's error, less any tagged value in the topic that it quotes.
    #[cold]
    pub(crate) fn conceal_topic(&self, mut error: SendError) -> SendError {
        if let Some(delivery) = self.delivery().filter(|it| it.shown_topic() != it.topic()) {
            let (SendError::Unavailable(detail)
            | SendError::Busy { detail, .. }
            | SendError::Failing(detail)
            | SendError::Invalid(detail)
            | SendError::Refused(detail)
            | SendError::NoTopic { detail, .. }
            | SendError::TooLarge(detail)) = &mut error;
            let (topic, shown) = (delivery.topic(), delivery.shown_topic());
            let escaped = format!("{topic:?}");
            *detail = detail.replace(topic, shown).replace(&escaped, shown);
        }
        error
    }

    /// Takes back the delivery, once its sink has answered.
    pub(crate) fn into_delivery(self) -> Option<Delivery> {
        match self.content {
            Content::Delivery(delivery) => Some(delivery),
            Content::DeadLetter { .. } => None,
        }
    }

    /// The id. It is the same each time that any replica sends this message.
    pub fn id(&self) -> Option<MessageId> {
        self.id
    }

    /// The subject, topic or file.
    pub fn topic(&self) -> &str {
        match &self.content {
            Content::Delivery(delivery) => delivery.topic(),
            Content::DeadLetter { topic, .. } => topic,
        }
    }

    /// The key that orders and partitions it.
    pub fn key(&self) -> Option<&Bytes> {
        match &self.content {
            Content::Delivery(delivery) => delivery.key(),
            Content::DeadLetter { part, .. } => part.key.as_ref(),
        }
    }

    /// The partition that it asks for, in place of the one that its key gives.
    #[inline]
    pub fn partition(&self) -> Option<Partition> {
        self.partition
    }

    /// The body, or `None` for a tombstone.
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

    /// The headers, in order.
    pub fn headers(&self) -> impl Iterator<Item = &Header> + Clone {
        let (delivered, own) = match &self.content {
            Content::Delivery(delivery) => (Some(delivery.headers()), &[][..]),
            Content::DeadLetter { part, .. } => (None, part.headers.as_slice()),
        };
        delivered.into_iter().flatten().chain(own)
    }
}

/// Lets the other side drop duplicates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MessageId([u8; 16]);

impl MessageId {
    /// Different lists of `parts` give different ids, whoever chooses them.
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update((part.len() as u32).to_be_bytes());
            hash.update(part);
        }
        Self(hash.finalize().first_chunk().copied().unwrap_or_default())
    }

    /// The id as lower-case hex digits.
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
