//! Hides the gaps that withheld deliveries leave. The main type is [`Progress`].

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;

use crate::Delivered;

/// The most withheld deliveries of one consumer that wait for their ack.
const MAX_UNSETTLED: usize = 1 << 16;
/// The bounds of the time between two reports that change nothing.
const MIN_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(2);

/// How a withheld delivery is settled.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Acks {
    /// The consumer takes no acks. Its later deliveries are renumbered.
    None,
    /// It is acknowledged at once.
    Each,
    /// An ack settles all earlier messages too, so it waits until none of those is open.
    All,
    /// It is left to the server: an ack would delete it from a work queue, or the policy is not known.
    #[default]
    Never,
}

/// What one connection has seen of a consumer's deliveries.
#[derive(Debug, Default)]
pub(super) struct Progress {
    /// The server's number for the last delivery, and the client's for the last that it got.
    last_seen: u64,
    last_shown: u64,
    /// By how much the client's numbers are lower.
    pub(super) shift: u64,
    /// When the client last got anything from a push consumer.
    pub(super) shown_at: Duration,
    /// The highest stream sequence that the client got, and the highest that is acknowledged.
    highest_shown: u64,
    floor: u64,
    /// The withheld deliveries under [`Acks::All`], by stream sequence: their number, and their
    /// ack subject.
    unsettled: BTreeMap<u64, (u64, Box<[u8]>)>,
    /// What the server last said: it had made this many deliveries, of which so many were open.
    report: Option<(u64, u64)>,
    /// Whether something has happened that makes a new report worth asking for.
    pub(super) has_news: bool,
    /// When the report that is awaited was asked for.
    pub(super) asked_at: Option<Duration>,
    /// When the last report came, and how long to wait for the next if nothing happens.
    pub(super) reported_at: Duration,
    pub(super) pause: Duration,
}

impl Progress {
    /// Whether the consumer counts anew. The same number again is a copy for a second subscription.
    #[inline]
    pub(super) fn is_restarted(&self, delivered: &Delivered<'_>) -> bool {
        delivered.sequence < self.last_seen || (delivered.sequence, self.last_seen) == (1, 1)
    }

    /// Notes a delivery that the client gets, and returns the client's number for it.
    #[inline]
    pub(super) fn shown(&mut self, delivered: &Delivered<'_>) -> u64 {
        self.last_seen = delivered.sequence;
        self.last_shown = delivered.sequence.saturating_sub(self.shift);
        self.highest_shown = self.highest_shown.max(delivered.stream_sequence);
        // A redelivery can be shown, after a reload.
        self.unsettled.remove(&delivered.stream_sequence);
        self.last_shown
    }

    pub(super) fn withheld(&mut self, delivered: &Delivered<'_>, ack: &[u8], acks: Acks) {
        if self.last_seen == delivered.sequence {
            return;
        } else if self.last_seen + 1 != delivered.sequence {
            self.last_shown = delivered.sequence.saturating_sub(self.shift + 1);
        }
        self.last_seen = delivered.sequence;
        if acks == Acks::None {
            self.shift += 1;
        } else if acks == Acks::All && self.unsettled.len() < MAX_UNSETTLED {
            let entry = self.unsettled.entry(delivered.stream_sequence);
            entry.or_insert_with(|| (delivered.sequence, ack.into()));
            self.has_news |= self.is_up_to_date();
        }
    }

    /// The client's number for the last delivery, where a heartbeat has the server's.
    pub(super) fn last_for_client(&self, last: u64) -> u64 {
        if last == self.last_seen {
            self.last_shown
        } else {
            last.saturating_sub(self.shift)
        }
    }

    /// Notes that this message and all before it are acknowledged.
    pub(super) fn acknowledged(&mut self, stream_sequence: u64) {
        self.floor = self.floor.max(stream_sequence);
        while let Some(first) = self
            .unsettled
            .first_entry()
            .filter(|it| *it.key() <= self.floor)
        {
            first.remove();
        }
        self.has_news |= self.is_up_to_date();
        self.pause = Duration::ZERO;
    }

    pub(super) fn has_unsettled(&self) -> bool {
        !self.unsettled.is_empty()
    }

    /// Whether the client has acknowledged all that it got.
    pub(super) fn is_up_to_date(&self) -> bool {
        self.highest_shown <= self.floor
    }

    /// Takes the consumer's `CONSUMER.INFO`.
    pub(super) fn report(&mut self, info: &Value, now: Duration) {
        let number = |pointer| info.pointer(pointer).and_then(Value::as_u64);
        let (has_news, pause) = (self.has_news, self.pause);
        self.acknowledged(number("/ack_floor/stream_seq").unwrap_or(0));
        self.report = number("/delivered/consumer_seq").zip(number("/num_ack_pending"));
        (self.asked_at, self.has_news) = (None, has_news);
        (self.reported_at, self.pause) = (now, (pause * 2).clamp(MIN_PAUSE, MAX_PAUSE));
    }

    /// The subject to acknowledge, once every delivery that the report calls open is a withheld one.
    /// Deliveries to other connections, and to this client before it reconnected, are so left open.
    pub(super) fn settle(&mut self) -> Option<Box<[u8]>> {
        let (made, open) = self.report?;
        let reported = || {
            self.unsettled
                .iter()
                .filter(|(_, (sequence, _))| *sequence <= made)
        };
        if reported().count() as u64 != open || !self.is_up_to_date() {
            // The rest of the reported deliveries may be on their way.
            self.report.take_if(|_| self.last_seen >= made);
            return None;
        }
        let last = reported()
            .next_back()
            .map(|(sequence, (_, ack))| (*sequence, ack.clone()));
        self.report = None;
        let (stream_sequence, ack) = last?;
        self.acknowledged(stream_sequence);
        Some(ack)
    }
}
