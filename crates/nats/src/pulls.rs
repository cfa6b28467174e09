//! Counts what a consumer has asked the server for. The main type is [`Pulls`].

use std::time::{Duration, Instant};

use crate::frame::{self, Message};

/// Two batches are asked for at a time, so that one is on its way while the other is used.
const BATCH: usize = 256;
const FIRST_MAX_BYTES: usize = 2 << 20;
const LAST_MAX_BYTES: usize = 128 << 20;
const EXPIRES: Duration = Duration::from_secs(2);
/// A pull that is not heard of for this long was lost, with its server or its connection.
const LOST_AFTER: Duration = Duration::from_secs(4);

/// The server's word that a pull has ended.
pub(super) struct Ended {
    pub(super) status: String,
    /// How many of its events were not sent, if the pull was accepted.
    unsent: Option<usize>,
}

impl Ended {
    pub(super) fn of(message: &Message<'_>) -> Option<Self> {
        let mut lines = message.head.split(|byte| *byte == b'\n');
        let unsent = lines.find_map(|line| {
            frame::number(line.strip_prefix(b"Nats-Pending-Messages:")?.trim_ascii())
        });
        Some(Self {
            status: message.status()?.to_owned(),
            unsent,
        })
    }

    /// Whether the consumer's own limits forbid our pulls.
    pub(super) fn is_over_a_limit(&self) -> bool {
        self.status.starts_with("409 Exceeded MaxRequest")
    }
}

/// The pulls that are outstanding.
pub(super) struct Pulls {
    awaited: usize,
    max_bytes: usize,
    heard: bool,
    quiet_since: Instant,
    /// Set by a refused pull, until the next tick.
    resting: bool,
}

impl Pulls {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            awaited: 0,
            max_bytes: FIRST_MAX_BYTES,
            heard: false,
            quiet_since: now,
            resting: false,
        }
    }

    /// The body of a pull, if one is due.
    pub(super) fn next(&mut self) -> Option<String> {
        if self.resting || self.awaited > BATCH {
            return None;
        }
        self.awaited += BATCH;
        self.heard = true;
        Some(format!(
            r#"{{"batch":{BATCH},"max_bytes":{},"expires":{}}}"#,
            self.max_bytes,
            EXPIRES.as_nanos()
        ))
    }

    pub(super) fn received(&mut self) {
        self.awaited = self.awaited.saturating_sub(1);
        self.heard = true;
    }

    pub(super) fn ended(&mut self, ended: &Ended) {
        self.heard = true;
        self.awaited = self.awaited.saturating_sub(ended.unsent.unwrap_or(BATCH));
        self.resting |= ended.unsent.is_none();
        if ended.unsent == Some(BATCH) && ended.status.contains("Exceeds MaxBytes") {
            self.max_bytes = (self.max_bytes * 2).min(LAST_MAX_BYTES);
        }
    }

    /// Gives up on lost pulls. Without a connection all are lost.
    pub(super) fn tick(&mut self, now: Instant, connected: bool) {
        self.resting = !connected;
        if std::mem::take(&mut self.heard) {
            self.quiet_since = now;
        }
        if !connected || now.duration_since(self.quiet_since) > LOST_AFTER {
            self.awaited = 0;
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

        pulls.ended(&Ended {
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
