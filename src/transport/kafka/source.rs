//! Yields a group member's events, and stays in the group whatever the pipeline does: [`source`].

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::error::KafkaResult;
use tokio::sync::Notify;
use tokio::time::Sleep;

use super::cause;
use super::link::Link;
use super::member::Member;
use super::partition::Handle;
use crate::config::kafka::KafkaSource;
use crate::fault::Fault;
use crate::transport::{Ack, Incoming, Lane, Source, Status};

/// How often finished offsets are stored and held partitions looked at.
const TICK: Duration = Duration::from_millis(50);

/// How long the consumer goes unpolled for want of room. A shorter squeeze pauses nothing, and so
/// throws away nothing that was fetched; a longer one must not look like a dead member.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

/// How long after a fatal error a new consumer is made.
const REJOIN_AFTER: Duration = Duration::from_secs(2);

/// Makes a Kafka source, which joins its group in the background.
pub(crate) fn source(config: &KafkaSource, status: Status) -> Result<impl Source + use<>, Fault> {
    let (config, link, bell) = (
        Arc::new(config.clone()),
        Arc::new(Link::new(status)),
        Arc::new(Notify::new()),
    );
    let member = Member::join(&config, &link, &bell).map_err(|cause| {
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
        bell,
        member: Some(member),
        timer,
        tend_at: now,
        polled_at: now,
    })
}

struct Subscription {
    config: Arc<KafkaSource>,
    link: Arc<Link>,
    bell: Arc<Notify>,
    /// None between a fatal error and the next tick.
    member: Option<Member>,
    timer: Pin<Box<Sleep>>,
    tend_at: Instant,
    polled_at: Instant,
}

impl Subscription {
    fn try_next(&mut self, room: bool) -> Option<Incoming<Handle>> {
        let now = Instant::now();
        if now >= self.tend_at {
            self.tend(room, now);
        }
        if !room && now < self.polled_at + KEEP_ALIVE {
            return None;
        }
        if room {
            self.polled_at = now;
        }
        self.with_member(|member| member.poll(room))?
    }

    fn tend(&mut self, room: bool, now: Instant) {
        self.tend_at = now + TICK;
        let tended = match &mut self.member {
            Some(member) => member.tend(room, now),
            None => Member::join(&self.config, &self.link, &self.bell)
                .map(|member| self.member = Some(member)),
        };
        match tended {
            Ok(()) => self.timer.as_mut().reset(self.tend_at.into()),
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
        self.tend_at = Instant::now() + REJOIN_AFTER;
        self.timer.as_mut().reset(self.tend_at.into());
    }
}

impl Source for Subscription {
    type Ack = Handle;

    async fn next(&mut self, room: bool) -> Incoming<Handle> {
        loop {
            if let Some(incoming) = self.try_next(room) {
                return incoming;
            }
            tokio::select! {
                biased;
                () = self.bell.notified() => {}
                () = &mut self.timer => {}
            }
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
        if let Some(watch) = self.member.take().map(Member::leave) {
            watch.close().await;
        }
    }
}
