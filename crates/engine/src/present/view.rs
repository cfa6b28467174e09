//! What a reader gets of an event: a [`View`], or nothing for a reason that [`Withheld`] gives.

use bytes::Bytes;
use gts_gateway_event::json::OwnedScan;
use gts_gateway_event::{Attributes, Header, cloudevent};
use gts_gateway_id::IdBuf;

use crate::{NotAdmitted, Reason, Rejection};

/// Proof that a reader may see an event, with the form in which it gets it.
pub struct View(pub(super) Option<Box<Rewritten>>);

/// An event after a cast.
pub struct Rewritten {
    pub(super) type_id: IdBuf,
    pub(super) body: Option<Bytes>,
    pub(super) key: Option<Bytes>,
    pub(super) headers: Vec<Header>,
    /// The values after the cast, if it filled in a default and something reads them.
    pub(super) filled: Option<OwnedScan>,
    /// The headers that name its type in another way than by its identifier, with their new values.
    pub(super) renamed: Vec<Header>,
}

/// Why a reader gets nothing of an event.
#[derive(Debug, Clone)]
pub enum Withheld {
    /// The reader's rules do not allow it.
    Denied,
    /// It cannot be cast to the reader's version, for this cause.
    CastFailed(String),
    /// It cannot be parsed, or names no type.
    Unreadable(Box<Rejection>),
    /// The schema of this type must first be fetched from the remote registry.
    Pending(IdBuf),
}

impl From<NotAdmitted> for Withheld {
    fn from(unidentified: NotAdmitted) -> Self {
        match unidentified {
            NotAdmitted::Rejected(why) if why.reason == Reason::Denied => Self::Denied,
            NotAdmitted::Rejected(why) => Self::Unreadable(why),
            NotAdmitted::Pending(id) => Self::Pending(id),
        }
    }
}

impl View {
    /// The changed event, or `None` if the reader gets the bytes that came in.
    #[inline]
    pub fn rewritten(&self) -> Option<&Rewritten> {
        self.0.as_deref()
    }

    /// The values as sent, with any defaults that the cast filled in.
    #[inline]
    pub(crate) fn attributes<'a>(&'a self, sent: Attributes<'a>) -> Attributes<'a> {
        let filled = self
            .rewritten()
            .and_then(|it| it.filled.as_ref()?.root().ok());
        match (sent, filled) {
            (Attributes::Of(sent), Some(cast)) => Attributes::Filled { sent, cast },
            _ => sent,
        }
    }
}

impl Rewritten {
    /// The type that it was cast to.
    pub fn type_id(&self) -> &IdBuf {
        &self.type_id
    }

    /// Changes a header that named the event's type to name the new one.
    pub fn update_header(&self, header: &mut Header) {
        match self.renamed.iter().find(|it| it.name == header.name) {
            Some(renamed) => header.value.clone_from(&renamed.value),
            None => cloudevent::retype_header(header, self.type_id.as_id()),
        }
    }

    /// The new body, or `None` for a tombstone.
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
}
