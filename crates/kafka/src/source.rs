//! Yields a group member's events, and stays in the group whatever the pipeline does: [`source`].

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_relay::{Ack, Fetch, Incoming, Lane, LaneInfo, Source, Status};
use rdkafka::error::KafkaResult;
use tokio::sync::Notify;
use tokio::time::Sleep;

use crate::cause;
use crate::link::Link;
use crate::member::Member;
use crate::partition::Handle;
use crate::settings::KafkaSource;

/// How often finished offsets are stored and held partitions looked at.
const TICK: Duration = Duration::from_millis(50);

/// How long the consumer goes unpolled for want of room. A shorter squeeze pauses nothing, and so
/// throws away nothing that was fetched; a longer one must not look like a dead member.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

/// How long after a fatal error a new consumer is made.
const REJOIN_AFTER: Duration = Duration::from_secs(2);

/// Makes a Kafka source, which joins its group in the background.
pub fn source(config: &KafkaSource, status: Status) -> Result<impl Source + use<>, Fault> {
    let (config, link, wake) = (
        Arc::new(config.clone()),
        Arc::new(Link::new(status)),
        Arc::new(Notify::new()),
    );
    let member = Member::join(&config, &link, &wake).map_err(|cause| {
        Fault::error(format!(
            "the source `{}` cannot start: {cause}",
            link.name()
        ))
    })?;
    let now = Instant::now();
    let timer = Box::pin(tokio::time::sleep(TICK));
    Ok(Subscription {
        config,
        link,
        wake,
        member: Some(member),
        timer,
        tick_at: now,
        polled_at: now,
    })
}

struct Subscription {
    config: Arc<KafkaSource>,
    link: Arc<Link>,
    wake: Arc<Notify>,
    /// None between a fatal error and the next tick.
    member: Option<Member>,
    timer: Pin<Box<Sleep>>,
    tick_at: Instant,
    polled_at: Instant,
}

impl Subscription {
    fn try_fetch(&mut self, room: bool, fetch: &mut Fetch<Handle>) {
        let now = Instant::now();
        if now >= self.tick_at {
            self.tick(room, now);
        }
        if !room && now < self.polled_at + KEEP_ALIVE {
            return;
        }
        if room {
            self.polled_at = now;
        }
        self.with_member(|member| member.poll(room, fetch));
    }

    fn tick(&mut self, room: bool, now: Instant) {
        self.tick_at = now + TICK;
        let ticked = match &mut self.member {
            Some(member) => member.tick(room, now),
            None => Member::join(&self.config, &self.link, &self.wake)
                .map(|member| self.member = Some(member)),
        };
        match ticked {
            Ok(()) => self.timer.as_mut().reset(self.tick_at.into()),
            Err(cause) => self.start_over(cause),
        }
    }

    fn with_member<T>(&mut self, act: impl FnOnce(&mut Member) -> KafkaResult<T>) -> Option<T> {
        act(self.member.as_mut()?)
            .map_err(|error| self.start_over(cause(&error)))
            .ok()
    }

    fn start_over(&mut self, cause: String) {
        self.link.fail(cause);
        drop(self.member.take().map(Member::leave));
        self.tick_at = Instant::now() + REJOIN_AFTER;
        self.timer.as_mut().reset(self.tick_at.into());
    }
}

impl Source for Subscription {
    type Ack = Handle;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<Handle>) {
        loop {
            self.try_fetch(room, fetch);
            if !fetch.is_empty() {
                return;
            }
            tokio::select! {
                biased;
                () = self.wake.notified() => {}
                () = &mut self.timer => {}
            }
        }
    }

    fn describe(&self, lane: &Lane) -> LaneInfo {
        let name = String::from_utf8_lossy(lane).into_owned();
        let topic = name.rsplit_once('/').map(|(topic, _)| topic);
        LaneInfo {
            principal: topic
                .and_then(|topic| self.config.principal_of(topic))
                .map(Arc::from),
            position_prefix: name,
        }
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<Handle>>) {
        // Events from before a revocation say nothing about the partition as it is now.
        let is_current = returned.iter().any(|incoming| !incoming.ack.is_revoked());
        drop(returned);
        if is_current {
            self.with_member(|member| member.set_paused(lane, true));
        }
    }

    fn resume(&mut self, lane: &Lane) {
        self.with_member(|member| member.set_paused(lane, false));
    }

    fn lag(&self) -> u64 {
        self.member.as_ref().map_or(0, Member::lag)
    }

    async fn close(mut self) {
        if let Some(end_offsets) = self.member.take().map(Member::leave) {
            end_offsets.close().await;
        }
    }
}
