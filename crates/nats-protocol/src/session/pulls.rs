//! A client's pull requests. The main type is [`Pull`].
//!
//! The server counts a withheld delivery as served. So each pull gets a subscription of its own,
//! where the proxy counts what the client got, and pulls again for the rest.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::consumers::Use;
use super::pull_request::{MAX_NAME, Request};
use super::refusal::object;
use super::{Client, Handled, Objection, Session, Stop};
use crate::frame::{self, Message};
use crate::{Delivered, head, subject};

/// Twice the server's default for one consumer. The oldest pull makes room for a new one.
const MAX_PULLS: usize = 1024;
/// How many subscriptions of finished pulls are kept for the next ones.
const MAX_SPARE: usize = 8;
const PENDING_MESSAGES: &str = "Nats-Pending-Messages";
const PENDING_BYTES: &str = "Nats-Pending-Bytes";

struct Pull {
    /// The subject that it is sent to.
    subject: Arc<str>,
    /// `STREAM.CONSUMER`.
    consumer: Arc<str>,
    /// The client's reply subject, and its subscription there.
    inbox: Box<str>,
    target: u64,
    /// What the client still expects.
    wanted: Request,
    deadline: Option<Duration>,
    /// The messages and bytes that the server still owes for the request that it has.
    owed: (u64, Option<u64>),
    /// Whether that request has lost a delivery to withholding.
    is_short: bool,
    shown_at: Duration,
    is_closing: bool,
}

/// The open pulls, by their subscription on the server.
#[derive(Default)]
pub(super) struct Pulls {
    open: BTreeMap<u64, Pull>,
    /// Subscriptions that can get nothing more, each with the subject that it pulled from.
    spare: Vec<(u64, Arc<str>)>,
}

impl Pulls {
    #[inline]
    pub(super) fn contains(&self, id: u64) -> bool {
        self.open.contains_key(&id)
    }

    pub(super) fn forget(&mut self, id: u64) {
        self.open.remove(&id);
    }
}

