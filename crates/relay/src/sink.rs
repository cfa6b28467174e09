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
    /// The other side answered, and fails every message alike. The message is retried. The sink
    /// shows as down, and the gateway stays ready.
    #[error("{0}")]
    Failing(String),
    /// The gateway itself found that the sink cannot carry this message.
    #[error("{0}")]
    Invalid(String),
    /// The other side says that the fault lies in this message.
    #[error("{0}")]
    Refused(String),
    /// The topic is missing or forbidden. That is an outage if the topic has confirmed before.
    #[error("{detail}")]
    NoTopic {
        /// What the other side answered.
        detail: String,
        /// How long any other topic must be so before the message is refused.
        grace: Duration,
    },
    /// The sink refuses the message for its size. A dead letter is then sent again in parts.
    #[error("{0}")]
    TooLarge(String),
}

impl SendError {
    /// An outage of unknown length.
    pub fn unavailable(detail: impl Into<String>) -> Self {
        Self::Unavailable(detail.into())
    }

    /// Whether the other side has turned the message down.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::Refused(_) | Self::TooLarge(_) | Self::NoTopic { .. }
        )
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Busy { retry_after, .. } => *retry_after,
            _ => None,
        }
    }
}
