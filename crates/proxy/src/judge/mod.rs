//! Judges the events of one topic for one client, on one snapshot. The main type is [`Batch`].
//!
//! An event stays in its transport's buffer. It is copied only for a dead letter or a signature.

mod admission;
mod presentation;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use gts_gateway_engine::{Context, Reason, Rejection};
use gts_gateway_event::{Event, EventRef, Header};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Mode, Principal};
use gts_gateway_relay::dead_letter::DeadLetter;
use gts_gateway_state::{Active, MAX_FETCHES, TopicRule};

pub use self::admission::{Admission, Decision, Throttle};
pub use self::presentation::{Presentation, Shown};
use crate::Client;

/// A connection lets other tasks run after this long on its events.
const TIME_SLICE: Duration = Duration::from_millis(2);
/// The clock is read once for this many events.
const CLOCK_EVERY: usize = 16;

/// Where and when an event is stored, as far as that is known.
#[derive(Debug, Clone, Copy, Default)]
pub struct Stored {
    /// Its offset or sequence number. An event that is being written has none.
    pub offset: Option<i64>,
    /// The producer's time, in milliseconds since 1970.
    pub timestamp: Option<i64>,
}

/// What writing and reading have in common: who, where, and by which snapshot.
pub struct Batch<'a> {
    client: &'a Client,
    topic: Cow<'a, str>,
    partition: Option<i32>,
    active: Active,
    rule: Option<Arc<TopicRule>>,
    mode: Mode,
    /// For a client without a login it has no name and no role.
    principal: Principal,
    has_remote: bool,
    /// Types that the remote registry does not have.
    absent: Vec<IdBuf>,
    fetches: usize,
    events: usize,
    /// When it began, or last went on after a wait.
    resumed: Instant,
    /// Its own time up to then.
    took: Duration,
    letters: Vec<DeadLetter>,
    /// Whether a letter has waited for room in vain. The next ones do not wait.
    has_dropped_letter: bool,
}

impl<'a> Batch<'a> {
    fn new(client: &'a Client, topic: &'a str, partition: Option<i32>) -> Self {
        let (proxy, active) = (&client.proxy, client.proxy.state.active());
        let policies = active.snapshot().policies();
        let principal = client.principal().unwrap_or_else(|| policies.principal(""));
        Self {
            client,
            topic: topic.into(),
            partition,
            rule: active.topic(&proxy.name, topic).cloned(),
            mode: active.settings(&proxy.name).mode,
            principal: policies.renewed(&principal).unwrap_or(principal),
            active,
            has_remote: proxy.state.has_remote(),
            absent: Vec::new(),
            fetches: 0,
            events: 0,
            resumed: Instant::now(),
            took: Duration::ZERO,
            letters: Vec::new(),
            has_dropped_letter: false,
        }
    }

    /// Goes on with the events of another topic. A reply has no topic's rule.
    #[inline]
    fn move_to(&mut self, topic: &str, is_reply: bool) {
        if self.topic != topic {
            topic.clone_into(self.topic.to_mut());
            let rule = self.active.topic(&self.client.proxy.name, topic);
            self.rule = rule.filter(|_| !is_reply).cloned();
        }
    }

    /// Whether it only reports. The caller then changes nothing that a reader gets.
    pub fn is_shadow(&self) -> bool {
        self.mode == Mode::Shadow
    }

