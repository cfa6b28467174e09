//! The JetStream source. The main type is [`Consumer`].
//!
//! One consumer carries every subject, so the server cannot pause a single subject. The events of a
//! paused subject keep arriving. The source keeps only their positions, and refetches their bytes
//! once the subject is resumed.

mod close;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use gts_gateway_event::TransportError;
use gts_gateway_nats_client::ServerConfig;
use gts_gateway_nats_protocol::frame::Message;
use gts_gateway_relay::{Fetch, Incoming, Lane, LaneInfo, Position, Source, Status, supervise};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior};
use tokio_util::task::AbortOnDropHandle;

use crate::api::{DurableConsumer, SetupError};
use crate::client::{Client, Subscriptions, new_inbox};
use crate::message::{Received, principal_of};
use crate::monitor;
use crate::paused::PausedQueue;
use crate::pulls::{PullEnd, PullLimits, Pulls};
use crate::refetch::{PausedEvent, Refetch, Refetched};
use crate::settings::{NatsSource, SubjectPattern};
use crate::unacked::{StreamAck, StreamPosition, Unacked};

const TICK: Duration = Duration::from_millis(200);
const REFETCH_EVENTS: usize = 64;
const REFETCH_BYTES: usize = 2 << 20;
const REFETCH_FORBIDDEN: &str = "may not use STREAM.MSG.GET, so events of a waiting subject are \
    delivered again and can change order";

/// Reads a stream through a durable pull consumer.
pub struct Consumer {
    client: Client,
    status: Status,
    durable: Arc<DurableConsumer>,
    subjects: Vec<SubjectPattern>,
    inbox: String,
    /// Bounded by the pulls, which are sent only while there is room.
    arrivals: mpsc::UnboundedReceiver<Arrival>,
    pulls: Pulls,
    unacked: Arc<Unacked>,
    paused: PausedQueue<PausedEvent>,
    /// Arrivals wait until these are done, to keep the order.
    refetches: VecDeque<Refetch>,
    /// Set when a refetch fails. All of them are sent again at the next tick.
    refetches_failed: bool,
    ticks: Interval,
    server: Arc<Mutex<ServerState>>,
    warned: HashSet<String>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

/// What the server last said. The source and its monitor share it.
#[derive(Default)]
struct ServerState {
    undelivered: u64,
    limits: PullLimits,
    /// Why it refuses pulls, until it serves one.
    refusal: Option<String>,
}

/// An event, with its subject.
type Fetched = (Lane, Incoming<StreamAck>);

enum Arrival {
    Event(Received, StreamAck),
    /// A redelivery of an event that this source already has.
    Duplicate,
    PullEnd(PullEnd),
}

impl Consumer {
    /// Starts connecting. It fails only if the server answers, and the stream cannot be read.
    pub async fn open(stream: &str, config: &NatsSource, status: Status) -> Result<Self, String> {
        let (inbox, unacked) = (new_inbox(), Arc::new(Unacked::default()));
        let (sender, arrivals) = mpsc::unbounded_channel();
        let weak = Arc::downgrade(&unacked);
        let on_message = Box::new(move |message: &Message<'_>| {
            if let Some(arrival) = weak
                .upgrade()
                .and_then(|unacked| Arrival::parse(message, &unacked))
            {
                sender.send(arrival).ok();
            }
        });
        let subscriptions = Subscriptions {
            subjects: vec![inbox.clone()],
            on_message,
        };
        let client = Client::start(
            ServerConfig::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            Some(subscriptions),
        );
        unacked.set_client(&client);

