//! The `Nats-*` headers, which are commands to the server.

use std::borrow::Cow;

use super::inboxes::after_tag;
use super::refusal::{object, require};
use super::{Client, Handled, Need, Objection, Session};
use crate::head::{self, Edit, Line};
use crate::subject;

const MESSAGE_IDS: [&[u8]; 2] = [b"Nats-Msg-Id", b"Nats-Expected-Last-Msg-Id"];
const TRACE_DESTINATION: &[u8] = b"Nats-Trace-Dest";
/// These affect only the message that carries them. Each follows `Nats-`.
const HARMLESS: [&str; 13] = [
    "Msg-Id",
    "Expected-Stream",
    "Expected-Last-Sequence",
    "Expected-Last-Subject-Sequence",
    "Expected-Last-Subject-Sequence-Subject",
    "Expected-Last-Msg-Id",
    "TTL",
    "Batch-Id",
    "Batch-Sequence",
    "Batch-Commit",
    "Required-Api-Level",
    "Service-Error",
    "Service-Error-Code",
];

/// Refuses a malformed block, and the commands that this client may not give on this subject.
pub(super) fn judge(head: &[u8], subject: &str, client: &mut dyn Client) -> Handled {
    if head.is_empty() {
        return Ok(());
    } else if let Some(fault) = head::fault(head) {
        return Err(object(client, Objection::BadRequest, fault));
    }
    for line in head::lines(head) {
        let Some((_, name)) = line
            .name
            .split_at_checked(5)
            .filter(|it| it.0.eq_ignore_ascii_case(b"Nats-"))
        else {
            continue;
        };
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        // A store replaces a key's history with a rollup, and a counter rewrites the body.
        let is_store =
            || is("Rollup") && line.value == b"sub" && subject::bucket_of(subject).is_some();
        if HARMLESS.into_iter().any(is)
            || ((is_store() || is("Incr")) && !client.is_governed(subject))
        {
            continue;
        }
        require(
            client,
            Need::Admin,
            "a `Nats-*` header that commands the server",
        )?;
    }
    Ok(())
}

impl Session {
    /// A stream drops a message whose id it has seen, so each principal's ids get its tag.
    pub(super) fn head_to_server<'a>(&self, head: &'a [u8]) -> Cow<'a, [u8]> {
        let is_id = |line: &Line<'_>| MESSAGE_IDS.contains(&line.name) && !line.value.is_empty();
        if head.is_empty()
            || !head::lines(head).any(|line| is_id(&line) || line.name == TRACE_DESTINATION)
        {
            return Cow::Borrowed(head);
        }
        let change = |line: &Line<'_>| {
            if is_id(line) {
                return Edit::Set([self.inboxes.tag.as_bytes(), b".", line.value].concat());
            }
            let destination = subject::text(line.value).filter(|_| line.name == TRACE_DESTINATION);
            let inbox = destination.and_then(|it| self.inboxes.to_server(it));
            inbox.map_or(Edit::Keep, |inbox| Edit::Set(inbox.to_vec()))
        };
        Cow::Owned(head::edit(head, change, &[]))
    }
}

/// The block with the ids as their producer wrote them.
#[inline]
pub(super) fn head_to_client(head: &[u8]) -> Cow<'_, [u8]> {
    fn written<'a>(line: &Line<'a>) -> Option<&'a [u8]> {
        after_tag(line.value).filter(|_| MESSAGE_IDS.contains(&line.name))
    }
    if head.is_empty() || !head::lines(head).any(|line| written(&line).is_some()) {
        return Cow::Borrowed(head);
    }
    let change = |line: &Line<'_>| written(line).map_or(Edit::Keep, |id| Edit::Set(id.to_vec()));
    Cow::Owned(head::edit(head, change, &[]))
}
