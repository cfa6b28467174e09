//! Where a dispatcher's events come from. The main type is [`Origin`].

use std::fmt::Write;
use std::sync::Arc;

use gts_gateway_engine::Delivery;
use gts_gateway_event::frame::VALUE_HEADER;
use gts_gateway_event::{Event, Header};
use sha2::{Digest, Sha256};

use crate::{Incoming, MessageId, Partition};

/// The headers that tell two events with one body apart. A retry may change any other.
const IDENTIFYING: [&str; 4] = ["gts-type", "ce-type", "ce-source", "ce-id"];

/// Where events come from. It says who keeps a failed event, and when two events are the same.
pub(super) enum Origin {
    /// A lane of a broker source. An outage is retried, and a rejection becomes a dead letter.
    Broker {
        position_prefix: String,
        partitions: LanePartitions,
        is_strict: bool,
        topic: Option<Arc<str>>,
    },
    /// An HTTP request. Its sender still has the events, and is told of an outage or a rejection.
    Request { idempotency_key: Option<Vec<u8>> },
    /// The dead letter with this id. It is handled like a request.
    Redrive {
        letter: String,
        topic: Option<Arc<str>>,
    },
}

/// The partitions that a lane's events can ask a sink for.
pub(super) struct LanePartitions {
    own: Option<u32>,
    /// The same on every replica. The partitions of one topic get numbers that follow each other.
    keyless: u32,
}

impl LanePartitions {
    pub(super) fn new(lane: &[u8], own: Option<u32>) -> Self {
        let topic = lane.split(|byte| own.is_some() && *byte == b'/').next();
        let hash = Sha256::digest(topic.unwrap_or_default());
        let first = u16::from_be_bytes(hash.first_chunk().copied().unwrap_or_default());
        let keyless = u32::from(first).wrapping_add(own.unwrap_or(0));
        Self { own, keyless }
    }
}

impl Origin {
    /// The partition that `delivery` needs to stay in order, if its key does not choose one.
    #[inline]
    pub(super) fn partition(&self, delivery: &Delivery) -> Option<Partition> {
        let Self::Broker { partitions, .. } = self else {
            return None;
        };
        let own = partitions.own.filter(|_| delivery.keeps_partition());
        let keyless = delivery.key().is_none().then_some(partitions.keyless);
        own.map(Partition::Kept).or(keyless.map(Partition::Keyless))
    }

    #[inline]
    pub(super) fn is_broker(&self) -> bool {
        matches!(self, Self::Broker { .. })
    }

    /// The topic or subject that its events were read from.
    pub(super) fn topic(&self) -> Option<&str> {
        match self {
            Self::Broker { topic, .. } | Self::Redrive { topic, .. } => topic.as_deref(),
            Self::Request { .. } => None,
        }
    }

    /// Whether only one event is in flight at a time.
    #[inline]
    pub(super) fn is_strict(&self) -> bool {
        matches!(
            self,
            Self::Broker {
                is_strict: true,
                ..
            }
        )
    }

    /// The id of a masked delivery of a request. The position holds a hash of the event as sent,
    /// against which a reader could test guesses of a masked value, so this is made of the view.
    pub(super) fn masked_id(
        &self,
        source: &str,
        index: &[u8],
        delivery: &Delivery,
    ) -> Option<MessageId> {
        let Self::Request {
            idempotency_key: Some(key),
        } = self
        else {
            return None;
        };
        delivery.has_masks().then(|| {
            let is_own = |header: &&Header| {
                header.is("gts-principal") || IDENTIFYING.iter().any(|it| header.is(it))
            };
            let headers = delivery
                .headers()
                .filter(is_own)
                .map(|it| it.value.as_ref());
            let content = [delivery.body(), delivery.key()].into_iter().chain(headers);
            let mut parts = vec![
                b"view",
                source.as_bytes(),
                delivery.route().as_bytes(),
                key,
                index,
            ];
            parts.extend(content.map(|it| it.map_or(&[][..], |it| it)));
            MessageId::of(&parts)
        })
    }

    /// Writes an event's `gts-position` to `out`. False if the event cannot come a second time.
    ///
    /// Message ids derive from this text. A change would make duplicates across an upgrade.
    pub(super) fn write_position<A>(
        &self,
        incoming: &Incoming<A>,
        principal: &str,
        out: &mut String,
    ) -> bool {
        out.clear();
        let position = incoming.position;
        match self {
            Self::Broker {
                position_prefix, ..
            } => position.write(position_prefix, out),
            Self::Request {
                idempotency_key: None,
            } => return false,
            Self::Request {
                idempotency_key: Some(key),
            } => {
                let request = request_id(principal, key, &incoming.event);
                write!(out, "request/{request}/{}", position.offset).ok();
            }
            Self::Redrive { letter, .. } => out.extend(["redrive/", letter]),
        }
        true
    }
}

/// The principal and the event are part of it, so that a key cannot hide any other event.
fn request_id(principal: &str, key: &[u8], event: &Event) -> MessageId {
    let header = |name| event.header(name).and_then(|it| it.value.as_deref());
    let content = [event.body.as_deref(), event.key.as_deref()];
    let content = content.into_iter().chain(IDENTIFYING.map(header));
    let mut parts = vec![principal.as_bytes(), key];
    parts.extend(content.map(Option::unwrap_or_default));
    parts.extend(header(VALUE_HEADER));
    MessageId::of(&parts)
}
