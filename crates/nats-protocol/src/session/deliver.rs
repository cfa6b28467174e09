//! Judges each message that the server sends for a client's subscription.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use super::consumers::{Facts, Use};
use super::headers::head_to_client;
use super::inboxes::Joined;
use super::lookups::ANSWERS;
use super::progress::{Acks, Progress};
use super::subscriptions::Reach;
use super::{Client, Handled, Kind, Need, Session, Stop, View};
use crate::frame::{Message, parse_digits};
use crate::subject::{self, Target};
use crate::{Delivered, Fatal, head};

const LAST_CONSUMER: &str = "Nats-Last-Consumer";
/// This advisory repeats each request to the API, and its response.
const API_AUDIT: &str = "$JS.EVENT.ADVISORY.API";
/// How soon a consumer that the server did not describe is looked up again.
const UNDESCRIBED_FOR: Duration = Duration::from_secs(5);

/// The header block and the body that a client gets.
pub(super) struct Shown<'a> {
    pub(super) head: Cow<'a, [u8]>,
    pub(super) body: Cow<'a, [u8]>,
}

#[inline]
fn show<'a>(
    message: &Message<'a>,
    kind: Option<Kind>,
    client: &mut dyn Client,
) -> Handled<Option<Shown<'a>>> {
    let head = head_to_client(message.head);
    match kind.map_or(View::Pass, |kind| {
        client.present(
            &Message {
                head: &head,
                ..*message
            },
            kind,
        )
    }) {
        View::Pass => Ok(Some(Shown {
            head,
            body: message.body.into(),
        })),
        View::Changed(head, body) => Ok(Some(Shown {
            head: head.into(),
            body: body.into(),
        })),
        View::Withheld => Ok(None),
        View::Wait => Err(Stop::Wait),
    }
}

/// Whether it is the server's word about a consumer or a request, and holds nothing else.
pub(super) fn is_status(message: &Message<'_>) -> bool {
    message.status().is_some()
        && message.body.is_empty()
        && head::lines(message.head).all(|line| line.name.starts_with(b"Nats-"))
}

impl Session {
    pub(super) fn receive(&mut self, message: &Message<'_>, client: &mut dyn Client) -> Handled {
        let id = message.subscription;
        if id == ANSWERS {
            return self.take_answer(message, client);
        } else if self.pulls.contains(id) {
            return self.receive_pulled(message, client);
        }
        let Some(reach) = self.subscriptions.get_mut(id).map(|it| it.reach) else {
            self.tell_rights(message, client);
            return Ok(());
        };
        let handled = match Delivered::parse(message.reply) {
            Some(delivered) => self.receive_pushed(reach, &delivered, message, client),
            None => self.receive_core(reach, message, client),
        };
        if !matches!(handled, Err(Stop::Wait)) {
            self.count_received(id);
        }
        handled
    }

