//! A client's acks and flow-control replies, and the proxy's acks for what it withheld.

use std::time::Duration;

use serde_json::Value;

use super::api::Call;
use super::consumers::{Consumers, Use};
use super::progress::Acks;
use super::refusal::{object, require};
use super::{Client, Handled, Need, Objection, Session, Stop};
use crate::frame::Message;
use crate::{Delivered, ack, subject};

/// How long to wait for a consumer's report before asking again.
const REPORT_TIMEOUT: Duration = Duration::from_secs(2);

impl Consumers {
    pub(super) fn has_unsettled(&self) -> bool {
        !self.unsettled.is_empty()
    }

    /// Others may have acknowledged what stood in the way.
    pub(super) fn retry_unsettled(&mut self, now: Duration) {
        for key in &self.unsettled {
            if let Some(progress) = self.known.get_mut(key).map(|it| &mut it.progress) {
                progress.asked_at.take_if(|at| *at + REPORT_TIMEOUT <= now);
                progress.has_news |= progress.reported_at + progress.pause <= now;
            }
        }
    }
}

impl Session {
    pub(super) fn acknowledge(
        &mut self,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let Some(delivered) = Delivered::parse(message.subject) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "the subject is not that of an ack",
            ));
        };
        let reply = self.own_reply(message.reply, client)?;
        let acks = self.open_for_ack(delivered.domain, delivered.consumer, client)?;
        let body = message.body;
        if let Some(request) = body.strip_prefix(b"+NXT") {
            let known = self.consumers.known.get(delivered.consumer);
            let api = known.map_or_else(|| subject::api_of(delivered.domain), |it| it.api.clone());
            self.pull(
                &api,
                delivered.consumer,
                &Message {
                    body: request,
                    ..*message
                },
                client,
            )?;
            self.send_ack(message.subject);
        } else {
            self.forward(&Message {
                reply: &reply,
                head: b"",
                ..*message
            });
        }
        let settles = || {
            matches!(body, b"" | b"+ACK" | b"+OK")
                || body.starts_with(b"+NXT")
                || body.starts_with(b"+TERM")
        };
        if acks == Acks::All
            && settles()
            && let Some(consumer) = self.consumers.known.get_mut(delivered.consumer)
        {
            consumer.progress.acknowledged(delivered.stream_sequence);
            self.settle_waiting(client);
        }
        Ok(())
    }

    pub(super) fn flow_control(&mut self, subject: &str, client: &mut dyn Client) -> Handled {
        let Some((domain, consumer)) = ack::flow_control(subject) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "the subject is not that of flow control",
            ));
        };
        self.open_for_ack(domain, consumer, client)?;
        self.forward(&Message {
            subject: subject.as_bytes(),
            ..Message::default()
        });
        Ok(())
    }

    #[inline]
    fn open_for_ack(&mut self, domain: &str, key: &str, client: &mut dyn Client) -> Handled<Acks> {
        match self.open_consumer(key, Use::Likely(domain), client) {
            Ok(facts) => Ok(facts.acks),
            // It may be in a domain that the subject does not name.
            Err(Stop::Missing) => {
                let name = key.split_once('.').map_or(key, |(_, name)| name);
                if client.namesake(name).is_none() && !client.has(Need::Group(name)) {
                    return Err(Stop::Missing);
                }
                require(client, Need::Group(name), "CONSUMER").map(|()| Acks::Never)
            }
            Err(stop) => Err(stop),
        }
    }

    pub(super) fn send_ack(&mut self, subject: &[u8]) {
        self.forward(&Message {
            subject,
            body: b"+ACK",
            ..Message::default()
        });
    }

    /// Acknowledges the withheld deliveries whose turn has come, or asks whether it has.
    #[inline]
    pub(super) fn settle_waiting(&mut self, client: &dyn Client) {
        for key in std::mem::take(&mut self.consumers.unsettled) {
            let Some(consumer) = self.consumers.known.get_mut(&key) else {
                continue;
            };
            let progress = &mut consumer.progress;
            let ack = progress.settle();
            let asks = progress.has_unsettled() && progress.has_news && progress.asked_at.is_none();
            let info = asks.then(|| format!("{}CONSUMER.INFO.{key}", consumer.api));
            if asks {
                (progress.has_news, progress.asked_at) = (false, Some(client.now()));
            }
            if progress.has_unsettled() {
                self.consumers.unsettled.push(key.clone());
            }
            ack.inspect(|ack| self.send_ack(ack));
            if let Some(info) = info {
                self.call(&info, b"", b"", Call::Report(key), client);
            }
        }
    }

    pub(super) fn take_report(&mut self, key: &str, answer: &Message<'_>, client: &dyn Client) {
        let info: Value = serde_json::from_slice(answer.body).unwrap_or_default();
        if info.pointer("/error/code").and_then(Value::as_u64) == Some(404) {
            self.forget_consumer(key);
        } else if let Some(consumer) = self.consumers.known.get_mut(key) {
            consumer.progress.report(&info, client.now());
        }
    }
}
