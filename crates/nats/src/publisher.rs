//! The NATS sink. The main type is [`Publisher`].

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use gts_gateway_nats_client::ServerConfig;
use gts_gateway_nats_protocol::frame;
use gts_gateway_relay::{Message, Messages, SendError, Sink, Status};
use serde::Deserialize;
use tokio_util::task::AbortOnDropHandle;

use crate::api::{self, ApiError, Stream};
use crate::client::Client;
use crate::lookup_cache::LookupCache;
use crate::outbox::{OnAnswer, Outbox, RequestError, Requester};
use crate::settings::NatsSink;
use crate::{message, monitor};

/// The codes in the server's `errors.json` that blame the message: its size, and its headers' size.
/// The other codes that do are about `Nats-*` headers, which no event carries. All the rest, such as
/// a full account (10002) or a sealed stream (10109), fail every message alike.
const MESSAGE_FAULTS: [u32; 2] = [10054, 10097];

/// Publishes without waiting between messages, and confirms each when its stream does.
pub struct Publisher {
    shared: Arc<Shared>,
    jetstream: bool,
    on_answer: OnAnswer,
    _monitor: AbortOnDropHandle<()>,
}

struct Shared {
    client: Client,
    stream: Option<Stream>,
    /// For recent subjects, whether it is certain that no stream stores them.
    no_stream: LookupCache,
}

/// A stream's answer to a message.
#[derive(Deserialize)]
struct PubAck {
    error: Option<ApiError>,
    seq: Option<u64>,
}

impl Publisher {
    /// Starts connecting. It fails only if the server answers, and lacks the sink's stream.
    pub async fn open(config: &NatsSink, status: Status) -> Result<Self, String> {
        let client = Client::start(
            ServerConfig::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            None,
        );
        let shared = Arc::new(Shared {
            client: client.clone(),
            stream: config
                .stream
                .as_ref()
                .map(|name| Stream::new(name, config.provision, &config.subjects, config.replicas)),
            no_stream: LookupCache::default(),
        });
        let monitored = Arc::clone(&shared);
        // Once per connection is enough. If the stream is deleted later, the next publish shows it.
        let ensure = move |is_new_connection| {
            let shared = Arc::clone(&monitored);
            async move {
                if is_new_connection {
                    shared.ensure_stream().await
                } else {
                    Ok(())
                }
            }
        };
        let _monitor = monitor::start(&client, status, ensure).await?;
        let stream = config.jetstream.then(|| Arc::downgrade(&shared));
        Ok(Self {
            on_answer: Arc::new(move |message, answer| answered(message, answer, stream.as_ref())),
            shared,
            jetstream: config.jetstream,
            _monitor,
        })
    }
}

impl Sink for Publisher {
    fn send(&self, messages: Messages) {
        let mut head = Vec::with_capacity(512);
        self.shared.client.batch(|outbox, inbox| {
            for message in messages {
                self.publish(outbox, inbox, &mut head, message);
            }
        });
    }
}

impl Publisher {
    fn publish(&self, outbox: &mut Outbox, inbox: &str, head: &mut Vec<u8>, message: Message) {
        let content = message.share();
        let (topic, body) = (content.topic(), content.body().map_or(&[][..], |body| body));
        if let Some(reason) = message::subject_error(topic) {
            return message.fail(SendError::Invalid(format!(
                "{topic:.200?} cannot be a NATS subject: {reason}"
            )));
        }
        message::write_head(head, &content, self.jetstream);
        let requester = Requester::Publish(message, Arc::clone(&self.on_answer));
        let subject = topic.as_bytes();
        if let Err(error) = outbox.can_send(head.len() + body.len()) {
            requester.answer(Err(error));
        } else if self.jetstream {
            outbox.request(
                inbox,
                &frame::Message {
                    subject,
                    head,
                    body,
                    ..frame::Message::default()
                },
                requester,
            );
        } else {
            frame::write(&mut outbox.unwritten, subject, &[], head, body);
            outbox.ping(subject, requester);
        }
    }
}

