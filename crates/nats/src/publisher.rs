//! The NATS sink. The main type is [`Publisher`].

use std::sync::{Arc, Weak};
use std::time::Duration;

use gts_gateway_nats_client::ServerConfig;
use gts_gateway_relay::{Message, Messages, SendError, Sink, Status};
use serde::Deserialize;
use tokio_util::task::AbortOnDropHandle;

use crate::api::{self, Complaint, Stream};
use crate::link::Link;
use crate::outbox::{Failure, Outbox, Requester};
use crate::settings::NatsSink;
use crate::{frame, message, upkeep};

const MESSAGE_TOO_LARGE: u32 = 10054;
const HEADERS_TOO_LARGE: u32 = 10097;

/// Publishes without waiting between messages, and confirms each when its stream does.
pub struct Publisher {
    shared: Arc<Shared>,
    jetstream: bool,
    _upkeep: AbortOnDropHandle<()>,
}

struct Shared {
    link: Link,
    stream: Option<Stream>,
    /// Subjects lately asked about, and whether it is certain that no stream keeps them.
    no_stream: moka::future::Cache<String, bool>,
}

/// A stream's answer to a message.
#[derive(Deserialize)]
struct Confirmation {
    error: Option<Complaint>,
    seq: Option<u64>,
}

impl Publisher {
    /// Starts connecting. It fails only if the server answers, and lacks the sink's stream.
    pub async fn open(config: &NatsSink, status: Status) -> Result<Self, String> {
        let link = Link::start(
            ServerConfig::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            None,
        );
        let shared = Arc::new(Shared {
            link: link.clone(),
            stream: config
                .stream
                .as_ref()
                .map(|name| Stream::new(name, config.provision, &config.subjects, config.replicas)),
            no_stream: moka::future::Cache::builder()
                .max_capacity(1024)
                .time_to_live(Duration::from_secs(1))
                .build(),
        });
        let kept = Arc::clone(&shared);
        // Once a connection is enough: a stream that goes missing later shows in the next publish.
        let ensure = move |fresh| {
            let shared = Arc::clone(&kept);
            async move {
                if fresh {
                    shared.ensure_stream().await
                } else {
                    Ok(())
                }
            }
        };
        let _upkeep = upkeep::start(&link, status, ensure).await?;
        Ok(Self {
            shared,
            jetstream: config.jetstream,
            _upkeep,
        })
    }
}

impl Sink for Publisher {
    fn send(&self, messages: Messages) {
        let mut head = Vec::with_capacity(512);
        self.shared.link.batch(|outbox, inbox| {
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
        if let Some(flaw) = message::subject_flaw(topic) {
            return message.fail(SendError::Refused(format!(
                "{topic:.200?} cannot be a NATS subject: {flaw}"
            )));
        }
        message::write_head(head, &content, self.jetstream);
        let stream = self.jetstream.then(|| Arc::downgrade(&self.shared));
        let requester = Requester::Publish(Publish { message, stream });
        let subject = topic.as_bytes();
        if let Err(failure) = outbox.check_capacity(head.len() + body.len()) {
            requester.answer(Err(failure));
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

/// A message that waits for the server's answer.
pub(super) struct Publish {
    message: Message,
    /// Absent on core NATS, where the answer is only a `PONG`.
    stream: Option<Weak<Shared>>,
}

impl Publish {
    pub(super) fn answer(self, answer: Result<&[u8], Failure>) {
        let Self { message, stream } = self;
        match (answer, stream) {
            (Ok(answer), Some(_)) => message.answer(confirmation(answer)),
            (Ok(_), None) => message.confirm(),
            (Err(failure @ (Failure::NoResponders | Failure::TimedOut)), Some(stream)) => {
                tokio::spawn(explain_silence(stream, message, failure));
            }
            (Err(failure @ Failure::TooLarge { .. }), _) => {
                message.fail(SendError::TooLarge(failure.to_string()))
            }
            (Err(failure @ Failure::Forbidden), _) => {
                let error = SendError::Refused(format!("{}: {failure}", message.topic()));
                message.fail(error);
            }
            (Err(failure), _) => message.fail(SendError::unavailable(failure.to_string())),
        }
    }
}

/// Silence means that no stream keeps the subject, or that its stream has no leader just now.
/// It is a refusal only if JetStream says that there is no stream.
async fn explain_silence(stream: Weak<Shared>, message: Message, failure: Failure) {
    let subject = message.topic();
    let error = match stream.upgrade() {
        Some(shared) if shared.has_no_stream(subject).await => {
            SendError::Refused(format!("no stream keeps the subject {subject}"))
        }
        _ => SendError::unavailable(failure.to_string()),
    };
    message.fail(error);
}

fn confirmation(answer: &[u8]) -> Result<(), SendError> {
    match serde_json::from_slice(answer) {
        Ok(Confirmation {
            error: None,
            seq: Some(_),
        }) => Ok(()),
        Ok(Confirmation {
            error: Some(complaint),
            ..
        }) => {
            let detail = format!("the stream answered: {complaint}");
            Err(match complaint.err_code {
                MESSAGE_TOO_LARGE | HEADERS_TOO_LARGE => SendError::TooLarge(detail),
                _ if complaint.code == 400 => SendError::Refused(detail),
                _ => SendError::unavailable(detail),
            })
        }
        _ => Err(SendError::unavailable(
            "something other than a stream answered",
        )),
    }
}

impl Shared {
    async fn ensure_stream(&self) -> Result<(), api::Trouble> {
        match &self.stream {
            Some(stream) => stream.ensure(&self.link).await,
            None => Ok(()),
        }
    }

    async fn has_no_stream(&self, subject: &str) -> bool {
        let ask = async {
            self.ensure_stream().await.is_ok()
                && matches!(api::is_kept(&self.link, subject).await, Ok(false))
        };
        self.no_stream.get_with_by_ref(subject, ask).await
    }
}
