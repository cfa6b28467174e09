//! Keeps a batch from overtaking one that the proxy refused. The main type is [`Sequences`].
//!
//! A broker takes any first sequence from a producer that it does not know. If the proxy answered
//! batch one and forwarded batch two, the producer would take both as written.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Write;
use crate::records::Producer;

/// Batches that were in flight behind a refusal have long arrived by then. The producer may have
/// gone on through another replica of the proxy, and must not be held up when it comes back.
const FORGET_AFTER: Duration = Duration::from_secs(60);
const MAX_REFUSALS: usize = 20_000;
/// No broker has a topic with a longer name.
const MAX_TOPIC_BYTES: usize = 249;

/// The unsettled refusals of one principal's idempotent producers, on all its connections.
#[derive(Debug, Default)]
pub struct Sequences(HashMap<Key, (Producer, Instant)>);

/// A producer's id, a topic and a partition.
type Key = (i64, String, i32);

fn key(write: &Write, producer: Producer) -> Key {
    (producer.id, write.topic().to_owned(), write.partition)
}

impl Sequences {
    /// Whether a batch may be judged. A later one may not, until the refused sequence comes again,
    /// or sequence 0 of a newer epoch.
    pub(super) fn lets_pass(&mut self, write: &Write, now: Instant) -> bool {
        let Some(producer) = write.producer.filter(|_| !self.0.is_empty()) else {
            return true;
        };
        let key = key(write, producer);
        let Some((refused, since)) = self.0.get(&key) else {
            return true;
        };
        let starts_anew = producer.epoch > refused.epoch && producer.sequence == 0;
        if producer == *refused || starts_anew || now >= *since + FORGET_AFTER {
            self.0.remove(&key);
            return true;
        }
        // Sequences wrap after 31 bits. An earlier batch comes again if the broker has failed it.
        let ahead = producer.sequence.wrapping_sub(refused.sequence) & i32::MAX;
        producer.epoch < refused.epoch || (producer.epoch == refused.epoch && ahead > i32::MAX / 2)
    }

    /// False if there is no room.
    pub(super) fn note_refusal(&mut self, write: &Write, now: Instant) -> bool {
        let is_possible = |_: &Producer| write.topic().len() <= MAX_TOPIC_BYTES;
        let Some(producer) = write.producer.filter(is_possible) else {
            return true;
        };
        if self.0.len() >= MAX_REFUSALS {
            self.forget_old(now);
        }
        if self.0.len() >= MAX_REFUSALS {
            return false;
        }
        self.0.insert(key(write, producer), (producer, now));
        true
    }

    /// Drops what has run out, and returns whether anything is left.
    pub fn forget_old(&mut self, now: Instant) -> bool {
        self.0.retain(|_, (_, since)| now < *since + FORGET_AFTER);
        !self.0.is_empty()
    }
}