        let durable = Arc::new(DurableConsumer::new(stream, config));
        let server = Arc::<Mutex<ServerState>>::default();
        let monitored = (client.clone(), Arc::clone(&durable), Arc::clone(&server));
        let ensure = move |is_new_connection| {
            let (client, durable, server) = monitored.clone();
            async move {
                let found = durable.ensure(&client, is_new_connection).await?;
                let mut server = server.lock();
                (server.undelivered, server.limits) = found;
                server
                    .refusal
                    .clone()
                    .map(SetupError::Outage)
                    .map_or(Ok(()), Err)
            }
        };
        let monitor = monitor::start(&client, status.clone(), ensure).await?;
        let progress = tokio::spawn(supervise::task(report_progress(
            Arc::clone(&unacked),
            config.ack_wait() / 3,
        )));
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            client,
            status,
            durable,
            subjects: config.subjects.clone(),
            inbox,
            arrivals,
            pulls: Pulls::new(Instant::now()),
            unacked,
            paused: PausedQueue::new(),
            refetches: VecDeque::new(),
            refetches_failed: false,
            ticks,
            server,
            warned: HashSet::new(),
            _tasks: [monitor, AbortOnDropHandle::new(progress)],
        })
    }

    /// Requests more events. Refetches come before pulls, so that resumed subjects catch up.
    fn request_more(&mut self) {
        let mut bytes = 0;
        while self.refetches.len() < REFETCH_EVENTS
            && bytes < REFETCH_BYTES
            && let Some((lane, event)) = self.paused.pop()
        {
            bytes += event.size;
            self.refetches.push_back(Refetch::start(
                &self.client,
                &self.durable.stream.name,
                lane,
                event,
            ));
        }
        let refusal = {
            let server = self.server.lock();
            self.pulls.limits.clone_from(&server.limits);
            server.refusal.clone()
        };
        while self.refetches.is_empty()
            && let Some(pull) = self.pulls.next()
        {
            // Until the monitor has updated the consumer, its filters may be out of date.
            if self
                .status
                .down_cause()
                .is_some_and(|cause| Some(&cause) != refusal.as_ref())
            {
                return self.pulls.tick(Instant::now(), false);
            }
            self.send_pull(&pull);
        }
    }

    fn send_pull(&self, body: &str) {
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}", self.durable.path);
        self.client.publish(
            subject.as_bytes(),
            &[self.inbox.as_bytes()],
            body.as_bytes(),
        );
    }

    /// Waits for the oldest refetch.
    async fn refetched(&mut self) -> Option<Fetched> {
        let refetch = self.refetches.front_mut()?;
        let answer = (&mut refetch.answer).await;
        let outcome = refetch.parse(answer);
        let Refetch {
            lane,
            event,
            answer,
        } = self.refetches.pop_front()?;
        match outcome {
            Refetched::Found(received) => return Some(fetched(received, event.ack)),
            Refetched::Gone => {
                self.warn_once("lost a waiting event, which its stream no longer has")
            }
            Refetched::Forbidden => self.warn_once(REFETCH_FORBIDDEN),
            Refetched::Failed => {
                self.refetches.push_front(Refetch {
                    lane,
                    event,
                    answer,
                });
                self.refetches_failed = true;
            }
        }
        None
    }

    fn retry_refetches(&mut self) {
        self.refetches_failed = false;
        let again = |refetch: Refetch| {
            Refetch::start(
                &self.client,
                &self.durable.stream.name,
                refetch.lane,
                refetch.event,
            )
        };
        self.refetches = self.refetches.drain(..).map(again).collect();
    }

    fn arrived(&mut self, arrival: Arrival) -> Option<Fetched> {
        match arrival {
            Arrival::Event(received, ack) => {
                self.pulls.received();
                if !self.paused.contains(&received.subject) {
                    return Some(fetched(received, ack));
                }
                self.paused.push(
                    &received.subject,
                    PausedEvent {
                        ack,
                        size: received.len(),
                    },
                );
            }
            Arrival::Duplicate => self.pulls.received(),
            Arrival::PullEnd(ended) => {
                self.server.lock().refusal = ended
                    .is_refusal()
                    .then(|| format!("the server refuses its pulls: {}", ended.status));
                self.pulls.ended(&ended);
            }
        }
        None
    }

    /// Waits for the next event. It is cancel safe.
    async fn next(&mut self, room: bool) -> Fetched {
        loop {
            if room && self.refetches.is_empty() {
                self.request_more();
            }
            let found = match self.refetches.front() {
                Some(_) if self.refetches_failed => {
                    self.ticks.tick().await;
                    self.retry_refetches();
                    None
                }
                Some(_) => self.refetched().await,
                None => tokio::select! {
                    biased;
                    Some(arrival) = self.arrivals.recv() => self.arrived(arrival),
                    now = self.ticks.tick() => {
                        self.pulls.tick(now.into_std(), self.client.is_up());
                        // A drain has no room. `close` then NAKs all events at once, in order.
                        if room {
                            self.unacked.nak_dropped();
                        }
                        None
                    }
                },
            };
            if let Some(incoming) = found {
                return incoming;
            }
        }
    }

    /// The next event, if one is ready.
    fn try_next(&mut self, room: bool) -> Option<Fetched> {
        if !self.refetches.is_empty() {
            return self.next(room).now_or_never();
        }
        while let Ok(arrival) = self.arrivals.try_recv() {
            if let Some(found) = self.arrived(arrival) {
                return Some(found);
            }
        }
        None
    }

    fn warn_once(&mut self, warning: &str) {
        if self.warned.insert(warning.to_owned()) {
            tracing::warn!(name = self.status.name(), "source {warning}");
        }
    }
}

