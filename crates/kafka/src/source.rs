//! Fetches events as a group member, and keeps polling while the pipeline is full. The main function is [`source`].

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_relay::{Ack, Fetch, Incoming, Lane, LaneInfo, Source, Status};
use tokio::sync::Notify;
use tokio::time::Sleep;

use crate::cause;
use crate::connection::Connection;
use crate::member::Member;
use crate::partition::RecordAck;
use crate::record::SizeLimit;
use crate::settings::KafkaSource;

/// How often finished offsets are stored and throttled partitions are resumed.
const TICK: Duration = Duration::from_millis(50);

/// How long the consumer is not polled while there is no room. A shorter wait pauses nothing, so it
/// discards no fetched record. In a longer one the consumer must poll, or the group evicts it.
const KEEP_ALIVE: Duration = Duration::from_millis(500);

/// How long after a fatal error a new consumer is made.
const REJOIN_AFTER: Duration = Duration::from_secs(2);

/// Creates a Kafka source, which joins its group in the background.
///
/// `max_bytes` returns the current `events.max_bytes`. It is called only for very large records.
pub fn source(
    config: &KafkaSource,
    max_bytes: Box<dyn Fn() -> usize + Send>,
    status: Status,
) -> Result<impl Source + use<>, Fault> {
    let (config, connection, wake) = (
        Arc::new(config.clone()),
        Arc::new(Connection::new(status)),
        Arc::new(Notify::new()),
    );
    let member = Member::join(&config, &connection, &wake).map_err(|cause| {
        Fault::error(format!(
            "the source `{}` cannot start: {cause}",
            connection.name()
        ))
    })?;
    let now = Instant::now();
    let timer = Box::pin(tokio::time::sleep(TICK));
    Ok(KafkaConsumer {
        config,
        connection,
        wake,
        limit: SizeLimit::new(max_bytes),
        member: Some(member),
        timer,
        tick_at: now,
        polled_at: now,
    })
}

struct KafkaConsumer {
    config: Arc<KafkaSource>,
    connection: Arc<Connection>,
    wake: Arc<Notify>,
    limit: SizeLimit,
    /// None between a fatal error and the next tick.
    member: Option<Member>,
    timer: Pin<Box<Sleep>>,
    tick_at: Instant,
    polled_at: Instant,
}

impl KafkaConsumer {
    fn try_fetch(&mut self, room: bool, fetch: &mut Fetch<RecordAck>) {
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
        if let Some(member) = &mut self.member
            && let Err(error) = member.poll(room, &self.limit, fetch)
        {
            self.schedule_rejoin(cause(&error));
        }
    }

    fn tick(&mut self, room: bool, now: Instant) {
        self.tick_at = now + TICK;
        let ticked = match &mut self.member {
            Some(member) => member.tick(room, now),
            None => Member::join(&self.config, &self.connection, &self.wake)
                .map(|member| self.member = Some(member)),
        };
        match ticked {
            Ok(()) => self.timer.as_mut().reset(self.tick_at.into()),
            Err(cause) => self.schedule_rejoin(cause),
        }
    }

    fn set_paused(&mut self, lane: &Lane, is_paused: bool) {
        if let Some(member) = &mut self.member
            && let Err(error) = member.set_paused(lane, is_paused)
        {
            self.schedule_rejoin(cause(&error));
        }
    }

    fn schedule_rejoin(&mut self, cause: String) {
        self.connection.fail(cause);
        drop(self.member.take().map(Member::leave));
        self.tick_at = Instant::now() + REJOIN_AFTER;
        self.timer.as_mut().reset(self.tick_at.into());
    }
}

impl Source for KafkaConsumer {
    type Ack = RecordAck;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<RecordAck>) {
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
        let (topic, partition) = name.rsplit_once('/').unzip();
        LaneInfo {
            partition: partition.and_then(|number| number.parse().ok()),
            principal: topic
                .and_then(|topic| self.config.principal_of(topic))
                .map(Arc::from),
            topic: topic.map(Arc::from),
            position_prefix: name,
        }
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<RecordAck>>) {
        // Events from before a revocation say nothing about the partition as it is now.
        let is_current = returned.iter().any(|incoming| !incoming.ack.is_revoked());
        drop(returned);
        if is_current {
            self.set_paused(lane, true);
        }
    }

    fn resume(&mut self, lane: &Lane) {
        self.set_paused(lane, false);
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
