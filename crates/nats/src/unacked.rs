//! Tracks the JetStream events that this replica has received but not acked.
//! The main type is [`Unacked`].

use std::collections::hash_map::Entry;
use std::sync::{Arc, OnceLock, Weak};

use foldhash::HashMap;
use gts_gateway_nats_protocol::frame::parse_number;
use gts_gateway_relay::{Ack, Receipt};
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::client::Client;

/// An event's position in its stream. The time tells a recreated stream from the old one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StreamPosition {
    pub(super) sequence: u64,
    pub(super) nanos: i64,
}

impl StreamPosition {
    /// Parses `$JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.DELIVERIES.SEQUENCE.NUMBER.TIME.PENDING`.
    pub(super) fn parse(reply: &[u8]) -> Option<Self> {
        let tokens: SmallVec<[_; 10]> = reply
            .strip_prefix(b"$JS.ACK.")?
            .split(|byte| *byte == b'.')
            .collect();
        match tokens.as_slice() {
            [_, _, _, sequence, _, nanos, _] | [_, _, _, _, _, sequence, _, nanos, _, ..] => {
                Some(Self {
                    sequence: parse_number(sequence)?,
                    nanos: parse_number(nanos)?,
                })
            }
            _ => None,
        }
    }
}

/// The reply subject of each unacked event.
#[derive(Default)]
pub(super) struct Unacked {
    client: OnceLock<Client>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The key is the sequence alone, because the server matches acks by it. After a stream is
    /// recreated, an old reply subject would ack the new event with the same sequence.
    replies: HashMap<u64, (StreamPosition, Box<[u8]>)>,
    /// The events whose handles were dropped without an ack.
    dropped: Vec<StreamPosition>,
}

/// Acks one event. If it is dropped, the event is NAKed later.
pub struct StreamAck {
    /// The ack clears this, so that the drop does nothing.
    unacked: Weak<Unacked>,
    pub(super) position: StreamPosition,
}

impl Unacked {
    /// Sets the client that sends the acks. The client is made later, as its handler needs `self`.
    pub(super) fn set_client(&self, client: &Client) {
        self.client.get_or_init(|| client.clone());
    }

    /// Records a delivered event and returns its handle, or `None` if it is already tracked.
    pub(super) fn track(
        self: &Arc<Self>,
        position: StreamPosition,
        reply: &[u8],
    ) -> Option<StreamAck> {
        let earlier = self
            .state
            .lock()
            .replies
            .insert(position.sequence, (position, reply.into()));
        earlier
            .is_none_or(|(earlier, _)| earlier != position)
            .then(|| StreamAck {
                unacked: Arc::downgrade(self),
                position,
            })
    }

    /// How many events are tracked, including dropped ones that are not NAKed yet.
    pub(super) fn len(&self) -> usize {
        self.state.lock().replies.len()
    }

    /// Marks each unacked event as in progress, so that the server does not redeliver it.
    pub(super) fn report_progress(&self) {
        if let Some(client) = self.client.get().filter(|client| client.is_up()) {
            self.state
                .lock()
                .replies
                .values()
                .for_each(|(_, reply)| client.publish(reply, &[], b"+WPI"));
        }
    }

    /// NAKs the events whose handles were dropped, oldest first.
    pub(super) fn nak_dropped(&self) {
        let mut dropped = std::mem::take(&mut self.state.lock().dropped);
        dropped.sort_unstable();
        self.release(dropped, b"-NAK");
    }

    /// Stops tracking the events at `positions`, and sends `body` to each one's reply subject.
    fn release(&self, positions: impl IntoIterator<Item = StreamPosition>, body: &[u8]) {
        let mut state = self.state.lock();
        let take = |position: StreamPosition| match state.replies.entry(position.sequence) {
            Entry::Occupied(entry) if entry.get().0 == position => Some(entry.remove().1),
            _ => None,
        };
        let replies: Vec<_> = positions.into_iter().filter_map(take).collect();
        drop(state);
        if let Some(client) = self.client.get() {
            client.publish_all(&replies, body);
        }
    }
}

impl Ack for StreamAck {
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>) {
        let mut unacked = Weak::new();
        let take = |(mut ack, _): (Self, Receipt)| {
            unacked = std::mem::take(&mut ack.unacked);
            ack.position
        };
        let positions: Vec<_> = finished.map(take).collect();
        if let Some(unacked) = unacked.upgrade() {
            unacked.release(positions, b"");
        }
    }
}

impl Drop for StreamAck {
    fn drop(&mut self) {
        if let Some(unacked) = self.unacked.upgrade() {
            unacked.state.lock().dropped.push(self.position);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_the_reply_subject_are_read() {
        let position = Some(StreamPosition {
            sequence: 42,
            nanos: 1700,
        });
        assert_eq!(
            StreamPosition::parse(b"$JS.ACK.IN.gateway.1.42.7.1700.0"),
            position
        );
        assert_eq!(
            StreamPosition::parse(b"$JS.ACK._.hash.IN.gateway.1.42.7.1700.0"),
            position
        );
        assert_eq!(
            StreamPosition::parse(b"$JS.ACK.hub.hash.IN.gateway.1.42.7.1700.0.token"),
            position
        );
        assert_eq!(StreamPosition::parse(b"_INBOX.a"), None);
    }
}
