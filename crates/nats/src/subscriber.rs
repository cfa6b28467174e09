//! The core NATS source, which delivers at most once. The main type is [`Subscriber`].

use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_nats_client::ServerConfig;
use gts_gateway_nats_protocol::frame::Message;
use gts_gateway_relay::{Ack, Fetch, Incoming, Lane, LaneInfo, Position, Receipt, Source, Status};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

use crate::client::{Client, Subscriptions};
use crate::message::{Received, principal_of};
use crate::monitor;
use crate::paused::PausedQueue;
use crate::settings::{NatsSource, SubjectPattern};

/// The estimated memory that an event takes beyond its bytes.
const OVERHEAD: usize = 256;
const WARN_EVERY: Duration = Duration::from_secs(10);

/// Subscribes in a queue group. The server cannot be slowed, so what does not fit is dropped.
pub struct Subscriber {
    subjects: Vec<SubjectPattern>,
    /// Bounded by the permits that its events hold.
    arrivals: mpsc::UnboundedReceiver<(Received, MemoryPermit)>,
    paused: PausedQueue<Incoming<MemoryPermit>>,
    /// A random id. Together with `count` it makes positions unique across restarts.
    run_id: String,
    count: u64,
    /// This task also keeps the client alive.
    _monitor: AbortOnDropHandle<()>,
}

/// An event's share of the source's memory. Core NATS has no acks.
pub struct MemoryPermit {
    _permit: OwnedSemaphorePermit,
}

impl Ack for MemoryPermit {
    fn ack_all(_: impl Iterator<Item = (Self, Receipt)>) {}
}

impl Subscriber {
    /// Starts connecting.
    pub async fn open(config: &NatsSource, status: Status) -> Result<Self, String> {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let memory = Arc::new(Semaphore::new(
            config.in_flight.bytes.min(Semaphore::MAX_PERMITS),
        ));
        let (name, mut dropped, mut warned) = (status.name().to_owned(), 0_u64, None::<Instant>);
        let on_message = Box::new(move |message: &Message<'_>| {
            let size = u32::try_from(message.head.len() + message.body.len() + OVERHEAD)
                .unwrap_or(u32::MAX);
            if let Ok(_permit) = Arc::clone(&memory).try_acquire_many_owned(size) {
                sender
                    .send((Received::copy(message), MemoryPermit { _permit }))
                    .ok();
                return;
            }
            dropped += 1;
            if warned.is_none_or(|warned| warned.elapsed() > WARN_EVERY) {
                warned = Some(Instant::now());
                tracing::warn!(name, dropped, "source is full, and drops core NATS events");
            }
        });
        let subjects = config
            .subjects
            .iter()
            .map(|subject| format!("{} {}", subject.filter(), config.consumer));
        let subscriptions = Subscriptions {
            subjects: subjects.collect(),
            on_message,
        };
        let client = Client::start(
            ServerConfig::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            Some(subscriptions),
        );
        Ok(Self {
            subjects: config.subjects.clone(),
            arrivals,
            paused: PausedQueue::new(),
            run_id: uuid::Uuid::new_v4().simple().to_string(),
            count: 0,
            _monitor: monitor::start(&client, status, |_| async { Ok(()) }).await?,
        })
    }
}

impl Source for Subscriber {
    type Ack = MemoryPermit;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<MemoryPermit>) {
        if !room {
            return std::future::pending().await;
        }
        while !fetch.is_full() {
            if let Some((lane, incoming)) = self.paused.pop() {
                fetch.push(&lane, incoming);
                continue;
            }
            let arrival = if fetch.is_empty() {
                self.arrivals.recv().await
            } else {
                self.arrivals.try_recv().ok()
            };
            let Some((received, permit)) = arrival else {
                break;
            };
            self.count += 1;
            let (lane, event) = received.into_event();
            let incoming = Incoming::new(
                event,
                Position {
                    offset: self.count,
                    time: None,
                },
                permit,
            );
            if self.paused.contains(&lane) {
                self.paused.push(&lane, incoming);
            } else {
                fetch.push(&lane, incoming);
            }
        }
    }

    fn describe(&self, lane: &Lane) -> LaneInfo {
        LaneInfo {
            principal: principal_of(&self.subjects, lane),
            topic: str::from_utf8(lane).ok().map(Into::into),
            position_prefix: self.run_id.clone(),
            partition: None,
        }
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<MemoryPermit>>) {
        self.paused.pause(lane, returned.into_iter());
    }

    fn resume(&mut self, lane: &Lane) {
        self.paused.resume(lane);
    }

    fn lag(&self) -> u64 {
        (self.paused.len() + self.arrivals.len()) as u64
    }

    async fn close(self) {}
}