    #[inline]
    fn context(&self) -> Context<'_> {
        Context {
            mode: self.mode,
            default_type: self.rule.as_ref().and_then(|it| it.default_type.as_ref()),
            topic: Some(&self.topic),
            absent: &self.absent,
            ..Context::default()
        }
    }

    /// Counts an event that has its verdict.
    #[inline]
    fn count(&mut self) {
        (self.events, self.fetches) = (self.events + 1, 0);
    }

    /// Whether to call [`Batch::pause`] before the next event.
    #[inline]
    pub fn needs_pause(&self) -> bool {
        !self.letters.is_empty() || (self.events % CLOCK_EVERY == CLOCK_EVERY - 1 && self.is_late())
    }

    fn is_late(&self) -> bool {
        Duration::from_nanos(self.client.busy.load(Relaxed)) + self.resumed.elapsed() > TIME_SLICE
    }

    /// Hands over the dead letters, and lets other tasks run if it is their turn.
    pub async fn pause(&mut self) {
        let (now, client) = (Instant::now(), self.client);
        let lap = now - std::mem::replace(&mut self.resumed, now);
        self.took += lap;
        let busy = client.busy.fetch_add(lap.as_nanos() as u64, Relaxed);
        let is_late = Duration::from_nanos(busy) + lap > TIME_SLICE;
        if is_late || !self.letters.is_empty() {
            // Boxed, so that the rare path does not make every connection's future large.
            Box::pin(self.send_letters()).await;
            if is_late {
                client.busy.store(0, Relaxed);
                tokio::task::yield_now().await;
            }
            self.resumed = Instant::now();
        }
    }

    async fn send_letters(&mut self) {
        let proxy = &self.client.proxy;
        let Some(queue) = &proxy.letters else { return };
        for letter in std::mem::take(&mut self.letters) {
            if !queue.push(letter, !self.has_dropped_letter).await {
                self.has_dropped_letter = true;
                proxy.metrics.dropped_letters.inc();
                if proxy.is_news("dropped letter") {
                    let name = proxy.name();
                    tracing::error!(name, "dropping dead letters; their sink is down or behind");
                }
            }
        }
    }

    /// Asks the remote registry for a type, and goes on with the snapshot that has it. The event
    /// must then be judged again. An error is an outage.
    pub async fn fetch(&mut self, id: IdBuf) -> Result<(), String> {
        let proxy = &self.client.proxy;
        self.fetches += 1;
        if self.fetches > MAX_FETCHES {
            return Err(format!(
                "`{id}` is still not at hand after {MAX_FETCHES} fetches"
            ));
        }
        self.pause().await;
        let fetched = Box::pin(proxy.decider.fetch(id)).await;
        self.resumed = Instant::now();
        // The list is searched for each event, and a client can invent types.
        if self.absent.len() >= 2 * MAX_FETCHES {
            self.absent.drain(..MAX_FETCHES);
        }
        self.absent.extend(fetched?);
        self.active = proxy.state.active();
        let policies = self.active.snapshot().policies();
        if let Some(renewed) = policies.renewed(&self.principal) {
            self.principal = renewed;
        }
        Ok(())
    }

    /// `topic/partition/offset`, as far as those are known.
    fn position(&self, offset: Option<i64>) -> String {
        let numbers = [self.partition.map(i64::from), offset]
            .into_iter()
            .flatten();
        numbers.fold(self.topic.to_string(), |text, it| format!("{text}/{it}"))
    }

    /// A dead letter about an event, if letters are kept.
    fn letter(&self, event: EventRef<'_>, stored: Stored, reason: Reason) -> Option<DeadLetter> {
        let proxy = &self.client.proxy;
        proxy.letters.as_ref()?;
        let mut position = self.position(stored.offset);
        if stored.offset.is_none() {
            // A sink drops a letter with the position of an earlier one.
            position = format!("{position}/{}", uuid::Uuid::new_v4().simple());
        }
        Some(DeadLetter {
            event: copy(event, stored),
            reason: reason.as_str().to_owned(),
            detail: String::new(),
            source: proxy.name.clone(),
            position,
            time: SystemTime::now(),
            principal: Some(self.principal.name().to_owned()),
            claims: self.principal.claims(),
            route: None,
            type_id: None,
            topic: Some(self.topic.to_string()),
        })
    }
}

/// An event that does not keep its transport's buffer alive.
fn copy(event: EventRef<'_>, stored: Stored) -> Event {
    let own = Bytes::copy_from_slice;
    let header = |it: &Header| Header::nullable(own(&it.name), it.value.as_deref().map(own));
    Event {
        body: event.body.map(own),
        key: event.key.map(own),
        headers: event.headers.iter().map(header).collect(),
        timestamp: stored.timestamp,
        transport_error: None,
    }
}

/// Whether a message is no event at all, as most replies to requests are not.
fn names_no_type(rejection: &Rejection, event: EventRef<'_>) -> bool {
    matches!(rejection.reason, Reason::MissingId | Reason::Malformed)
        && rejection.type_id.is_none()
        && !event.headers.iter().any(|it| it.is("gts-type"))
}
