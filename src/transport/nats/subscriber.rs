//! The core NATS source, which delivers at most once. The main type is [`Subscriber`].

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::access::Access;
use super::frame::Message;
use super::link::{Link, Listener};
use super::message::Received;
use super::shelf::Shelf;
use super::upkeep;
use crate::config::nats::{NatsSource, SubjectPattern};
use crate::transport::{Ack, Incoming, Lane, Receipt, Source, Status};

/// What holding an event costs beyond its bytes.
const OVERHEAD: usize = 256;
const WARN_EVERY: Duration = Duration::from_secs(10);

/// Subscribes in a queue group. The server cannot be slowed, so what does not fit is dropped.
pub(crate) struct Subscriber {
    subjects: Vec<SubjectPattern>,
    /// Bounded by the permits that its events hold.
    arrivals: mpsc::UnboundedReceiver<(Received, Space)>,
    shelf: Shelf<Incoming<Space>>,
    /// With the count of events, this makes positions unique.
    run: String,
    count: u64,
    /// It keeps the link too.
    _upkeep: AbortOnDropHandle<()>,
}

/// An event's share of the source's memory. There is nobody to acknowledge it to.
pub(crate) struct Space {
    _permit: OwnedSemaphorePermit,
}

impl Ack for Space {
    fn ack(self, _: Receipt) {}
}

impl Subscriber {
    /// Starts connecting.
    pub(crate) async fn open(config: &NatsSource, status: Status) -> Result<Self, String> {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let space = Arc::new(Semaphore::new(
            config.in_flight.bytes.min(Semaphore::MAX_PERMITS),
        ));
        let (name, mut dropped, mut warned) = (status.name().to_owned(), 0_u64, None::<Instant>);
        let receive = Box::new(move |message: &Message<'_>| {
            let size = u32::try_from(message.head.len() + message.body.len() + OVERHEAD)
                .unwrap_or(u32::MAX);
            if let Ok(_permit) = Arc::clone(&space).try_acquire_many_owned(size) {
                sender
                    .send((Received::copy(message), Space { _permit }))
                    .ok();
                return;
            }
            dropped += 1;
            if warned.is_none_or(|warned| warned.elapsed() > WARN_EVERY) {
                warned = Some(Instant::now());
                tracing::warn!(name, dropped, "source is full, and drops core NATS events");
            }
        });
        let subscriptions = config
            .subjects
            .iter()
            .map(|subject| format!("{} {}", subject.filter(), config.consumer));
        let listener = Listener {
            subscriptions: subscriptions.collect(),
            receive,
        };
        let link = Link::start(
            Access::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            Some(listener),
        );
        Ok(Self {
            subjects: config.subjects.clone(),
            arrivals,
            shelf: Shelf::new(),
            run: uuid::Uuid::new_v4().simple().to_string(),
            count: 0,
            _upkeep: upkeep::start(&link, status, |_| async { Ok(()) }).await?,
        })
    }
}

impl Source for Subscriber {
    type Ack = Space;

    async fn next(&mut self, room: bool) -> Incoming<Space> {
        if room {
            if let Some((_, incoming)) = self.shelf.pop() {
                return incoming;
            }
            while let Some((received, space)) = self.arrivals.recv().await {
                self.count += 1;
                let position = format!("{}/{}", self.run, self.count);
                let incoming = received.into_incoming(&self.subjects, position, space);
                if !self.shelf.holds(&incoming.lane) {
                    return incoming;
                }
                self.shelf.push(&incoming.lane.clone(), incoming);
            }
        }
        std::future::pending().await
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<Space>>) {
        self.shelf.pause(lane, returned.into_iter());
    }

    fn resume(&mut self, lane: &Lane) {
        self.shelf.resume(lane);
    }

    fn lag(&self) -> u64 {
        (self.shelf.len() + self.arrivals.len()) as u64
    }

    async fn close(self) {}
}
