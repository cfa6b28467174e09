//! The metrics of one proxy. Main type: [`ProxyMetrics`].

use std::sync::Arc;

use gts_gateway_engine::Reason;
use prometheus::{IntCounter, IntGauge};

use crate::families::Families;
use crate::{Observers, SourceMetrics};

/// What a reader got of an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presented {
    /// The bytes that were written.
    Passed,
    /// Another version of it.
    Cast,
    /// It has masked values, and may be cast too.
    Masked,
    /// Nothing, by the reader's rules.
    Withheld,
    /// Nothing, as it has no type or cannot be parsed.
    Unreadable,
    /// Nothing, as it cannot be cast or masked.
    Failed,
}

impl Presented {
    /// The label of each, in order.
    pub const LABELS: [&str; 6] = [
        "passed",
        "cast",
        "masked",
        "withheld",
        "unreadable",
        "failed",
    ];
}

/// Why a proxy refused something other than an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cause {
    /// A credential is missing, wrong, revoked or expired.
    Login,
    /// A group is not the principal's own.
    Group,
    /// A transactional id is not the principal's own.
    TransactionalId,
    /// The principal may not create or use a topic.
    Topic,
    /// The request needs `admin`.
    Admin,
    /// A member of the group has other rights.
    UnequalMembers,
    /// A request is malformed, too large or not offered.
    BadRequest,
    /// A batch is damaged, too large or in an old format.
    BadBatch,
    /// The client sends or reads too slowly.
    SlowClient,
    /// The connection made room for a new one.
    ConnectionLimit,
}

impl Cause {
    const LABELS: [&str; 10] = [
        "login",
        "group",
        "transactional_id",
        "topic",
        "admin",
        "unequal_members",
        "bad_request",
        "bad_batch",
        "slow_client",
        "connection_limit",
    ];

    /// Its name in metrics and logs.
    pub fn as_str(self) -> &'static str {
        Self::LABELS.get(self as usize).unwrap_or(&"")
    }
}

/// The handles of one proxy.
pub struct ProxyMetrics {
    /// Counts what producers write, as for a source.
    pub source: SourceMetrics,
    /// Its open client connections.
    pub connections: IntGauge,
    /// The bytes of the requests and responses that it holds.
    pub buffered_bytes: IntGauge,
    /// The bytes from clients.
    pub bytes_in: IntCounter,
    /// The bytes to clients.
    pub bytes_out: IntCounter,
    /// Good events that failed with a bad one.
    pub refused_with_batch: IntCounter,
    /// Dead letters that found no room.
    pub dropped_letters: IntCounter,
    presented: [IntCounter; Presented::LABELS.len()],
    refusals: [IntCounter; Cause::LABELS.len()],
}

impl ProxyMetrics {
    pub(super) fn new(name: &str, families: &Families, observers: &Arc<Observers>) -> Self {
        // Shadow mode lets every event through a proxy.
        let shadowed = Reason::ALL
            .into_iter()
            .filter(|it| *it <= Reason::SchemaViolation);
        let bytes = |direction| families.proxy_bytes.with_label_values(&[name, direction]);
        Self {
            source: SourceMetrics::new(name, families, observers, shadowed),
            connections: families.proxy_connections.with_label_values(&[name]),
            buffered_bytes: families.proxy_buffered_bytes.with_label_values(&[name]),
            bytes_in: bytes("in"),
            bytes_out: bytes("out"),
            refused_with_batch: families.refused_with_batch.with_label_values(&[name]),
            dropped_letters: families.dropped_letters.with_label_values(&[name]),
            presented: Presented::LABELS
                .map(|it| families.presented.with_label_values(&[name, it])),
            refusals: Cause::LABELS
                .map(|it| families.proxy_refusals.with_label_values(&[name, it])),
        }
    }

    /// Adds counts of presented events, in the order of [`Presented`].
    pub fn presented(&self, counts: [u64; Presented::LABELS.len()]) {
        for (counter, count) in self.presented.iter().zip(counts) {
            if count > 0 {
                counter.inc_by(count);
            }
        }
    }

    /// Counts one refusal.
    pub fn refused(&self, cause: Cause) {
        self.refusals.get(cause as usize).inspect(|it| it.inc());
    }
}
