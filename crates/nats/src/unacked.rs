//! The JetStream events that this replica has and has not acknowledged. The main type is [`Unacked`].

use std::collections::hash_map::Entry;
use std::sync::{Arc, OnceLock, Weak};

use foldhash::HashMap;
use gts_gateway_relay::{Ack, Receipt};
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::frame::number;
use crate::link::Link;

/// Where a stream keeps an event. The time tells apart streams that were made anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) sequence: u64,
    pub(super) nanos: i64,
}

impl Place {
    /// Reads `$JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.DELIVERIES.SEQUENCE.NUMBER.TIME.PENDING`.
    pub(super) fn of(reply: &[u8]) -> Option<Self> {
        let tokens: SmallVec<[_; 10]> = reply
            .strip_prefix(b"$JS.ACK.")?
            .split(|byte| *byte == b'.')
            .collect();
        match tokens.as_slice() {
            [_, _, _, sequence, _, nanos, _] | [_, _, _, _, _, sequence, _, nanos, _, ..] => {
                Some(Self {
                    sequence: number(sequence)?,
                    nanos: number(nanos)?,
                })
            }
            _ => None,
        }
    }
}

/// The subjects on which the server awaits word of each unacked event.
#[derive(Default)]
pub(super) struct Unacked {
    link: OnceLock<Link>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By sequence, as the server reads them: a reply meant for a stream's predecessor would
    /// acknowledge the new event in its place.
    replies: HashMap<u64, (Place, Box<[u8]>)>,
    dropped: Vec<Place>,
}

/// The handle of one unacked event.
pub struct StreamAck {
    /// Taken by the acknowledgement.
    unacked: Weak<Unacked>,
    pub(super) place: Place,
}

impl Unacked {
    /// Gives it the link that its events come from, which cannot exist before it does.
    pub(super) fn connect(&self, link: &Link) {
        self.link.get_or_init(|| link.clone());
    }

    /// The handle for a delivered event, unless the event is unacked already.
    pub(super) fn hold(self: &Arc<Self>, place: Place, reply: &[u8]) -> Option<StreamAck> {
        let earlier = self
            .state
            .lock()
            .replies
            .insert(place.sequence, (place, reply.into()));
        earlier
            .is_none_or(|(earlier, _)| earlier != place)
            .then(|| StreamAck {
                unacked: Arc::downgrade(self),
                place,
            })
    }

    /// Says of each unacked event that it is being worked on, so that it is not delivered again.
    pub(super) fn report_progress(&self) {
        if let Some(link) = self.link.get().filter(|link| link.is_up()) {
            self.state
                .lock()
                .replies
                .values()
                .for_each(|(_, reply)| link.tell(reply, &[], b"+WPI"));
        }
    }

    /// Has the events whose handles were dropped delivered again, oldest first.
    pub(super) fn return_dropped(&self) {
        let mut dropped = std::mem::take(&mut self.state.lock().dropped);
        dropped.sort_unstable();
        self.release(dropped, b"-NAK");
    }

    /// Forgets the events at `places`, and answers each with `word`.
    fn release(&self, places: impl IntoIterator<Item = Place>, word: &[u8]) {
        let mut state = self.state.lock();
        let take = |place: Place| match state.replies.entry(place.sequence) {
            Entry::Occupied(unacked) if unacked.get().0 == place => Some(unacked.remove().1),
            _ => None,
        };
        let replies: Vec<_> = places.into_iter().filter_map(take).collect();
        drop(state);
        if let Some(link) = self.link.get() {
            link.tell_all(&replies, word);
        }
    }
}

impl Ack for StreamAck {
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>) {
        let mut unacked = Weak::new();
        let take = |(mut ack, _): (Self, Receipt)| {
            unacked = std::mem::take(&mut ack.unacked);
            ack.place
        };
        let places: Vec<_> = finished.map(take).collect();
        if let Some(unacked) = unacked.upgrade() {
            unacked.release(places, b"");
        }
    }
}

impl Drop for StreamAck {
    fn drop(&mut self) {
        if let Some(unacked) = self.unacked.upgrade() {
            unacked.state.lock().dropped.push(self.place);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_the_reply_subject_are_read() {
        let place = Some(Place {
            sequence: 42,
            nanos: 1700,
        });
        assert_eq!(Place::of(b"$JS.ACK.IN.gateway.1.42.7.1700.0"), place);
        assert_eq!(Place::of(b"$JS.ACK._.hash.IN.gateway.1.42.7.1700.0"), place);
        assert_eq!(
            Place::of(b"$JS.ACK.hub.hash.IN.gateway.1.42.7.1700.0.token"),
            place
        );
        assert_eq!(Place::of(b"_INBOX.a"), None);
    }
}
