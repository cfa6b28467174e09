//! The JetStream source. The main type is [`Consumer`].
//!
//! One consumer carries every subject, so a subject cannot be paused at the server. Its events keep
//! coming, and are paused_event: only their places are kept, and their bytes are read again in their turn.

use futures_util::FutureExt;
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use gts_gateway_nats_client::ServerConfig;
use gts_gateway_relay::{Fetch, Incoming, Lane, LaneInfo, Position, Source, Status, supervise};
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior};
use tokio_util::task::AbortOnDropHandle;

use crate::api::Durable;
use crate::frame::Message;
use crate::link::{Link, Listener, new_inbox};
use crate::message::{Received, principal_of};
use crate::paused::PausedQueue;
use crate::pulls::{Ended, Pulls};
use crate::refetch::{PausedEvent, Refetch, Refetched};
use crate::settings::{NatsSource, SubjectPattern};
use crate::unacked::{Place, StreamAck, Unacked};
use crate::upkeep;

const TICK: Duration = Duration::from_millis(200);
const REFETCH_EVENTS: usize = 64;
const REFETCH_BYTES: usize = 2 << 20;

/// Reads a stream through a durable pull consumer.
pub struct Consumer {
    link: Link,
    status: Status,
    durable: Arc<Durable>,
    subjects: Vec<SubjectPattern>,
    inbox: String,
    /// Bounded by the pulls, which are sent only while there is room.
    arrivals: mpsc::UnboundedReceiver<Arrival>,
    pulls: Pulls,
    unacked: Arc<Unacked>,
    paused: PausedQueue<PausedEvent>,
    /// While there are any, nothing newer is looked at.
    refetches: VecDeque<Refetch>,
    /// Their replies are then spent, and they are all asked for again at the next tick.
    refetches_failed: bool,
    ticks: Interval,
    undelivered: Arc<AtomicU64>,
    warned: HashSet<String>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

/// An event, with its subject.
type Fetched = (Lane, Incoming<StreamAck>);

enum Arrival {
    Event(Received, StreamAck),
    /// An event that is unacked already.
    Repeat,
    Ended(Ended),
}

impl Consumer {
    /// Starts connecting. It fails only if the server answers, and the stream cannot be read.
    pub async fn open(stream: &str, config: &NatsSource, status: Status) -> Result<Self, String> {
        let (inbox, unacked) = (new_inbox(), Arc::new(Unacked::default()));
        let (sender, arrivals) = mpsc::unbounded_channel();
        let holder = Arc::downgrade(&unacked);
        let receive = Box::new(move |message: &Message<'_>| {
            if let Some(arrival) = holder
                .upgrade()
                .and_then(|unacked| Arrival::of(message, &unacked))
            {
                sender.send(arrival).ok();
            }
        });
        let listener = Listener {
            subscriptions: vec![inbox.clone()],
            receive,
        };
        let link = Link::start(
            ServerConfig::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            Some(listener),
        );
        unacked.connect(&link);

