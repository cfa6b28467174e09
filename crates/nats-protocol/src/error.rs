//! Why a connection ends. The main type is [`Fatal`].

/// A fault that costs a client its connection.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fatal {
    /// The client does not speak NATS, or a size is wrong.
    #[error("the client sent {0}")]
    Protocol(&'static str),
    /// A control line is too long.
    #[error("the client sent a control line that is too long")]
    LongLine,
    /// A message is over the server's `max_payload`.
    #[error("the client sent a message over the server's `max_payload`")]
    LargePayload,
    /// The server does not speak NATS.
    #[error("{0}")]
    Server(&'static str),
    /// The client has to connect again, so that its subscriptions are judged anew.
    #[error("{0}")]
    Reconnect(&'static str),
}

impl Fatal {
    /// The server's words for it. `None` where an error would keep clients from reconnecting.
    pub fn wording(&self) -> Option<&'static str> {
        match self {
            Self::Protocol(_) => Some("Unknown Protocol Operation"),
            Self::LongLine => Some("maximum control line exceeded"),
            Self::LargePayload => Some("Maximum Payload Violation"),
            Self::Server(_) | Self::Reconnect(_) => None,
        }
    }
}
