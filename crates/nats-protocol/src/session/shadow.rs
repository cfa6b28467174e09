//! Shadow mode: every frame passes as it is, and the policies are only asked.

use serde_json::Value;

use super::api::{Route, parse_route};
use super::consumers::text;
use super::refusal::object;
use super::subscribe::judge_subject;
use super::{Admission, Client, Handled, Kind, Need, Objection, Session, Stop, headers};
use crate::command::Command;
use crate::frame::Message;
use crate::subject::Target;

impl Session {
    pub(super) fn observe_command(
        &mut self,
        command: &Command<'_>,
        bytes: &[u8],
        client: &mut dyn Client,
    ) -> Handled {
        let observed = match *command {
            Command::Publish(ref message) => self.observe_publish(message, client),
            Command::Subscribe { subject, queue, .. } => {
                let subject = String::from_utf8_lossy(subject);
                if !queue.is_empty() && !self.inboxes.is_inbox(&subject) {
                    client.may(Need::Group(&String::from_utf8_lossy(queue)), "SUB");
                }
                judge_subject(&subject, client)
            }
            _ => Ok(()),
        };
        if matches!(observed, Err(Stop::Wait)) {
            return observed;
        }
        self.output.to_server.extend_from_slice(bytes);
        Ok(())
    }

    fn observe_publish(&self, message: &Message<'_>, client: &mut dyn Client) -> Handled {
        let subject = String::from_utf8_lossy(message.subject);
        match Target::of(&subject) {
            Target::Plain(name) => {
                headers::judge(message.head, name, client)?;
                self.reply_of(message.reply, client)?;
                let message = Message {
                    subject: name.as_bytes(),
                    ..*message
                };
                match client.admit(&message, self.kind_of(name)) {
                    Admission::Wait => Err(Stop::Wait),
                    _ => Ok(()),
                }
            }
            Target::Api(_, request) => self.observe_request(request, message.body, client),
            Target::Ack | Target::FlowControl | Target::Snapshot => Ok(()),
            _ if subject.starts_with("_R_.") => Ok(()),
            _ => Err(object(
                client,
                Objection::Subject,
                format!("`{subject}` belongs to the server"),
            )),
        }
    }

    /// Reports what can be told without asking the server.
    fn observe_request(&self, request: &str, body: &[u8], client: &mut dyn Client) -> Handled {
        let durable = match parse_route(request, client)? {
            Route::Admin(name) => return super::refusal::require(client, Need::Admin, name),
            Route::Snapshot => {
                return super::refusal::require(client, Need::Admin, "STREAM.SNAPSHOT");
            }
            Route::CreateStream(name) => {
                return self.judge_new_stream(name, body, client).map(drop);
            }
            Route::Purge(name) => return super::api::judge_purge(name, body, client).map(drop),
            Route::CreateConsumer { .. } => {
                serde_json::from_slice::<Value>(body).unwrap_or_default()
            }
            _ => return Ok(()),
        };
        if let Some(name) = text(&durable, "/config/durable_name") {
            client.may(Need::Group(name), "CONSUMER");
        }
        Ok(())
    }

    pub(super) fn observe_message(&self, message: &Message<'_>, client: &mut dyn Client) {
        let subject = String::from_utf8_lossy(message.subject);
        if message.status().is_some() || Target::of(&subject) != Target::Plain(&subject) {
            return;
        }
        let kind = self.kind_of(&subject);
        // A client learns from a consumer's description whether it is durable, and so does the proxy.
        if kind == Kind::Reply
            && message
                .body
                .starts_with(br#"{"type":"io.nats.jetstream.api.v1.consumer_info_response""#)
        {
            let info: Value = serde_json::from_slice(message.body).unwrap_or_default();
            if let Some(name) = text(&info, "/config/durable_name") {
                client.may(Need::Group(name), "CONSUMER");
            }
        } else {
            client.present(message, kind);
        }
    }

    fn kind_of(&self, subject: &str) -> Kind {
        if self.inboxes.is_inbox(subject) {
            Kind::Reply
        } else {
            Kind::Event
        }
    }
}