/// Passes on the server's answer. `stream` is `None` on core NATS, where that is only a `PONG`.
fn answered(message: Message, answer: Result<&[u8], RequestError>, stream: Option<&Weak<Shared>>) {
    match (answer, stream) {
        (Ok(answer), Some(_)) => message.answer(parse_pub_ack(answer)),
        (Ok(_), None) => message.confirm(),
        (Err(error @ (RequestError::NoResponders | RequestError::TimedOut)), Some(stream)) => {
            tokio::spawn(fail_unanswered(stream.clone(), message, error));
        }
        (Err(error @ RequestError::TooLarge { .. }), _) => {
            message.fail(SendError::TooLarge(error.to_string()))
        }
        (Err(error @ RequestError::Forbidden), _) => {
            let detail = format!("{}: {error}", message.topic());
            message.fail(no_topic(detail));
        }
        (Err(error), _) => message.fail(SendError::unavailable(error.to_string())),
    }
}

/// Fails a message that got no answer. Either no stream stores its subject, or the stream has no
/// leader at the moment. JetStream lists only its own streams, not those behind a leaf node or an
/// import, so its "no stream" is no proof for a subject that has confirmed before.
async fn fail_unanswered(stream: Weak<Shared>, message: Message, error: RequestError) {
    let subject = message.topic();
    let send_error = match stream.upgrade() {
        Some(shared) if shared.has_no_stream(subject).await => {
            no_topic(format!("no stream keeps the subject {subject}"))
        }
        _ => SendError::unavailable(error.to_string()),
    };
    message.fail(send_error);
}

fn no_topic(detail: String) -> SendError {
    SendError::NoTopic {
        detail,
        grace: Duration::ZERO,
    }
}

fn parse_pub_ack(answer: &[u8]) -> Result<(), SendError> {
    match serde_json::from_slice(answer) {
        // NATS 2.10 remembers the id of a message that a full stream did not store, and calls its
        // retry a duplicate of sequence 0.
        Ok(PubAck {
            error: None,
            seq: Some(0),
        }) => Err(SendError::unavailable(
            "the stream calls it a duplicate of a message that it has not stored",
        )),
        Ok(PubAck {
            error: None,
            seq: Some(_),
        }) => Ok(()),
        Ok(PubAck {
            error: Some(error), ..
        }) => {
            let detail = format!("the stream answered: {error}");
            Err(if MESSAGE_FAULTS.contains(&error.err_code) {
                SendError::TooLarge(detail)
            } else {
                SendError::unavailable(detail)
            })
        }
        _ => Err(SendError::unavailable(
            "something other than a stream answered",
        )),
    }
}

impl Shared {
    async fn ensure_stream(&self) -> Result<(), api::SetupError> {
        match &self.stream {
            Some(stream) => stream.ensure(&self.client).await,
            None => Ok(()),
        }
    }

    async fn has_no_stream(&self, subject: &str) -> bool {
        let lookup = async {
            self.ensure_stream().await.is_ok()
                && matches!(api::has_stream_for(&self.client, subject).await, Ok(false))
        };
        self.no_stream.get(subject, Instant::now(), lookup).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_sequence_confirms_and_only_a_size_refuses() {
        let error = |code| format!(r#"{{"error":{{"code":400,"err_code":{code}}},"seq":0}}"#);
        for (answer, expected) in [
            (r#"{"seq":7}"#.to_owned(), "stored"),
            (r#"{"seq":7,"duplicate":true}"#.to_owned(), "stored"),
            (r#"{"seq":0,"duplicate":true}"#.to_owned(), "outage"),
            ("+OK".to_owned(), "outage"),
            (error(10054), "refused"),
            (error(10097), "refused"),
            (error(10002), "outage"),
            (error(10109), "outage"),
            (error(19999), "outage"),
        ] {
            let found = match parse_pub_ack(answer.as_bytes()) {
                Ok(()) => "stored",
                Err(SendError::Unavailable(_)) => "outage",
                Err(_) => "refused",
            };
            assert_eq!(found, expected, "{answer}");
        }
    }
}
