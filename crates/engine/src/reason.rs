//! [`Reason`]: why an event was not delivered.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// Why an event, or one delivery of it, was refused. The variants are in the order of the steps
/// that give them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// No principal could be established.
    Unauthenticated,
    /// The body is over `events.max_bytes`.
    TooLarge,
    /// The event has passed eight gateways.
    Loop,
    /// The body or a header cannot be read.
    Malformed,
    /// The event names no type.
    MissingId,
    /// An identifier is bad, or two name different types.
    InvalidId,
    /// A deny matched, or no allow did.
    Denied,
    /// The principal is over the deciding rule's rate.
    RateLimited,
    /// The type is not registered.
    UnknownType,
    /// The body does not fit its type.
    SchemaViolation,
    /// No route takes the event.
    NoRoute,
    /// The event cannot be cast to the route's minor.
    CastFailed,
    /// A reachable sink will never take the event.
    SinkRefused,
    /// A sink's outage outlasted its `max_wait`.
    SinkUnavailable,
}

impl Reason {
    /// Every reason, in order.
    #[doc(hidden)]
    pub const ALL: [Self; 14] = [
        Self::Unauthenticated,
        Self::TooLarge,
        Self::Loop,
        Self::Malformed,
        Self::MissingId,
        Self::InvalidId,
        Self::Denied,
        Self::RateLimited,
        Self::UnknownType,
        Self::SchemaViolation,
        Self::NoRoute,
        Self::CastFailed,
        Self::SinkRefused,
        Self::SinkUnavailable,
    ];

    /// Its name in verdicts, headers and metrics.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Unauthenticated => "unauthenticated",
            Self::TooLarge => "too_large",
            Self::Loop => "loop",
            Self::Malformed => "malformed",
            Self::MissingId => "missing_id",
            Self::InvalidId => "invalid_id",
            Self::Denied => "denied",
            Self::RateLimited => "rate_limited",
            Self::UnknownType => "unknown_type",
            Self::SchemaViolation => "schema_violation",
            Self::NoRoute => "no_route",
            Self::CastFailed => "cast_failed",
            Self::SinkRefused => "sink_refused",
            Self::SinkUnavailable => "sink_unavailable",
        }
    }

    /// The status with which an HTTP source answers.
    #[doc(hidden)]
    pub fn http_status(self) -> u16 {
        match self {
            Self::Malformed | Self::MissingId | Self::InvalidId => 400,
            Self::Unauthenticated => 401,
            Self::Denied => 403,
            Self::TooLarge => 413,
            Self::Loop
            | Self::UnknownType
            | Self::SchemaViolation
            | Self::NoRoute
            | Self::CastFailed => 422,
            Self::RateLimited => 429,
            Self::SinkRefused => 502,
            Self::SinkUnavailable => 503,
        }
    }
}

impl FromStr for Reason {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        (Self::ALL.into_iter().find(|reason| reason.as_str() == name))
            .ok_or_else(|| format!("expected one of {}", Self::ALL.map(Self::as_str).join(", ")))
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