        let (durable, undelivered) = (
            Arc::new(Durable::new(stream, config)),
            Arc::new(AtomicU64::new(0)),
        );
        let kept = (link.clone(), Arc::clone(&durable), Arc::clone(&undelivered));
        let ensure = move |fresh| {
            let (link, durable, undelivered) = kept.clone();
            async move {
                durable
                    .ensure(&link, fresh)
                    .await
                    .map(|count| undelivered.store(count, Ordering::Relaxed))
            }
        };
        let upkeep = upkeep::start(&link, status.clone(), ensure).await?;
        let progress = tokio::spawn(supervise::task(report_progress(
            Arc::clone(&unacked),
            config.ack_wait() / 3,
        )));
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self {
            link,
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
            undelivered,
            warned: HashSet::new(),
            _tasks: [upkeep, AbortOnDropHandle::new(progress)],
        })
    }

    /// Asks for more: paused_event events if it is their turn, so that their subjects catch up, else new ones.
    fn ask(&mut self) {
        let mut bytes = 0;
        while self.refetches.len() < REFETCH_EVENTS
            && bytes < REFETCH_BYTES
            && let Some((lane, paused_event)) = self.paused.pop()
        {
            bytes += paused_event.size;
            self.refetches.push_back(Refetch::start(
                &self.link,
                &self.durable.stream.name,
                lane,
                paused_event,
            ));
        }
        while self.refetches.is_empty()
            && let Some(pull) = self.pulls.next()
        {
            // Until the upkeep has passed, the consumer may still have another's filters.
            if self.status.trouble().is_some() {
                return self.pulls.tick(Instant::now(), false);
            }
            let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}", self.durable.path);
            self.link.tell(
                subject.as_bytes(),
                &[self.inbox.as_bytes()],
                pull.as_bytes(),
            );
        }
    }

    /// Waits for the oldest refetch.
    async fn refetched(&mut self) -> Option<Fetched> {
        let refetch = self.refetches.front_mut()?;
        let answer = (&mut refetch.reply).await;
        let outcome = refetch.read(answer);
        let Refetch {
            lane,
            paused_event,
            reply,
        } = self.refetches.pop_front()?;
        match outcome {
            Refetched::Found(received) => return Some(fetched(received, paused_event.ack)),
            Refetched::Gone => self.warn_once("lost a waiting event, which its stream no longer has"),
            Refetched::Forbidden => self.warn_once(
                "may not use STREAM.MSG.GET, so events of a waiting subject are delivered again and can change order",
            ),
            Refetched::Failed => {
 self.refetches.push_front(Refetch { lane, paused_event, reply });
 self.refetches_failed = true;
}
        }
        None
    }

    fn retry_refetches(&mut self) {
        self.refetches_failed = false;
        let again = |refetch: Refetch| {
            Refetch::start(
                &self.link,
                &self.durable.stream.name,
                refetch.lane,
                refetch.paused_event,
            )
        };
        self.refetches = self.refetches.drain(..).map(again).collect();
    }

    fn arrived(&mut self, arrival: Arrival) -> Option<Fetched> {
        match arrival {
            Arrival::Event(received, ack) => {
                self.pulls.received();
                if !self.paused.holds(&received.subject) {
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
            Arrival::Repeat => self.pulls.received(),
            Arrival::Ended(ended) => {
                if ended.is_over_a_limit() {
                    self.warn_once(&format!(
                        "cannot pull, because of its consumer's limits: {}",
                        ended.status
                    ));
                }
                self.pulls.ended(&ended);
            }
        }
        None
    }

    /// Waits for the next event. It is cancel safe.
    async fn next(&mut self, room: bool) -> Fetched {
        loop {
            if room && self.refetches.is_empty() {
                self.ask();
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
                        self.pulls.tick(now.into_std(), self.link.is_up());
                        // A drain leaves no room, and returns its events all at once, in order.
                        if room {
                            self.unacked.return_dropped();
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

    /// The next event, if one is at hand.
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

    fn warn_once(&mut self, trouble: &str) {
        if self.warned.insert(trouble.to_owned()) {
            tracing::warn!(name = self.status.name(), "source {trouble}");
        }
    }
}

impl Source for Consumer {
    type Ack = StreamAck;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<StreamAck>) {
        let mut next = Some(self.next(room).await);
        while let Some((lane, incoming)) = next {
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
            position_prefix: self.durable.stream.name.clone(),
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
            returned.chain(ours.into_iter().map(|refetch| refetch.paused_event)),
        );
    }

    fn resume(&mut self, lane: &Lane) {
        self.paused.resume(lane);
    }

    fn lag(&self) -> u64 {
        self.undelivered.load(Ordering::Relaxed) + self.paused.len() as u64
    }

    async fn close(self) {
        let (link, unacked) = (self.link.clone(), Arc::clone(&self.unacked));
        link.unsubscribe().await.ok();
        // Asking about the consumer makes the server forget our last pulls. Otherwise it would pick
        // the first returned event for one of them, find nobody there, and lose that event's turn.
        self.durable.look_up(&link).await.ok();
        drop(self);
        unacked.return_dropped();
        link.flush().await.ok();
    }
}

impl Arrival {
    fn of(message: &Message<'_>, unacked: &Arc<Unacked>) -> Option<Self> {
        // Only the server sets the reply subject, so a producer cannot pass for a status.
        let Some(place) = Place::of(message.reply) else {
            return Ended::of(message).map(Self::Ended);
        };
        Some(
            unacked
                .hold(place, message.reply)
                .map_or(Self::Repeat, |ack| {
                    Self::Event(Received::copy(message), ack)
                }),
        )
    }
}

fn fetched(received: Received, ack: StreamAck) -> Fetched {
    let Place { sequence, nanos } = ack.place;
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
