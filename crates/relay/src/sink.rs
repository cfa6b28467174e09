//! The interface of a place that events go to. The main type is [`Sink`].

use std::time::Duration;

use futures_util::future::BoxFuture;

use crate::Messages;

/// A place that events go to.
///
/// A sink tries each message once. The pipeline handles retries, `max_wait` and dead letters.
pub trait Sink: Send + Sync + 'static {
    /// Starts sending `messages` in order, without blocking. It answers each through its handle.
    fn send(&self, messages: Messages);

    /// Whether messages arrive in the order they were sent, unless one fails.
    ///
    /// A sink that says no gets one message of a lane at a time.
    fn keeps_order(&self) -> bool {
        true
    }

    /// Whether the other side uses [`Outgoing::id`](crate::Outgoing::id) to drop duplicates.
    fn uses_ids(&self) -> bool {
        true
    }

    /// Finishes the messages in flight. A drain calls it once, under a deadline.
    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}

/// Why a sink did not take a message. The text reaches logs and dead letters, so it holds no secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    /// The sink cannot be used now. The message is retried, and `/readyz` shows the sink as down.
    #[error("{0}")]
    Unavailable(String),
    /// The other side answered, and wants the message later. `/readyz` still shows it as up.
    #[error("{detail}")]
    Busy {
        /// What it answered.
        detail: String,
        /// How long it asked the gateway to wait.
        retry_after: Option<Duration>,
    },
    /// The sink is reachable, and will never take this message.
    #[error("{0}")]
    Refused(String),
    /// The sink refuses the message for its size. A dead letter is then sent again in parts.
    #[error("{0}")]
    TooLarge(String),
}

impl SendError {
    /// An outage of unknown length.
    pub fn unavailable(detail: impl Into<String>) -> Self {
        Self::Unavailable(detail.into())
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Busy { retry_after, .. } => *retry_after,
            _ => None,
        }
    }
}