    /// What the client may see of a message on this subject. No inbox is shown this way, not even
    /// from a stream that has stored its messages.
    #[inline]
    pub(super) fn view<'a>(
        &self,
        message: &Message<'a>,
        client: &mut dyn Client,
    ) -> Handled<Option<Shown<'a>>> {
        let Ok(subject) = std::str::from_utf8(message.subject) else {
            return Ok(None);
        };
        let is_open =
            |client: &dyn Client| !subject.starts_with(API_AUDIT) && !client.is_governed(subject);
        match Target::of(subject) {
            Target::Plain(name)
                if name.len() == subject.len() && !self.inboxes.is_inbox(subject) =>
            {
                show(message, Some(Kind::Event), client)
            }
            Target::Advisory if is_open(client) || client.has(Need::Admin) => {
                show(message, None, client)
            }
            _ => Ok(None),
        }
    }

    fn receive_core(
        &mut self,
        reach: Reach,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let id = message.subscription;
        let inbox = std::str::from_utf8(message.subject)
            .ok()
            .and_then(|it| self.inboxes.to_client(it));
        let reply = match std::str::from_utf8(message.reply) {
            Ok("") | Err(_) => Joined::new(),
            Ok(reply) => self.inboxes.reply_to_client(reply),
        };
        let named = Message {
            subject: inbox.as_deref().unwrap_or(message.subject),
            reply: &reply,
            ..*message
        };
        if reach != Reach::Wide && is_status(message) {
            self.pass_status(&named, client);
            return Ok(());
        }
        let shown = match &inbox {
            Some(_) if reply.starts_with(b"$JS.SNAPSHOT.") => show(&named, None, client)?,
            Some(_) => show(&named, Some(Kind::Reply), client)?,
            None => self.view(message, client)?,
        };
        if let Some(Shown { head, body }) = shown {
            self.deliver(
                id,
                &Message {
                    head: &head,
                    body: &body,
                    ..named
                },
            );
        }
        Ok(())
    }

    fn pass_status(&mut self, status: &Message<'_>, client: &dyn Client) {
        let Some(subscription) = self.subscriptions.get_mut(status.subscription) else {
            return;
        };
        let (key, alias) = (subscription.consumer.clone(), subscription.subject.clone());
        let subject = if subscription.reach == Reach::Literal {
            alias.as_bytes()
        } else {
            status.subject
        };
        if let Some(consumer) = key
            .as_ref()
            .and_then(|key| self.consumers.known.get_mut(key))
        {
            consumer.progress.shown_at = client.now();
        }
        let head = self.renumber_heartbeat(key.as_deref().unwrap_or_default(), status.head);
        self.deliver(
            status.subscription,
            &Message {
                subject,
                head: &head,
                ..*status
            },
        );
    }

    /// A client takes a heartbeat that counts more deliveries than it got for a sign of loss.
    pub(super) fn renumber_heartbeat<'a>(&self, key: &str, head: &'a [u8]) -> Cow<'a, [u8]> {
        match self
            .consumers
            .known
            .get(key)
            .zip(head::last(head, LAST_CONSUMER).and_then(parse_digits))
        {
            Some((consumer, last)) => {
                head::with_number(head, LAST_CONSUMER, consumer.progress.last_for_client(last))
                    .into()
            }
            None => head.into(),
        }
    }

    /// The server sends no heartbeat while it delivers, though the client may get none of that.
    pub(super) fn send_heartbeat(&mut self, id: u64, inbox: &str, delivered: &Delivered<'_>) {
        let numbers: [(&str, &dyn std::fmt::Display); 2] = [
            (LAST_CONSUMER, &delivered.sequence),
            ("Nats-Last-Stream", &delivered.stream_sequence),
        ];
        let head = head::status("100 Idle Heartbeat", &numbers);
        let head = self.renumber_heartbeat(delivered.consumer, &head);
        self.deliver(
            id,
            &Message {
                subject: inbox.as_bytes(),
                head: &head,
                ..Message::default()
            },
        );
    }

    fn receive_pushed(
        &mut self,
        reach: Reach,
        delivered: &Delivered<'_>,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let (id, key) = (message.subscription, delivered.consumer);
        if reach == Reach::Wide {
            return Ok(());
        }
        let facts = match self.open_for_delivery(delivered, reach == Reach::Inbox, client) {
            Err(Stop::Refuse(refusal)) => {
                if let Some(it) = self.subscriptions.get_mut(id) {
                    // What is still on its way is then dropped without a word.
                    it.reach = Reach::Wide;
                    let (subject, queue) = (it.subject.clone(), it.queue.clone());
                    self.refuse_subscription(subject.as_bytes(), queue.as_bytes(), &refusal);
                }
                self.end_subscription(id);
                return Ok(());
            }
            other => other?,
        };
        let Some(subscription) = self.subscriptions.get_mut(id) else {
            return Ok(());
        };
        let deliver_subject = facts.deliver_subject.as_deref().unwrap_or_default();
        if reach == Reach::Literal && deliver_subject.as_bytes() != &*subscription.upstream {
            return Ok(());
        } else if subscription.consumer.as_deref() != Some(key) {
            subscription.consumer = Some(key.into());
        }
        let is_shown = self
            .present_delivery(id, &facts, delivered, message, client)?
            .is_some();
        if !facts.heartbeat.is_zero()
            && let Some(consumer) = self.consumers.known.get_mut(key)
        {
            let is_due = consumer.progress.shown_at + facts.heartbeat / 2 <= client.now();
            if is_shown || is_due {
                consumer.progress.shown_at = client.now();
            }
            if !is_shown
                && is_due
                && let Some(inbox) = self.subscriptions.get_mut(id).map(|it| it.subject.clone())
            {
                self.send_heartbeat(id, &inbox, delivered);
            }
        }
        Ok(())
    }

    /// `is_own` says that the delivery was sent for this principal, whatever its consumer is.
    #[inline]
    pub(super) fn open_for_delivery(
        &mut self,
        delivered: &Delivered<'_>,
        is_own: bool,
        client: &mut dyn Client,
    ) -> Handled<Arc<Facts>> {
        let key = delivered.consumer;
        if let Some(known) = self.consumers.known.get_mut(key)
            && known.progress.is_restarted(delivered)
        {
            // It counts from the start again, so it was made anew or reset.
            (known.progress, known.trusted_until) = (Progress::default(), Duration::ZERO);
        }
        match self.open_consumer(key, Use::Likely(delivered.domain), client) {
            Err(Stop::Missing | Stop::Unanswered) if is_own => {
                let known = self.consumers.known.get(key);
                let api =
                    known.map_or_else(|| subject::api_of(delivered.domain), |it| it.api.clone());
                let consumer = self.consumer_entry(&api, key);
                consumer.trusted_until = client.now() + UNDESCRIBED_FOR;
                Ok(consumer.facts.get_or_insert_default().clone())
            }
            Err(Stop::Unanswered) => Err(Stop::Close(Fatal::Reconnect(
                "the server does not describe a push consumer",
            ))),
            other => other,
        }
    }

    /// Sends a delivery to the subscription `id` and returns its size, or withholds and settles it.
    #[inline]
    pub(super) fn present_delivery(
        &mut self,
        id: u64,
        facts: &Facts,
        delivered: &Delivered<'_>,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled<Option<usize>> {
        let may_lack_body = facts.is_headers_only || (!facts.is_found && message.body.is_empty());
        let shown =
            match may_lack_body && client.is_governed(&String::from_utf8_lossy(message.subject)) {
                true => None,
                false => self.view(message, client)?,
            };
        let Some(consumer) = self.consumers.known.get_mut(delivered.consumer) else {
            return Ok(None);
        };
        let Some(Shown { head, body }) = shown else {
            consumer
                .progress
                .withheld(delivered, message.reply, facts.acks);
            let unsettled = &mut self.consumers.unsettled;
            match facts.acks {
                Acks::Each => self.send_ack(message.reply),
                Acks::All if !unsettled.iter().any(|it| **it == *delivered.consumer) => {
                    unsettled.push(delivered.consumer.into())
                }
                _ => {}
            }
            return Ok(None);
        };
        let sequence = consumer.progress.shown(delivered);
        let renumbered = (sequence != delivered.sequence).then(|| delivered.renumbered(sequence));
        let reply = renumbered.as_ref().map_or(message.reply, String::as_bytes);
        let message = Message {
            reply,
            head: &head,
            body: &body,
            ..*message
        };
        self.deliver(id, &message);
        Ok(Some(message.size()))
    }
}