impl Source for Consumer {
    type Ack = StreamAck;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<StreamAck>) {
        let mut next = Some(self.next(room).await);
        self.server.lock().refusal = None;
        while let Some((lane, mut incoming)) = next {
            // Someone may have widened the consumer's filters, and a fixed principal must not follow.
            let is_ours = |pattern: &SubjectPattern| pattern.matches(&lane);
            if !self.subjects.is_empty() && !self.subjects.iter().any(is_ours) {
                let detail = "its subject is not among the source's `subjects`";
                incoming.event.transport_error = Some(TransportError::Malformed(detail.into()));
            }
            fetch.push(&lane, incoming);
            next = if fetch.is_full() {
                None
            } else {
                self.try_next(room)
            };
        }
    }

    fn describe(&self, lane: &Lane) -> LaneInfo {
        LaneInfo {
            principal: principal_of(&self.subjects, lane),
            topic: str::from_utf8(lane).ok().map(Into::into),
            position_prefix: self.durable.stream.name.clone(),
            partition: None,
        }
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<StreamAck>>) {
        let (ours, others): (VecDeque<_>, _) = self
            .refetches
            .drain(..)
            .partition(|refetch| refetch.lane == lane);
        self.refetches = others;
        let size =
            |incoming: &Incoming<_>| incoming.event.body.as_ref().map_or(0, |body| body.len());
        let returned = returned.into_iter().map(|incoming| PausedEvent {
            size: size(&incoming),
            ack: incoming.ack,
        });
        self.paused.pause(
            lane,
            returned.chain(ours.into_iter().map(|refetch| refetch.event)),
        );
    }

    fn resume(&mut self, lane: &Lane) {
        self.paused.resume(lane);
    }

    fn lag(&self) -> u64 {
        self.server.lock().undelivered + self.paused.len() as u64
    }

    fn shared_lag(&self) -> u64 {
        self.server.lock().undelivered
    }

    async fn close(self) {
        close::close(self).await;
    }
}

impl Arrival {
    fn parse(message: &Message<'_>, unacked: &Arc<Unacked>) -> Option<Self> {
        // Only the server sets the reply subject, so a producer cannot forge a status message.
        let Some(position) = StreamPosition::parse(message.reply) else {
            return PullEnd::parse(message).map(Self::PullEnd);
        };
        Some(
            unacked
                .track(position, message.reply)
                .map_or(Self::Duplicate, |ack| {
                    Self::Event(Received::copy(message), ack)
                }),
        )
    }
}

fn fetched(received: Received, ack: StreamAck) -> Fetched {
    let StreamPosition { sequence, nanos } = ack.position;
    let (subject, mut event) = received.into_event();
    event.timestamp = Some(nanos / 1_000_000);
    (
        subject,
        Incoming::new(
            event,
            Position {
                offset: sequence,
                time: Some(nanos),
            },
            ack,
        ),
    )
}

async fn report_progress(unacked: Arc<Unacked>, every: Duration) {
    loop {
        tokio::time::sleep(every).await;
        unacked.report_progress();
    }
}
