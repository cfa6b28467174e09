//! What the pipeline asks of a broker that events come from. The main type is [`Source`].

use std::sync::Arc;

use bytes::Bytes;

use super::Receipt;
use crate::event::Event;

/// Names a run of events that keep their order: a NATS subject, or a Kafka topic and partition.
pub(crate) type Lane = Bytes;

/// A broker that events come from. One task owns it, and decides its events inline.
pub(crate) trait Source: Send + 'static {
    /// The handle that travels with each event.
    type Ack: Ack;

    /// The next event. An outage is waited out in here, and shown through a [`super::Status`].
    ///
    /// This must be cancel safe: it is dropped and called again all the time. It is also polled
    /// while there is no `room`, so that the source stays alive to its broker. It should then ask
    /// for no more events, but may still yield those that were on their way.
    fn next(&mut self, room: bool) -> impl Future<Output = Incoming<Self::Ack>> + Send;

    /// Holds back a lane that is waiting for something, so that other lanes can pass it.
    ///
    /// `returned` are the lane's newest events, oldest first and never empty. None was started.
    /// After [`Source::resume`] they are yielded again, before any later event of the lane.
    /// A paused lane may be paused again, with events that are older still.
    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<Self::Ack>>);

    /// Lets a paused lane flow again.
    fn resume(&mut self, lane: &Lane);

    /// How many events the broker holds that were not yet yielded. Asked a few times a second.
    fn lag(&self) -> u64;

    /// Makes every acknowledgement so far durable, and leaves the broker. By now each handle has
    /// been used or dropped. It runs under a deadline.
    fn close(self) -> impl Future<Output = ()> + Send;
}

/// The right to tell a broker that one event is done. Dropping it means "deliver again".
pub(crate) trait Ack: Send + Sync + 'static {
    /// Acknowledges the event, without blocking. Events finish in any order.
    fn ack(self, receipt: Receipt);

    /// Whether the event has passed to another replica. It is then dropped, not sent or retried.
    fn is_revoked(&self) -> bool {
        false
    }
}

/// An event as a broker handed it over.
pub(crate) struct Incoming<A> {
    pub(crate) event: Event,
    pub(crate) lane: Lane,
    /// The `{principal}` token of the subject or topic, if the source has one.
    pub(crate) principal: Option<Arc<str>>,
    /// Where the broker keeps the event: the same at each redelivery, and never the same for two
    /// events. It is shown in `gts-position`, and the ids that remove duplicates derive from it.
    pub(crate) position: String,
    pub(crate) ack: A,
}
