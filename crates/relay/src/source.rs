//! The interface of a broker that events come from. The main type is [`Source`].

use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_event::Event;
use indexmap::IndexMap;

use crate::Receipt;
use crate::window::Load;

/// Names a sequence of events that keep their order: a NATS subject, or a Kafka topic and partition.
pub type Lane = Bytes;

/// A broker that events come from. One task owns it.
pub trait Source: Send + 'static {
    /// The handle that acknowledges one event.
    type Ack: Ack;

    /// Waits for events, and adds those at hand to `fetch` until that is full.
    ///
    /// It must be cancel safe, because the pipeline often drops it and calls it again. It waits
    /// out an outage, and shows that through a [`Status`](crate::Status).
    ///
    /// The pipeline also calls it while there is no `room`, to keep the connection alive. It should
    /// then ask the broker for nothing, but may add events that were already on their way.
    fn fetch(
        &mut self,
        room: bool,
        fetch: &mut Fetch<Self::Ack>,
    ) -> impl Future<Output = ()> + Send;

    /// What all events of a lane have in common.
    fn describe(&self, lane: &Lane) -> LaneInfo;

    /// Stops a lane that is waiting for something, so that other lanes can pass it.
    ///
    /// `returned` are the lane's newest events, oldest first and never empty. None was decided.
    /// After [`Source::resume`] they are fetched again, before any later event of the lane.
    /// A paused lane may be paused again, with older events.
    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<Self::Ack>>);

    /// Lets a paused lane flow again.
    fn resume(&mut self, lane: &Lane);

    /// How many events wait in the broker. The pipeline asks a few times a second.
    fn lag(&self) -> u64;

    /// The part of [`Source::lag`] that every replica counts, as any of them may get those events.
    fn shared_lag(&self) -> u64 {
        0
    }

    /// Makes every ack durable, and leaves the broker. By now each handle was used or dropped.
    /// It runs under a deadline.
    fn close(self) -> impl Future<Output = ()> + Send;
}

/// The right to tell a broker that one event is done. Dropping it means "deliver again".
pub trait Ack: Sized + Send + Sync + 'static {
    /// Acknowledges events of one lane, without blocking. Events finish in any order.
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>);

    /// Whether the event has passed to another replica. It is then dropped, not sent or retried.
    fn is_revoked(&self) -> bool {
        false
    }
}

/// What all events of a lane have in common.
#[derive(Debug, Clone, Default)]
pub struct LaneInfo {
    /// The `{principal}` token of the subject or topic, if the source has one.
    pub principal: Option<Arc<str>>,
    /// The start of each event's `gts-position`: a stream, or a topic and partition.
    pub position_prefix: String,
    /// The topic or subject.
    pub topic: Option<Arc<str>>,
    /// The number of a Kafka partition.
    pub partition: Option<u32>,
}

/// Where a broker keeps an event. `gts-position` shows it as `PREFIX/OFFSET@TIME`.
///
/// It is the same at each redelivery, and differs between events. Message ids derive from it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    /// The offset or stream sequence.
    pub offset: u64,
    /// The broker's timestamp. It tells apart the events of a topic or stream that was recreated.
    pub time: Option<i64>,
}

impl Position {
    /// Appends the position as `gts-position` shows it.
    pub fn write(self, prefix: &str, out: &mut String) {
        let mut digits = itoa::Buffer::new();
        out.extend([prefix, "/", digits.format(self.offset)]);
        if let Some(time) = self.time {
            out.extend(["@", digits.format(time)]);
        }
    }
}

/// An event as a broker handed it over.
pub struct Incoming<A> {
    /// The event.
    pub event: Event,
    /// Its handle.
    pub ack: A,
    pub(crate) position: Position,
    pub(crate) load: Load,
}

impl<A> Incoming<A> {
    /// An event at `position` in its lane.
    pub fn new(event: Event, position: Position, ack: A) -> Self {
        Self {
            load: Load::of(&event),
            event,
            ack,
            position,
        }
    }
}

/// The events of one [`Source::fetch`], grouped by lane.
pub struct Fetch<A> {
    lanes: IndexMap<Lane, Vec<Incoming<A>>, foldhash::fast::RandomState>,
    /// The index of the lane that got the last event.
    last: usize,
    load: Load,
    limit: Load,
}

impl<A> Fetch<A> {
    pub(crate) fn new(limit: Load) -> Self {
        Self {
            lanes: IndexMap::default(),
            last: 0,
            load: Load::default(),
            limit,
        }
    }

    /// Adds the next event of `lane`.
    pub fn push(&mut self, lane: &[u8], incoming: Incoming<A>) {
        self.load += incoming.load;
        if self
            .lanes
            .get_index(self.last)
            .is_none_or(|(last, _)| last != lane)
        {
            self.last = self.lanes.get_index_of(lane).unwrap_or_else(|| {
                // The name is copied, because it may share its memory with a large event.
                self.lanes
                    .insert_full(Lane::copy_from_slice(lane), Vec::new())
                    .0
            });
        }
        if let Some((_, events)) = self.lanes.get_index_mut(self.last) {
            events.push(incoming);
        }
    }

    /// Whether it has no event.
    pub fn is_empty(&self) -> bool {
        self.lanes.is_empty()
    }

    /// Whether the source should stop adding events.
    pub fn is_full(&self) -> bool {
        !self.is_empty() && !self.load.is_under(self.limit)
    }

    pub(crate) fn load(&self) -> Load {
        self.load
    }

    pub(crate) fn drain(&mut self) -> impl Iterator<Item = (Lane, Vec<Incoming<A>>)> {
        self.load = Load::default();
        self.lanes.drain(..)
    }
}
