//! Tracks a consumer's outstanding pull requests. The main type is [`Pulls`].

use std::time::{Duration, Instant};

use gts_gateway_nats_protocol::frame::{self, Message};
use serde::Deserialize;
use serde_json::json;

/// The events in one pull. Two pulls are outstanding, so one is in transit while the other is used.
const BATCH: usize = 256;
const FIRST_MAX_BYTES: usize = 2 << 20;
const LAST_MAX_BYTES: usize = 128 << 20;
const EXPIRES: Duration = Duration::from_secs(2);
/// After this long without any message, the pulls count as lost with their server or connection.
const LOST_AFTER: Duration = Duration::from_secs(4);

/// What a consumer's configuration demands of a pull.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct PullLimits {
    max_batch: Option<usize>,
    max_bytes: Option<usize>,
    /// In nanoseconds.
    max_expires: Option<usize>,
    priority_groups: Vec<String>,
}

/// `wanted`, or `limit` if that is lower. The server takes zero for no limit.
fn within(wanted: usize, limit: Option<usize>) -> usize {
    wanted.min(limit.filter(|limit| *limit > 0).unwrap_or(wanted))
}

/// The status message that ends a pull.
pub(super) struct PullEnd {
    pub(super) status: String,
    /// How many of its events were not sent, if the pull was accepted.
    unsent: Option<usize>,
}

impl PullEnd {
    pub(super) fn parse(message: &Message<'_>) -> Option<Self> {
        let mut lines = message.head.split(|byte| *byte == b'\n');
        let unsent = lines.find_map(|line| {
            frame::parse_number(line.strip_prefix(b"Nats-Pending-Messages:")?.trim_ascii())
        });
        Some(Self {
            status: message.status()?.to_owned(),
            unsent,
        })
    }

    /// Whether the pull ended at its own limit of events or bytes, so that more may be waiting.
    pub(super) fn is_full(&self) -> bool {
        self.status.contains("Exceeds MaxBytes") || self.status.contains("Batch Completed")
    }

    /// Whether the server will not serve such a pull.
    pub(super) fn is_refusal(&self) -> bool {
        ["400", "423", "409 Exceeded Max"]
            .iter()
            .any(|start| self.status.starts_with(start))
    }
}

/// The pulls that are outstanding.
pub(super) struct Pulls {
    /// How many events were requested and have not arrived.
    outstanding: usize,
    max_bytes: usize,
    pub(super) limits: PullLimits,
    /// The next event is over the consumer's `max_bytes`, which binds only pulls that state a size.
    is_next_oversized: bool,
    /// Whether anything was sent or received since the last tick.
    was_active: bool,
    quiet_since: Instant,
    /// A refused pull sets this. No pull is sent until the next tick.
    is_backing_off: bool,
}

impl Pulls {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            outstanding: 0,
            max_bytes: FIRST_MAX_BYTES,
            limits: PullLimits::default(),
            is_next_oversized: false,
            was_active: false,
            quiet_since: now,
            is_backing_off: false,
        }
    }

    /// The body of a pull, if one is due.
    pub(super) fn next(&mut self) -> Option<String> {
        if self.is_backing_off || self.outstanding > self.batch() {
            return None;
        }
        self.was_active = true;
        Some(self.body(true))
    }

    /// Forgets all pulls, and returns the body of one that ends as soon as no event is ready.
    pub(super) fn restart_without_waiting(&mut self) -> String {
        self.outstanding = 0;
        self.body(false)
    }

    fn batch(&self) -> usize {
        within(BATCH, self.limits.max_batch)
    }

    fn body(&mut self, waits: bool) -> String {
        let (batch, max_bytes) = if std::mem::take(&mut self.is_next_oversized) {
            (1, 0)
        } else {
            (self.batch(), within(self.max_bytes, self.limits.max_bytes))
        };
        self.outstanding += batch;
        let expires = within(EXPIRES.as_nanos() as usize, self.limits.max_expires);
        json!({
            "batch": batch,
            "max_bytes": max_bytes,
            "expires": if waits { expires } else { 0 },
            "no_wait": !waits,
            "group": self.limits.priority_groups.first().map_or("", String::as_str),
        })
        .to_string()
    }

    pub(super) fn is_outstanding(&self) -> bool {
        self.outstanding > 0
    }

    pub(super) fn received(&mut self) {
        self.outstanding = self.outstanding.saturating_sub(1);
        self.was_active = true;
    }

    pub(super) fn ended(&mut self, ended: &PullEnd) {
        self.was_active = true;
        self.outstanding = self
            .outstanding
            .saturating_sub(ended.unsent.unwrap_or(self.batch()));
        self.is_backing_off |= ended.unsent.is_none();
        if ended.unsent == Some(self.batch()) && ended.status.contains("Exceeds MaxBytes") {
            self.is_next_oversized = within(self.max_bytes, self.limits.max_bytes) < self.max_bytes;
            self.max_bytes = (self.max_bytes * 2).min(LAST_MAX_BYTES);
        }
    }

    /// Gives up on lost pulls. Without a connection all are lost.
    pub(super) fn tick(&mut self, now: Instant, connected: bool) {
        self.is_backing_off = !connected;
        if std::mem::take(&mut self.was_active) {
            self.quiet_since = now;
        }
        if !connected || now.duration_since(self.quiet_since) > LOST_AFTER {
            self.outstanding = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn due(pulls: &mut Pulls) -> usize {
        std::iter::from_fn(|| pulls.next()).count()
    }

    #[test]
    fn a_pull_is_replaced_when_it_is_used_up_refused_or_lost() {
        let start = Instant::now();
        let mut pulls = Pulls::new(start);
        assert_eq!(due(&mut pulls), 2);
        (0..BATCH).for_each(|_| pulls.received());
        assert_eq!(due(&mut pulls), 1);

        pulls.ended(&PullEnd {
            status: "503".to_owned(),
            unsent: None,
        });
        assert_eq!(due(&mut pulls), 0);
        pulls.tick(start, true);
        assert_eq!(due(&mut pulls), 1);

        pulls.tick(start, true);
        pulls.tick(start + LOST_AFTER * 2, true);
        assert_eq!(due(&mut pulls), 2);
    }
}
