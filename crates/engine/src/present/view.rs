//! What a reader gets of an event: a [`View`], or nothing for a reason that [`Withheld`] gives.

use std::fmt;

use bytes::Bytes;
use gts_gateway_event::{Event, Header};
use gts_gateway_id::IdBuf;

use crate::{NotAdmitted, Reason, Rejection};

/// Proof that a reader may see an event, with the form in which it gets it.
pub struct View {
    pub(super) type_id: IdBuf,
    pub(super) rewritten: Option<Box<Rewritten>>,
}

/// A whole event, after a cast or masks.
pub struct Rewritten {
    pub(super) type_id: IdBuf,
    pub(super) body: Option<Bytes>,
    pub(super) key: Option<Bytes>,
    pub(super) headers: Vec<Header>,
    pub(super) is_cast: bool,
    pub(super) is_masked: bool,
}

/// Why a reader gets nothing of an event.
#[derive(Debug, Clone)]
pub enum Withheld {
    /// The reader's rules do not allow it.
    Denied {
        /// Its type, unless that was not looked up for this reader.
        type_id: Option<IdBuf>,
    },
    /// It cannot be cast to the reader's version, or cannot be masked.
    CastFailed {
        /// Its type as sent.
        type_id: IdBuf,
        /// The cause, which holds no tagged value.
        detail: String,
    },
    /// It cannot be parsed, or names no type.
    Unreadable(Box<Rejection>),
    /// The schema of this type must first be fetched from the remote registry.
    Pending(IdBuf),
}

impl From<NotAdmitted> for Withheld {
    fn from(unidentified: NotAdmitted) -> Self {
        match unidentified {
            NotAdmitted::Rejected(why) if why.reason == Reason::Denied => Self::Denied {
                type_id: why.type_id,
            },
            NotAdmitted::Rejected(why) => Self::Unreadable(why),
            NotAdmitted::Pending(id) => Self::Pending(id),
        }
    }
}

impl View {
    /// The event's resolved type, before any cast.
    #[inline]
    pub fn type_id(&self) -> &IdBuf {
        &self.type_id
    }

    /// The changed event, or `None` if the reader gets the body, key and headers that came in.
    #[inline]
    pub fn rewritten(&self) -> Option<&Rewritten> {
        self.rewritten.as_deref()
    }

    /// The event that the reader gets of `sent`.
    pub fn apply_to(self, sent: &Event) -> Event {
        match self.rewritten.map(|it| *it) {
            Some(Rewritten {
                body, key, headers, ..
            }) => Event {
                body,
                key,
                headers,
                ..sent.clone()
            },
            None => sent.clone(),
        }
    }
}

impl fmt::Display for Withheld {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied { .. } => f.write_str("the reader's rules do not allow it"),
            Self::CastFailed { detail, .. } => f.write_str(detail),
            Self::Unreadable(why) => write!(f, "it is {}: {}", why.reason, why.detail),
            Self::Pending(id) => write!(f, "`{id}` has not been fetched from the remote registry"),
        }
    }
}

impl Rewritten {
    /// Its type as delivered.
    pub fn type_id(&self) -> &IdBuf {
        &self.type_id
    }

    /// The body, or `None` for a tombstone.
    pub fn body(&self) -> Option<&Bytes> {
        self.body.as_ref()
    }

    /// The key, changed or not.
    pub fn key(&self) -> Option<&Bytes> {
        self.key.as_ref()
    }

    /// All of its headers, changed or not.
    pub fn headers(&self) -> &[Header] {
        &self.headers
    }

    /// Whether it has another type than it was sent with.
    pub fn is_cast(&self) -> bool {
        self.is_cast
    }

    /// Whether a mask changed its body, its key or its headers.
    pub fn is_masked(&self) -> bool {
        self.is_masked
    }
}