impl Session {
    pub(super) fn pull(
        &mut self,
        api: &str,
        consumer: &str,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let Some(wanted) = Request::parse(message.body) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "the pull request cannot be read",
            ));
        };
        self.open_consumer(consumer, Use::In(api), client)?;
        let inbox = subject::text(message.reply).unwrap_or_default();
        // The server, too, drops a pull that nobody listens for.
        let Some(target) = self.subscriptions.listening(inbox).next() else {
            return Ok(());
        };
        if self.pulls.open.len() >= MAX_PULLS {
            if let Some(oldest) = self
                .pulls
                .open
                .keys()
                .next()
                .copied()
                .filter(|_| !self.subscriptions.has_closing())
            {
                self.cancel_pull(oldest);
            }
            self.confirm_closing();
            return Err(Stop::Wait);
        }
        let subject = format!("{api}CONSUMER.MSG.NEXT.{consumer}");
        let (id, subject) = match self.pulls.spare.iter().position(|(_, it)| **it == subject) {
            Some(index) => self.pulls.spare.remove(index),
            None => {
                let id = self.subscriptions.new_id();
                let line = format!("SUB {}pull.{id} {id}\r\n", self.lookups.root);
                self.output.to_server.extend_from_slice(line.as_bytes());
                (id, subject.into())
            }
        };
        let now = client.now();
        let pull = Pull {
            subject,
            consumer: consumer.into(),
            inbox: inbox.into(),
            target,
            deadline: wanted.expires.map(|it| now + Duration::from_nanos(it)),
            wanted,
            owed: (0, None),
            is_short: false,
            shown_at: now,
            is_closing: false,
        };
        self.pulls.open.insert(id, pull);
        self.send_pull(id, None);
        Ok(())
    }

    /// Asks for what the client still expects. `left` is the time for that, in a later round.
    fn send_pull(&mut self, id: u64, left: Option<Duration>) {
        let Some(pull) = self.pulls.open.get_mut(&id) else {
            return;
        };
        let mut request = pull.wanted.clone();
        if let Some(left) = left.and_then(|left| u64::try_from(left.as_nanos()).ok()) {
            request.expires = Some(left);
            // The server refuses a longer one, and the request's end comes soon enough.
            request.idle_heartbeat = request.idle_heartbeat.map(|it| it.min(left / 2));
        }
        (pull.owed, pull.is_short) = ((request.batch, request.max_bytes), false);
        let mut digits = itoa::Buffer::new();
        let reply = [
            self.lookups.root.as_bytes(),
            b"pull.",
            digits.format(id).as_bytes(),
        ];
        let body = serde_json::to_vec(&request).unwrap_or_default();
        frame::write(
            &mut self.output.to_server,
            pull.subject.as_bytes(),
            &reply,
            b"",
            &body,
        );
    }

    pub(super) fn receive_pulled(
        &mut self,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let id = message.subscription;
        let Some(delivered) = Delivered::parse(message.reply) else {
            if super::deliver::is_status(message) {
                self.pull_status(id, message, client);
            }
            return Ok(());
        };
        let Some(target) = self.pulls.open.get(&id).map(|pull| pull.target) else {
            return Ok(());
        };
        let facts = match self.open_for_delivery(&delivered, true, client) {
            Err(Stop::Refuse(refusal)) => {
                self.end_pull(
                    id,
                    &head::status(&format!("{} {}", refusal.code, refusal.reason), &[]),
                    false,
                );
                return Ok(());
            }
            other => other?,
        };
        let size = self.present_delivery(target, &facts, &delivered, message, client)?;
        let Some(pull) = self.pulls.open.get_mut(&id) else {
            return Ok(());
        };
        let less = |bytes: Option<u64>, size: usize| bytes.map(|it| it.saturating_sub(size as u64));
        pull.owed = (
            pull.owed.0.saturating_sub(1),
            less(pull.owed.1, message.size()),
        );
        // With bytes to spare, the server ends a full batch with a status.
        let is_served = matches!(pull.owed, (0, None) | (_, Some(0)));
        let now = client.now();
        if let Some(size) = size {
            pull.wanted.batch = pull.wanted.batch.saturating_sub(1);
            (pull.wanted.max_bytes, pull.shown_at) = (less(pull.wanted.max_bytes, size), now);
        } else {
            pull.is_short = true;
            if let Some(pin) = head::last(message.head, "Nats-Pin-Id")
                .filter(|it| pull.wanted.group.is_some() && it.len() <= MAX_NAME)
            {
                pull.wanted.id = Some(String::from_utf8_lossy(pin).into_owned());
            }
            if pull
                .wanted
                .idle_heartbeat
                .is_some_and(|it| pull.shown_at + Duration::from_nanos(it / 2) <= now)
            {
                pull.shown_at = now;
                let inbox = pull.inbox.clone();
                self.send_heartbeat(target, &inbox, &delivered);
            }
        }
        if is_served {
            self.next_round(id, now);
        }
        Ok(())
    }

    /// The server has ended its request. The client's goes on if it expects more.
    fn next_round(&mut self, id: u64, now: Duration) {
        let Some(pull) = self.pulls.open.get(&id).filter(|it| !it.is_closing) else {
            return;
        };
        let left = pull.deadline.map(|deadline| deadline.saturating_sub(now));
        let ending = match (pull.wanted.batch, pull.wanted.max_bytes) {
            (0, None) | (_, Some(0)) => return self.end_pull(id, b"", true),
            (0, Some(_)) => "409 Batch Completed",
            _ if left.is_some_and(|left| left < Duration::from_millis(1)) => "408 Request Timeout",
            _ => return self.send_pull(id, left),
        };
        self.end_pull(
            id,
            &head::status(ending, &[(PENDING_MESSAGES, &0), (PENDING_BYTES, &0)]),
            true,
        );
    }

    fn pull_status(&mut self, id: u64, message: &Message<'_>, client: &dyn Client) {
        let Some(pull) = self.pulls.open.get_mut(&id) else {
            return;
        };
        let (status, consumer) = (message.status().unwrap_or_default(), pull.consumer.clone());
        let is_full = status.starts_with("409 Batch Completed")
            || status.starts_with("409 Message Size Exceeds");
        if status.starts_with("100") {
            pull.shown_at = client.now();
            let (target, inbox) = (pull.target, pull.inbox.clone());
            let head = self.renumber_heartbeat(&consumer, message.head);
            self.deliver(
                target,
                &Message {
                    subject: inbox.as_bytes(),
                    head: &head,
                    ..Message::default()
                },
            );
        } else if is_full && pull.is_short {
            self.next_round(id, client.now());
        } else {
            let is_usual = status.starts_with("404") || status.starts_with("408");
            if !is_usual && !is_full {
                self.consumers.doubt(&consumer);
            }
            self.end_pull(id, message.head, is_usual);
        }
    }

    /// Sends the client this status, if any, with its own counts of what it did not get.
    /// `is_spent` says that the server sends nothing more for the pull.
    fn end_pull(&mut self, id: u64, status: &[u8], is_spent: bool) {
        let Some(pull) = self.pulls.open.remove(&id) else {
            return;
        };
        if !pull.is_closing {
            if is_spent && pull.wanted.max_bytes.is_none() {
                self.pulls.spare.push((id, pull.subject));
            } else {
                self.write_unsubscribe(id);
            }
            if self.pulls.spare.len() > MAX_SPARE {
                let (oldest, _) = self.pulls.spare.remove(0);
                self.write_unsubscribe(oldest);
            }
        }
        if !status.is_empty() {
            let head = head::with_number(status, PENDING_MESSAGES, pull.wanted.batch);
            let head = head::with_number(&head, PENDING_BYTES, pull.wanted.max_bytes.unwrap_or(0));
            self.deliver(
                pull.target,
                &Message {
                    subject: pull.inbox.as_bytes(),
                    head: &head,
                    ..Message::default()
                },
            );
        }
    }

    /// Ends the pulls of a subscription that has ended, so that the server stops serving them.
    pub(super) fn end_pulls_of(&mut self, target: u64) {
        let theirs = self
            .pulls
            .open
            .iter()
            .filter(|(_, pull)| pull.target == target);
        for id in theirs.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.cancel_pull(id);
        }
    }

    fn cancel_pull(&mut self, id: u64) {
        if let Some(pull) = self.pulls.open.get_mut(&id).filter(|it| !it.is_closing) {
            pull.is_closing = true;
            self.write_unsubscribe(id);
            self.subscriptions.close_later(id);
        }
    }
}
