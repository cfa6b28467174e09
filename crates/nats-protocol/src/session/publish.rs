//! Judges a client's `PUB` and `HPUB`, by what their subject is for.

use super::inboxes::{Joined, join};
use super::refusal::{object, require};
use super::{Admission, Client, Handled, Kind, Need, Objection, Refusal, Session, Stop, headers};
use crate::frame::{self, Message};
use crate::head;
use crate::subject::{self, Target};

impl Session {
    pub(super) fn publish(&mut self, message: &Message<'_>, client: &mut dyn Client) -> Handled {
        let handled = self.judge_publish(message, client);
        let reply = || subject::text(message.reply).unwrap_or_default();
        match &handled {
            Err(Stop::Refuse(refusal)) => self.refuse_publish(message, refusal),
            Err(Stop::Missing) => {
                let head = head::status(
                    "503",
                    &[("Nats-Subject", &String::from_utf8_lossy(message.subject))],
                );
                self.answer(reply(), &head, b"");
            }
            _ => {}
        }
        handled
    }

    fn judge_publish(&mut self, message: &Message<'_>, client: &mut dyn Client) -> Handled {
        let Some(subject) = subject::text(message.subject) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "the subject is not valid",
            ));
        };
        let target = Target::of(subject);
        if let Target::Api(api, request) = target {
            return self.api(api, request, message, client);
        } else if !subject::is_literal(subject)
            && (target != Target::Plain(subject) || client.is_governed(subject))
        {
            // The server stores it as it is, and a rollup there deletes all that it matches.
            return Err(object(
                client,
                Objection::BadRequest,
                "a message's subject can have a wildcard only if nothing that it matches is governed",
            ));
        }
        match (target, self.inboxes.destination(subject)) {
            (Target::Ack, _) => self.acknowledge(message, client),
            (Target::FlowControl, _) => self.flow_control(subject, client),
            (Target::Snapshot, _) => {
                require(client, Need::Admin, "a snapshot or a restore")?;
                let reply = self.own_reply(message.reply, client)?;
                self.forward(&Message {
                    reply: &reply,
                    head: b"",
                    ..*message
                });
                Ok(())
            }
            (Target::Plain(_), Some(Some(inbox))) => {
                self.write(message, subject, &inbox, Kind::Reply, client)
            }
            (Target::Plain(_), Some(None)) => Err(object(
                client,
                Objection::Subject,
                "the principal did not get this request from this proxy",
            )),
            (Target::Plain(name), None) => {
                self.write(message, name, message.subject, Kind::Event, client)
            }
            _ => Err(object(
                client,
                Objection::Subject,
                format!("`{subject}` belongs to the server"),
            )),
        }
    }

    /// Judges a message as one on `name`, and sends it to `subject`.
    fn write(
        &mut self,
        message: &Message<'_>,
        name: &str,
        subject: &[u8],
        kind: Kind,
        client: &mut dyn Client,
    ) -> Handled {
        headers::judge(message.head, name, client)?;
        if kind == Kind::Event && message.status().is_some() && client.is_governed(name) {
            return Err(object(
                client,
                Objection::BadRequest,
                "an event cannot have a status",
            ));
        }
        let reply = self.reply_of(message.reply, client)?;
        let edited = match client.admit(
            &Message {
                subject: name.as_bytes(),
                ..*message
            },
            kind,
        ) {
            Admission::Pass => None,
            Admission::PassWith(head) => Some(head),
            Admission::Refuse(refusal) => return Err(Stop::Refuse(refusal)),
            Admission::Wait => return Err(Stop::Wait),
        };
        let head = self.head_to_server(edited.as_deref().unwrap_or(message.head));
        if head.len() + message.body.len() > self.options.max_payload {
            let detail = "with the proxy's headers, the message is over the server's `max_payload`";
            client.refused(Objection::BadRequest, detail);
            return Err(Stop::Refuse(Refusal {
                code: 413,
                reason: "too_large",
                detail: detail.into(),
            }));
        }
        self.forward(&Message {
            subject,
            reply: &reply,
            head: &head,
            ..*message
        });
        Ok(())
    }

    /// The server and responders write to a reply subject, so it cannot be a governed one.
    #[inline]
    pub(super) fn reply_of(&self, reply: &[u8], client: &mut dyn Client) -> Handled<Joined> {
        if reply.is_empty() {
            return Ok(Joined::new());
        }
        let allowed = subject::text(reply)
            .filter(|it| subject::is_literal(it))
            .and_then(|reply| {
                let is_open =
                    || Target::of(reply) == Target::Plain(reply) && !client.is_governed(reply);
                self.inboxes
                    .destination(reply)
                    .unwrap_or_else(|| is_open().then(|| join(&[reply])))
            });
        allowed.ok_or_else(|| {
            object(
                client,
                Objection::Subject,
                "a reply subject must be an inbox, or a subject that is not governed",
            )
        })
    }

    /// The server's name for the reply subject of a request to JetStream itself.
    #[inline]
    pub(super) fn own_reply(&self, reply: &[u8], client: &mut dyn Client) -> Handled<Joined> {
        if reply.is_empty() {
            return Ok(Joined::new());
        }
        let inbox = subject::text(reply).filter(|it| subject::is_literal(it));
        inbox.and_then(|it| self.inboxes.to_server(it)).ok_or_else(|| {
            object(client, Objection::Subject, "JetStream answers only to an inbox; list other prefixes than `_INBOX` in `inboxes`")
        })
    }

    #[inline]
    pub(super) fn forward(&mut self, message: &Message<'_>) {
        let reply: &[&[u8]] = if message.reply.is_empty() {
            &[]
        } else {
            &[message.reply]
        };
        frame::write(
            &mut self.output.to_server,
            message.subject,
            reply,
            message.head,
            message.body,
        );
    }
}
