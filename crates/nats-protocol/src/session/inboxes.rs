//! Keeps each principal's inboxes private. The main type is [`Inboxes`].
//!
//! On the server a client's `_INBOX.x` is `_INBOX.<tag>.x`, where the tag stands for its principal.
//! No subscription or publish of a client can name an inbox with another tag. A responder gets the
//! requester's inbox as a ticket, which only its principal can use.

use std::hash::{BuildHasher, RandomState};

use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::subject;

/// The proxy's own subjects on the server start with this.
pub(super) const OWN: &str = "_INBOX.gts.";
/// Is followed by a signature and the subject that a reply goes to.
const TICKET: &str = "_INBOX.gts.reply.";
/// Is followed by `DOMAIN.STREAM.CONSUMER`, and stands for that push consumer's deliver subject.
pub(super) const PUSH_ALIAS: &str = "_INBOX.gts.push.";
/// The length of `gts-` and 16 digits.
const TAG_BYTES: usize = 20;

/// A subject that is put together, most often without an allocation.
pub(super) type Joined = SmallVec<[u8; 128]>;

pub(super) fn join(pieces: &[&str]) -> Joined {
    let mut joined = Joined::new();
    pieces
        .iter()
        .for_each(|piece| joined.extend_from_slice(piece.as_bytes()));
    joined
}

/// One token that stands for any text, the same in every process.
pub(super) fn tag_of(text: &str) -> String {
    let digest = Sha256::digest(text);
    format!(
        "gts-{:016x}",
        digest.first_chunk().map_or(0, |it| u64::from_be_bytes(*it))
    )
}

/// What follows a tag and its dot.
pub(super) fn after_tag(text: &[u8]) -> Option<&[u8]> {
    let (tag, rest) = text.split_at_checked(TAG_BYTES)?;
    let is_tag = tag.strip_prefix(b"gts-")?.iter().all(u8::is_ascii_hexdigit);
    rest.strip_prefix(b".").filter(|_| is_tag)
}

pub(super) struct Inboxes {
    pub(super) tag: String,
    /// The prefixes besides `_INBOX`, the longest first.
    prefixes: Vec<String>,
    key: RandomState,
}

impl Inboxes {
    pub(super) fn new(principal: &str, mut prefixes: Vec<String>, key: RandomState) -> Self {
        prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
        Self {
            tag: tag_of(principal),
            prefixes,
            key,
        }
    }

    /// An inbox's prefix, and what follows the dot after it.
    #[inline]
    fn split<'a>(&self, subject: &'a str) -> Option<(&'a str, &'a str)> {
        let custom = self.prefixes.iter().find_map(|prefix| {
            let (prefix, rest) = subject
                .split_at_checked(prefix.len())
                .filter(|it| it.0 == prefix)?;
            Some((prefix, rest.strip_prefix('.')?))
        });
        custom.or_else(|| {
            subject
                .starts_with("_INBOX")
                .then(|| subject.split_once('.'))?
        })
    }

    #[inline]
    pub(super) fn is_inbox(&self, subject: &str) -> bool {
        self.split(subject).is_some()
    }

    /// Whether a subject with wildcards could match an inbox.
    pub(super) fn overlaps(&self, subject: &str) -> bool {
        let first = subject::first_token(subject);
        let mut firsts = self
            .prefixes
            .iter()
            .map(|prefix| subject::first_token(prefix));
        !subject::is_literal(first) || first.starts_with("_INBOX") || firsts.any(|it| it == first)
    }

    /// The server's name for an inbox of the client.
    #[inline]
    pub(super) fn to_server(&self, subject: &str) -> Option<Joined> {
        let (prefix, rest) = self.split(subject)?;
        Some(join(&[prefix, ".", &self.tag, ".", rest]))
    }

    /// The client's name for an inbox on the server, if it is the principal's.
    #[inline]
    pub(super) fn to_client(&self, subject: &str) -> Option<Joined> {
        let (prefix, rest) = self.split(subject)?;
        let rest = rest
            .strip_prefix(&self.tag)
            .filter(|it| it.starts_with('.'))?;
        Some(join(&[prefix, rest]))
    }

    /// The reply subject of a request, as its responder gets it.
    pub(super) fn reply_to_client(&self, reply: &str) -> Joined {
        if reply.starts_with(OWN) {
            Joined::new()
        } else if let Some(own) = self.to_client(reply) {
            own
        } else if self.is_inbox(reply) || reply.starts_with("_R_.") || reply.starts_with("_GR_.") {
            join(&[TICKET, &self.signature(reply), ".", reply])
        } else {
            join(&[reply])
        }
    }

    /// Where a client's message to an inbox goes. `Some(None)` for a ticket that is not its own.
    #[inline]
    pub(super) fn destination(&self, subject: &str) -> Option<Option<Joined>> {
        let Some(ticket) = subject.strip_prefix(TICKET) else {
            return self.to_server(subject).map(Some);
        };
        let signed = ticket
            .split_once('.')
            .filter(|(given, reply)| *given == self.signature(reply));
        Some(signed.map(|(_, reply)| join(&[reply])))
    }

    fn signature(&self, reply: &str) -> String {
        format!("{:x}", self.key.hash_one((&self.tag, reply)))
    }
}
