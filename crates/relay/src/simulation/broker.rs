//! A broker in memory that behaves like Kafka. The main type is [`Broker`].
//!
//! Each lane has a cursor. A dropped handle rewinds it, and voids the lane's later handles.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_event::Event;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::sink::Stores;
use super::state::Kind;
use crate::{Ack, Fetch, Incoming, Lane, LaneInfo, Position, Receipt, Source};

/// One event in the broker. Its index is its number.
pub(super) struct Record {
    pub(super) lane: String,
    pub(super) kind: Kind,
    pub(super) body: Bytes,
    pub(super) is_acked: bool,
    /// Counts its deliveries. Only the handle of the last one is valid.
    delivery: u32,
    is_out: bool,
}

#[derive(Default)]
struct Partition {
    records: Vec<usize>,
    cursor: usize,
    is_paused: bool,
}

#[derive(Default)]
pub(super) struct Log {
    pub(super) records: Vec<Record>,
    partitions: BTreeMap<String, Partition>,
    /// The bytes of the events whose handles exist, and the most that there ever were.
    out_bytes: usize,
    pub(super) most_out_bytes: usize,
    pub(super) pauses: usize,
    /// The events that were acknowledged before they were safe.
    pub(super) acked_early: Vec<usize>,
    /// Makes the next `describe` panic.
    pub(super) is_broken: bool,
}

/// Clones share the log. A lane is named `PRINCIPAL.NAME`.
#[derive(Clone)]
pub(super) struct Broker {
    pub(super) log: Arc<Mutex<Log>>,
    changed: Arc<Notify>,
    stores: Stores,
}

impl Broker {
    pub(super) fn new(stores: &Stores) -> Self {
        Self {
            log: Arc::default(),
            changed: Arc::default(),
            stores: stores.clone(),
        }
    }

    pub(super) fn publish(&self, lane: &str, kind: Kind, padding: usize) -> usize {
        let mut log = self.log.lock();
        let n = log.records.len();
        let body = kind.body(n, padding).into();
        log.records.push(Record {
            lane: lane.to_owned(),
            kind,
            body,
            is_acked: false,
            delivery: 0,
            is_out: false,
        });
        log.partitions
            .entry(lane.to_owned())
            .or_default()
            .records
            .push(n);
        if kind == Kind::Refused {
            self.stores.lock().refused.insert(n);
        }
        self.changed.notify_one();
        n
    }

    /// Takes a lane away and gives it back, as a rebalance does.
    pub(super) fn revoke(&self, lane: &str) {
        let mut log = self.log.lock();
        log.rewind(lane, 0);
        log.partitions.entry(lane.to_owned()).or_default().is_paused = false;
        self.changed.notify_one();
    }

    /// Starts a new consumer, which gets every event that is not acknowledged.
    pub(super) fn connect(&self) -> Self {
        let lanes: Vec<_> = self.log.lock().partitions.keys().cloned().collect();
        lanes.iter().for_each(|lane| self.revoke(lane));
        self.clone()
    }

    pub(super) fn unacked(&self) -> usize {
        self.log
            .lock()
            .records
            .iter()
            .filter(|record| !record.is_acked)
            .count()
    }

    /// Adds the oldest events of all lanes that are not paused, as a stream would.
    fn fill(&self, fetch: &mut Fetch<Handle>) {
        let log = &mut *self.log.lock();
        let mut heads = BTreeMap::new();
        for partition in log
            .partitions
            .values_mut()
            .filter(|partition| !partition.is_paused)
        {
            heads.extend(
                partition
                    .records
                    .get(partition.cursor)
                    .copied()
                    .map(|n| (n, partition)),
            );
        }
        while !fetch.is_full()
            && let Some((n, partition)) = heads.pop_first()
        {
            partition.cursor += 1;
            heads.extend(
                partition
                    .records
                    .get(partition.cursor)
                    .copied()
                    .map(|n| (n, partition)),
            );
            let record = &mut log.records[n];
            if !record.is_acked {
                (record.delivery, record.is_out) = (record.delivery + 1, true);
                log.out_bytes += record.body.len();
                let handle = Handle {
                    broker: self.clone(),
                    n,
                    delivery: record.delivery,
                };
                let position = Position {
                    offset: n as u64,
                    time: None,
                };
                fetch.push(
                    record.lane.as_bytes(),
                    Incoming::new(Event::new(record.body.clone()), position, handle),
                );
            }
        }
        log.most_out_bytes = log.most_out_bytes.max(log.out_bytes);
    }
}

impl Log {
    /// Reads a lane again from event `n`.
    fn rewind(&mut self, lane: &str, n: usize) {
        let Some(partition) = self.partitions.get_mut(lane) else {
            return;
        };
        let index = partition
            .records
            .partition_point(|earlier| *earlier < n)
            .min(partition.cursor);
        for later in &partition.records[index..partition.cursor] {
            self.records[*later].is_out = false;
        }
        partition.cursor = index;
    }

    fn is_valid(&self, handle: &Handle) -> bool {
        let record = &self.records[handle.n];
        record.is_out && record.delivery == handle.delivery
    }
}

impl Source for Broker {
    type Ack = Handle;

    async fn fetch(&mut self, room: bool, fetch: &mut Fetch<Handle>) {
        if !room {
            return std::future::pending().await;
        }
        self.fill(fetch);
        while fetch.is_empty() {
            self.changed.notified().await;
            self.fill(fetch);
        }
    }

    fn describe(&self, lane: &Lane) -> LaneInfo {
        assert!(!self.log.lock().is_broken, "the source is broken");
        let name = std::str::from_utf8(lane).unwrap();
        LaneInfo {
            principal: name.split('.').next().map(Arc::from),
            position_prefix: "log".to_owned(),
            topic: None,
            partition: None,
        }
    }

    fn pause(&mut self, lane: &Lane, returned: Vec<Incoming<Handle>>) {
        assert!(!returned.is_empty() && returned.is_sorted_by_key(|incoming| incoming.ack.n));
        drop(returned);
        let mut log = self.log.lock();
        log.pauses += 1;
        log.partitions
            .get_mut(std::str::from_utf8(lane).unwrap())
            .unwrap()
            .is_paused = true;
    }

    fn resume(&mut self, lane: &Lane) {
        self.log
            .lock()
            .partitions
            .get_mut(std::str::from_utf8(lane).unwrap())
            .unwrap()
            .is_paused = false;
    }

    fn lag(&self) -> u64 {
        0
    }

    async fn close(self) {
        assert_eq!(self.log.lock().out_bytes, 0, "a handle outlived the drain");
    }
}

pub(super) struct Handle {
    broker: Broker,
    n: usize,
    delivery: u32,
}

impl Ack for Handle {
    fn ack_all(finished: impl Iterator<Item = (Self, Receipt)>) {
        for (handle, _) in finished {
            let mut log = handle.broker.log.lock();
            if !handle
                .broker
                .stores
                .lock()
                .is_safe(handle.n, log.records[handle.n].kind)
            {
                log.acked_early.push(handle.n);
            }
            if log.is_valid(&handle) {
                let record = &mut log.records[handle.n];
                (record.is_acked, record.is_out) = (true, false);
            }
        }
    }

    fn is_revoked(&self) -> bool {
        !self.broker.log.lock().is_valid(self)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut log = self.broker.log.lock();
        log.out_bytes -= log.records[self.n].body.len();
        if log.is_valid(self) {
            let lane = log.records[self.n].lane.clone();
            log.rewind(&lane, self.n);
            self.broker.changed.notify_one();
        }
    }
}
