//! Where a dispatcher's events come from. The main type is [`Origin`].

use std::fmt::Write;

use crate::{MessageId, Position};

/// Where events come from. It says who keeps a failed event, and when two events are the same.
pub(super) enum Origin {
    /// A lane of a broker source. An outage is retried, and a rejection becomes a dead letter.
    Broker {
        position_prefix: String,
        is_strict: bool,
    },
    /// An HTTP request. Its sender still has the events, and is told of an outage or a rejection.
    Request { idempotency_key: Option<Vec<u8>> },
    /// The dead letter with this id. It is handled like a request.
    Redrive { letter: String },
}

impl Origin {
    #[inline]
    pub(super) fn is_broker(&self) -> bool {
        matches!(self, Self::Broker { .. })
    }

    /// Whether only one event is in flight at a time.
    #[inline]
    pub(super) fn is_strict(&self) -> bool {
        matches!(
            self,
            Self::Broker {
                is_strict: true,
                ..
            }
        )
    }

    /// Writes an event's `gts-position` to `out`. False if the event cannot come a second time.
    ///
    /// Message ids derive from this text. A change would make duplicates across an upgrade.
    pub(super) fn write_position(
        &self,
        position: Position,
        principal: &str,
        out: &mut String,
    ) -> bool {
        out.clear();
        match self {
            Self::Broker {
                position_prefix, ..
            } => position.write(position_prefix, out),
            Self::Request {
                idempotency_key: None,
            } => return false,
            Self::Request {
                idempotency_key: Some(key),
            } => {
                // The principal is part of it, so that one producer's key cannot hide another's event.
                let request = MessageId::of(&[principal.as_bytes(), key]);
                write!(out, "request/{request}/{}", position.offset).ok();
            }
            Self::Redrive { letter } => out.extend(["redrive/", letter]),
        }
        true
    }
}
