//! The NATS sink. The main type is [`Publisher`].

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tokio_util::task::AbortOnDropHandle;

use super::access::Access;
use super::api::{self, Complaint, Stream};
use super::link::Link;
use super::outbox::Failure;
use super::{message, upkeep};
use crate::config::nats::NatsSink;
use crate::transport::{Outgoing, Receipt, SendError, Sending, Sink, Status};

const MESSAGE_TOO_LARGE: u32 = 10054;
const HEADERS_TOO_LARGE: u32 = 10097;

/// Publishes without waiting between messages, and confirms each when its stream does.
pub(crate) struct Publisher {
    shared: Arc<Shared>,
    jetstream: bool,
    _upkeep: AbortOnDropHandle<()>,
}

struct Shared {
    link: Link,
    stream: Option<Stream>,
    /// Subjects lately asked about, and whether it is certain that no stream keeps them.
    homeless: moka::future::Cache<String, bool>,
}

/// A stream's answer to a message.
#[derive(Deserialize)]
struct Confirmation {
    error: Option<Complaint>,
    seq: Option<u64>,
}

impl Publisher {
    /// Starts connecting. It fails only if the server answers, and lacks the sink's stream.
    pub(crate) async fn open(config: &NatsSink, status: Status) -> Result<Self, String> {
        let link = Link::start(
            Access::new(&config.url, &config.auth, &config.tls),
            status.clone(),
            None,
        );
        let shared = Arc::new(Shared {
            link: link.clone(),
            stream: config
                .stream
                .as_ref()
                .map(|name| Stream::new(name, config.provision, &config.subjects, config.replicas)),
            homeless: moka::future::Cache::builder()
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
    fn send(&self, outgoing: &Outgoing) -> Sending {
        let topic = outgoing.topic();
        if let Some(flaw) = message::subject_flaw(topic) {
            return SendError::Refused(format!("{topic:.200?} cannot be a NATS subject: {flaw}"))
                .at_once();
        }
        let head = message::write_head(outgoing, self.jetstream);
        let body = outgoing.body().map_or(&[][..], |body| body);
        let (link, jetstream) = (&self.shared.link, self.jetstream);
        let reply = if jetstream {
            link.request(topic, &head, body)
        } else {
            link.publish(topic, &head, body)
        };
        let (shared, outgoing) = (Arc::clone(&self.shared), outgoing.clone());
        Box::pin(async move {
            match reply.await {
                Ok(answer) if jetstream => confirmation(&answer),
                Ok(_) => Ok(Receipt::confirmed()),
                // Boxed, so that the rare path does not make every message's future large.
                Err(failure) => {
                    Err(Box::pin(shared.explain(failure, outgoing.topic(), jetstream)).await)
                }
            }
        })
    }
}

fn confirmation(answer: &[u8]) -> Result<Receipt, SendError> {
    match serde_json::from_slice(answer) {
        Ok(Confirmation {
            error: None,
            seq: Some(_),
        }) => Ok(Receipt::confirmed()),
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

    async fn is_homeless(&self, subject: &str) -> bool {
        let ask = async {
            self.ensure_stream().await.is_ok()
                && matches!(api::is_kept(&self.link, subject).await, Ok(false))
        };
        self.homeless.get_with_by_ref(subject, ask).await
    }

    /// Silence means either that no stream keeps the subject, or that its stream has no leader just
    /// now. Only JetStream's word that there is none makes it a refusal.
    async fn explain(&self, failure: Failure, subject: &str, jetstream: bool) -> SendError {
        match failure {
            Failure::TooLarge { .. } => SendError::TooLarge(failure.to_string()),
            Failure::Forbidden => SendError::Refused(format!("{subject}: {failure}")),
            Failure::NoResponders | Failure::TimedOut
                if jetstream && self.is_homeless(subject).await =>
            {
                SendError::Refused(format!("no stream keeps the subject {subject}"))
            }
            _ => SendError::unavailable(failure.to_string()),
        }
    }
}
