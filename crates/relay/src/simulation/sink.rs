//! Sinks in memory that fail on demand. The main type is [`FakeSink`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use gts_gateway_event::Event;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::state::{CAST_ROUTES, Kind, number};
use crate::dead_letter::{Assembler, DeadLetter};
use crate::{Message, MessageId, Messages, SendError, Sink};

/// The dead-letter sink takes no larger body, so that large letters go in parts.
const LETTER_LIMIT: usize = 2000;

/// How a sink behaves.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Mode {
    #[default]
    Up,
    /// Every message fails at once.
    Down,
    /// The other side answers "later" to every message.
    Busy,
    /// Messages stay queued, without an answer.
    Silent,
    /// One message in ten fails, and half of those are stored all the same.
    Flaky,
    /// Messages are dropped without an answer.
    Dropping,
}

/// One stored delivery.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Stored {
    pub(super) n: usize,
    pub(super) route: Arc<str>,
    pub(super) id: Option<MessageId>,
}

/// All that the sinks have stored. It outlives the gateway.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) deliveries: BTreeMap<&'static str, Vec<Stored>>,
    pub(super) letters: BTreeMap<usize, Vec<DeadLetter>>,
    /// The events that sinks refuse.
    pub(super) refused: BTreeSet<usize>,
    routes: BTreeMap<usize, BTreeSet<Arc<str>>>,
    assembler: Assembler,
}

pub(super) type Stores = Arc<Mutex<Contents>>;

impl Contents {
    /// Whether each route of event `n` has a delivery or a dead letter.
    pub(super) fn is_safe(&self, n: usize, kind: Kind) -> bool {
        let letters = self.letters.get(&n).map_or(&[][..], Vec::as_slice);
        let mut routes = self.routes.get(&n).cloned().unwrap_or_default();
        routes.extend(
            letters
                .iter()
                .filter_map(|letter| letter.route.as_deref().map(Arc::from)),
        );
        match kind.sinks().len() {
            0 => !letters.is_empty(),
            _ if kind == Kind::Cast => routes.len() == CAST_ROUTES,
            sinks => routes.len() == sinks,
        }
    }

    /// The numbers of the events that `sink` has, in its order.
    pub(super) fn numbers(&self, sink: &str) -> Vec<usize> {
        self.deliveries
            .get(sink)
            .into_iter()
            .flatten()
            .map(|stored| stored.n)
            .collect()
    }

    fn store(&mut self, sink: &'static str, message: &Message) -> Result<(), SendError> {
        let body = message.body().unwrap();
        let Some(delivery) = message.delivery() else {
            if body.len() > LETTER_LIMIT {
                return Err(SendError::TooLarge("too large".to_owned()));
            }
            let mut stored = Event::new(body.clone());
            stored.headers = message.headers().cloned().collect();
            if let Some(letter) = self.assembler.push(stored).unwrap() {
                self.letters
                    .entry(number(letter.event.body.as_ref().unwrap()))
                    .or_default()
                    .push(letter);
            }
            return Ok(());
        };
        let (n, route) = (number(body), Arc::clone(delivery.route()));
        if self.refused.contains(&n) {
            return Err(SendError::Refused("not this one".to_owned()));
        }
        self.routes.entry(n).or_default().insert(Arc::clone(&route));
        self.deliveries.entry(sink).or_default().push(Stored {
            n,
            route,
            id: message.id(),
        });
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Connection {
    mode: Mode,
    queue: VecDeque<Message>,
    /// The most that was ever queued.
    pub(super) most_messages: usize,
    pub(super) most_bytes: usize,
    /// How many calls brought messages.
    pub(super) sends: usize,
    pub(super) latency: Duration,
}

/// Clones share the connection. `hook` takes messages in any order, like a webhook.
#[derive(Clone)]
pub(super) struct FakeSink {
    pub(super) name: &'static str,
    pub(super) connection: Arc<Mutex<Connection>>,
    changed: Arc<Notify>,
    stores: Stores,
}

impl FakeSink {
    pub(super) fn new(name: &'static str, stores: &Stores) -> Self {
        let connection = Connection {
            latency: Duration::from_millis(2),
            ..Connection::default()
        };
        Self {
            name,
            connection: Arc::new(connection.into()),
            changed: Arc::default(),
            stores: stores.clone(),
        }
    }

    pub(super) fn set(&self, mode: Mode) {
        self.connection.lock().mode = mode;
        self.changed.notify_one();
    }

    /// Loses what is queued, as the end of a process does.
    pub(super) fn disconnect(&self) {
        self.connection.lock().queue.clear();
    }

    /// Answers the queued messages, for as long as the runtime lives.
    pub(super) async fn serve(self) {
        loop {
            self.changed.notified().await;
            let latency = self.connection.lock().latency;
            tokio::time::sleep(latency).await;
            let mut connection = self.connection.lock();
            let mode = connection.mode;
            if mode == Mode::Silent {
                continue;
            }
            let mut messages: Vec<_> = connection.queue.drain(..).collect();
            drop(connection);
            if !self.keeps_order() {
                fastrand::shuffle(&mut messages);
            }
            messages
                .into_iter()
                .for_each(|message| self.answer(mode, message));
        }
    }

    fn answer(&self, mode: Mode, message: Message) {
        let store = || self.stores.lock().store(self.name, &message);
        let result = match mode {
            Mode::Dropping => return,
            Mode::Down => Err(SendError::unavailable("no connection")),
            Mode::Busy => Err(SendError::Busy {
                detail: "later".to_owned(),
                retry_after: None,
            }),
            Mode::Flaky if fastrand::u8(..10) == 0 => {
                let stored = if fastrand::bool() { store() } else { Ok(()) };
                stored.and(Err(SendError::unavailable("no confirmation")))
            }
            Mode::Up | Mode::Flaky | Mode::Silent => store(),
        };
        message.answer(result);
    }
}

impl Sink for FakeSink {
    fn send(&self, messages: Messages) {
        let mut connection = self.connection.lock();
        connection.sends += 1;
        connection.queue.extend(messages);
        let bytes = connection
            .queue
            .iter()
            .map(|message| message.body().unwrap().len())
            .sum();
        connection.most_bytes = connection.most_bytes.max(bytes);
        connection.most_messages = connection.most_messages.max(connection.queue.len());
        self.changed.notify_one();
    }

    fn keeps_order(&self) -> bool {
        self.name != "hook"
    }
}
