//! Judges a client's `SUB`.

use super::consumers::Use;
use super::inboxes::{PUSH_ALIAS, join};
use super::refusal::{object, require};
use super::subscriptions::{Counts, Reach, Subscription};
use super::{Client, Handled, Need, Objection, Session, Stop};
use crate::Fatal;
use crate::subject::{self, Target};

impl Session {
    pub(super) fn subscribe(
        &mut self,
        subject: &[u8],
        queue: &[u8],
        sid: &[u8],
        client: &mut dyn Client,
    ) -> Handled {
        if self.subscriptions.has_sid(sid) {
            return Ok(());
        }
        match self.judge_subscription(subject, queue, sid, client) {
            Ok(subscription) => self.add_subscription(subscription),
            Err(Stop::Refuse(refusal)) => {
                self.refuse_subscription(subject, queue, &refusal);
                return Err(Stop::Refuse(refusal));
            }
            Err(Stop::Unanswered) => {
                return Err(Stop::Close(Fatal::Reconnect(
                    "the server does not describe a push consumer",
                )));
            }
            Err(stop) => return Err(stop),
        }
        Ok(())
    }

    fn judge_subscription(
        &mut self,
        subject: &[u8],
        queue: &[u8],
        sid: &[u8],
        client: &mut dyn Client,
    ) -> Handled<Subscription> {
        let is_whole = |subject: &&str| !subject.split('.').rev().skip(1).any(|token| token == ">");
        let queue = std::str::from_utf8(queue)
            .ok()
            .filter(|it| !it.contains(char::is_control));
        let (Some(subject), Some(queue)) = (subject::text(subject).filter(is_whole), queue) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "a subscription's subject or queue group is not valid",
            ));
        };
        let inbox = self.inboxes.to_server(subject);
        let mut subscription = Subscription {
            sid: sid.into(),
            subject: subject.into(),
            queue: queue.into(),
            reach: match &inbox {
                Some(_) => Reach::Inbox,
                None if subject::is_literal(subject) => Reach::Literal,
                None => Reach::Wide,
            },
            is_grouped: inbox.is_none() && !queue.is_empty(),
            upstream: inbox.unwrap_or_else(|| join(&[subject])),
            membership: None,
            consumer: None,
            counts: Counts::default(),
        };
        if !self
            .subscriptions
            .has_room(subscription.bytes(), self.options.max_subscriptions)
        {
            if self.subscriptions.has_closing() {
                self.confirm_closing();
                return Err(Stop::Wait);
            }
            return Err(object(
                client,
                Objection::BadRequest,
                "the connection has too many subscriptions; see `max_subscriptions`",
            ));
        }

        if let Some((domain, consumer)) = subject
            .strip_prefix(PUSH_ALIAS)
            .and_then(|it| it.split_once('.'))
        {
            let facts = self.open_consumer(consumer, Use::In(&subject::api_of(domain)), client)?;
            subscription.upstream =
                join(&[facts.deliver_subject.as_deref().ok_or(Stop::Missing)?]);
            subscription.reach = Reach::Literal;
        } else if subscription.reach != Reach::Inbox {
            judge_subject(subject, client)?;
        }
        if subscription.is_grouped {
            subscription.membership = self.join_queue(subject, queue, client)?;
        }
        Ok(subscription)
    }

    /// The server joins the subscriptions with one queue name wherever their subjects overlap.
    fn join_queue(
        &mut self,
        subject: &str,
        queue: &str,
        client: &mut dyn Client,
    ) -> Handled<Option<u64>> {
        require(client, Need::Group(queue), "SUB")?;
        let first = subject::first_token(subject);
        if self.inboxes.overlaps(subject) {
            let detail = format!(
                "a queue group on `{subject}` could take messages from others' inboxes; start it with a fixed token"
            );
            return Err(object(client, Objection::Subject, detail));
        } else if !client.is_governed(subject) {
            return Ok(None);
        }
        let group = format!("queue {queue} {first}");
        self.verify_members(&group, client)?;
        Ok(Some(self.join(&group, client)))
    }
}

/// A wildcard may match the server's subjects, but it is shown none of their messages.
pub(super) fn judge_subject(subject: &str, client: &mut dyn Client) -> Handled {
    match Target::of(subject) {
        Target::Plain(_) => Ok(()),
        Target::Advisory if !client.is_governed(subject) => Ok(()),
        Target::Advisory => require(client, Need::Admin, "a subscription to advisories"),
        _ => Err(object(
            client,
            Objection::Subject,
            format!("`{subject}` belongs to the server"),
        )),
    }
}
