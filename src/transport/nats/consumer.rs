//! The JetStream source. The main type is [`Consumer`].
//!
//! One consumer carries every subject, so a subject cannot be paused at the server. Its events keep
//! coming, and are shelved: only their places are kept, and their bytes are read again in their turn.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior};
use tokio_util::task::AbortOnDropHandle;

use super::access::Access;
use super::api::Durable;
use super::frame::Message;
use super::held::{Held, Place, StreamAck};
use super::link::{Link, Listener, new_inbox};
use super::message::Received;
use super::pulls::{Ended, Pulls};
use super::recall::{Recall, Recalled, Shelved};
use super::shelf::Shelf;
use super::upkeep;
use crate::config::nats::{NatsSource, SubjectPattern};
use crate::transport::{Incoming, Lane, Source, Status};

const TICK: Duration = Duration::from_millis(200);
const RECALL_EVENTS: usize = 64;
const RECALL_BYTES: usize = 2 << 20;

/// Reads a stream through a durable pull consumer.
pub(crate) struct Consumer {
    link: Link,
    status: Status,
    durable: Arc<Durable>,
    subjects: Vec<SubjectPattern>,
    inbox: String,
    /// Bounded by the pulls, which are sent only while there is room.
    arrivals: mpsc::UnboundedReceiver<Arrival>,
    pulls: Pulls,
    held: Arc<Held>,
    shelf: Shelf<Shelved>,
    /// While there are any, nothing newer is looked at.
    recalls: VecDeque<Recall>,
    /// Their replies are then spent, and they are all asked for again at the next tick.
    recalls_failed: bool,
    ticks: Interval,
    undelivered: Arc<AtomicU64>,
    warned: HashSet<String>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

enum Arrival {
    Event(Received, StreamAck),
    /// An event that is held already.
    Repeat,
    Ended(Ended),
}

impl Consumer {
    /// Starts connecting. It fails only if the server answers, and the stream cannot be read.
    pub(crate) async fn open(
        stream: &str,
        config: &NatsSource,
        status: Status,
    ) -> Result<Self, String> {
        let (inbox, held) = (new_inbox(), Arc::new(Held::default()));
        let (sender, arrivals) = mpsc::unbounded_channel();
        let holder = Arc::downgrade(&held);
        let receive = Box::new(move |message: &Message<'_>| {
            if let Some(arrival) = holder
                .upgrade()
                .and_then(|held| Arrival::of(message, &held))
            {
                sender.send(arrival).ok();
            }
        });
        let listener = Listener {
            subscriptions: vec![inbox.clone()],
            receive,
        };
        let link = Link::start(
            Access::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            Some(listener),
        );
        held.connect(&link);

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
        let progress = tokio::spawn(report_progress(Arc::clone(&held), config.ack_wait() / 3));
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
            held,
            shelf: Shelf::new(),
            recalls: VecDeque::new(),
            recalls_failed: false,
            ticks,
            undelivered,
            warned: HashSet::new(),
            _tasks: [upkeep, AbortOnDropHandle::new(progress)],
        })
    }

    /// Asks for more: shelved events if it is their turn, so that their subjects catch up, else new ones.
    fn ask(&mut self) {
        let mut bytes = 0;
        while self.recalls.len() < RECALL_EVENTS
            && bytes < RECALL_BYTES
            && let Some((lane, shelved)) = self.shelf.pop()
        {
            bytes += shelved.size;
            self.recalls.push_back(Recall::start(
                &self.link,
                &self.durable.stream.name,
                lane,
                shelved,
            ));
        }
        while self.recalls.is_empty()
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

    /// Waits for the oldest recall.
    async fn recalled(&mut self) -> Option<Incoming<StreamAck>> {
        let recall = self.recalls.front_mut()?;
        let answer = (&mut recall.reply).await;
        let outcome = recall.read(answer);
        let Recall {
            lane,
            shelved,
            reply,
        } = self.recalls.pop_front()?;
        match outcome {
            Recalled::Found(received) => return Some(self.incoming(received, shelved.ack)),
            Recalled::Gone => self.warn_once("lost a waiting event, which its stream no longer has"),
            Recalled::Forbidden => self.warn_once(
                "may not use STREAM.MSG.GET, so events of a waiting subject are delivered again and can change order",
            ),
            Recalled::Failed => {
 self.recalls.push_front(Recall { lane, shelved, reply });
 self.recalls_failed = true;
}
        }
        None
    }

    fn recall_again(&mut self) {
        self.recalls_failed = false;
        let again = |recall: Recall| {
            Recall::start(
                &self.link,
                &self.durable.stream.name,
                recall.lane,
                recall.shelved,
            )
        };
        self.recalls = self.recalls.drain(..).map(again).collect();
    }

    fn arrived(&mut self, arrival: Arrival) -> Option<Incoming<StreamAck>> {
        match arrival {
            Arrival::Event(received, ack) => {
                self.pulls.received();
                if !self.shelf.holds(&received.subject) {
                    return Some(self.incoming(received, ack));
                }
                self.shelf.push(
                    &received.subject,
                    Shelved {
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

    fn incoming(&self, received: Received, ack: StreamAck) -> Incoming<StreamAck> {
        let Place { sequence, nanos } = ack.place;
        let (mut first, mut second) = (itoa::Buffer::new(), itoa::Buffer::new());
        let position = [
            &self.durable.stream.name,
            "/",
            first.format(sequence),
            "@",
            second.format(nanos),
        ]
        .concat();
        let mut incoming = received.into_incoming(&self.subjects, position, ack);
        incoming.event.timestamp = Some(nanos / 1_000_000);
        incoming
    }

    fn warn_once(&mut self, trouble: &str) {
        if self.warned.insert(trouble.to_owned()) {
            tracing::warn!(name = self.status.name(), "source {trouble}");
        }
    }
}

impl Source for Consumer {
    type Ack = StreamAck;

    async fn next(&mut self, room: bool) -> Incoming<StreamAck> {
        loop {
            if room && self.recalls.is_empty() {
                self.ask();
            }
            let found = match self.recalls.front() {
                Some(_) if self.recalls_failed => {
                    self.ticks.tick().await;
                    self.recall_again();
                    None
                }
                Some(_) => self.recalled().await,
                None => tokio::select! {
                    biased;
                    Some(arrival) = self.arrivals.recv() => self.arrived(arrival),
                    now = self.ticks.tick() => {
                        self.pulls.tick(now.into_std(), self.link.is_up());
                        // A drain leaves no room, and returns its events all at once, in order.
                        if room {
                            self.held.return_dropped();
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

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<StreamAck>>) {
        let (ours, others): (VecDeque<_>, _) = self
            .recalls
            .drain(..)
            .partition(|recall| recall.lane == lane);
        self.recalls = others;
        let size =
            |incoming: &Incoming<_>| incoming.event.body.as_ref().map_or(0, |body| body.len());
        let returned = returned.into_iter().map(|incoming| Shelved {
            size: size(&incoming),
            ack: incoming.ack,
        });
        self.shelf.pause(
            lane,
            returned.chain(ours.into_iter().map(|recall| recall.shelved)),
        );
    }

    fn resume(&mut self, lane: &Lane) {
        self.shelf.resume(lane);
    }

    fn lag(&self) -> u64 {
        self.undelivered.load(Ordering::Relaxed) + self.shelf.len() as u64
    }

    async fn close(self) {
        let (link, held) = (self.link.clone(), Arc::clone(&self.held));
        link.unsubscribe().await.ok();
        // Asking about the consumer makes the server forget our last pulls. Otherwise it would pick
        // the first returned event for one of them, find nobody there, and lose that event's turn.
        self.durable.look_up(&link).await.ok();
        drop(self);
        held.return_dropped();
        link.flush().await.ok();
    }
}

impl Arrival {
    fn of(message: &Message<'_>, held: &Arc<Held>) -> Option<Self> {
        // Only the server sets the reply subject, so a producer cannot pass for a status.
        let Some(place) = Place::of(message.reply) else {
            return Ended::of(message).map(Self::Ended);
        };
        Some(held.hold(place, message.reply).map_or(Self::Repeat, |ack| {
            Self::Event(Received::copy(message), ack)
        }))
    }
}

async fn report_progress(held: Arc<Held>, every: Duration) {
    loop {
        tokio::time::sleep(every).await;
        held.report_progress();
    }
}
