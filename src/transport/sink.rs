//! What the pipeline asks of a place that events go to. The main type is [`Sink`].

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::Outgoing;
use super::dead_letter::DeadLetter;

/// A place that events go to.
///
/// A sink tries once. Retries, backoff, `max_wait` and dead letters are the pipeline's.
pub(crate) trait Sink: Send + Sync + 'static {
    /// Starts sending `message`, without blocking. The answer may be dropped unawaited.
    fn send(&self, message: &Outgoing) -> Sending;

    /// Whether messages arrive in the order of the calls to [`Sink::send`], unless one fails.
    /// A sink that says no is given one event of a subject or partition at a time.
    fn keeps_order(&self) -> bool {
        true
    }

    /// Whether the other side can tell by [`Outgoing::id`] that it has had a message before.
    fn uses_ids(&self) -> bool {
        true
    }

    /// Finishes what was started. It is called once, at the end of a drain, under a deadline.
    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}

/// A sink's answer to one message.
pub(crate) type Sending = BoxFuture<'static, Result<Receipt, SendError>>;

/// Proof that a message is in safe hands.
#[derive(Debug)]
pub(crate) struct Receipt(());

impl Receipt {
    /// For a sink to call once the other side has the message.
    pub(super) fn confirmed() -> Self {
        Self(())
    }

    /// For a dead letter that the configuration says to discard.
    pub(crate) fn discarded(_letter: DeadLetter) -> Self {
        Self(())
    }
}

/// Why a sink does not have a message. The text reaches logs and dead letters: no secrets.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SendError {
    /// An outage: the same message may be taken later.
    #[error("{detail}")]
    Unavailable {
        detail: String,
        /// How long the other side asked to be left alone.
        retry_after: Option<Duration>,
    },
    /// The sink is reachable, and will never take this message.
    #[error("{0}")]
    Refused(String),
    /// A refusal for size alone. A dead letter is then tried again in parts.
    #[error("{0}")]
    TooLarge(String),
}

impl SendError {
    /// An outage of unknown length.
    pub(crate) fn unavailable(detail: impl Into<String>) -> Self {
        Self::Unavailable {
            detail: detail.into(),
            retry_after: None,
        }
    }

    /// This error as an answer that is known at once.
    pub(crate) fn at_once(self) -> Sending {
        Box::pin(std::future::ready(Err(self)))
    }
}
