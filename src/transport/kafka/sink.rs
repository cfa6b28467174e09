//! Sends events to Kafka, and tells an outage from a refusal: [`sink`].

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rdkafka::ClientConfig;
use rdkafka::error::RDKafkaErrorCode as Code;

use super::link::Link;
use super::producer::{Answer, Producer};
use crate::config::kafka::{KafkaSink, check_topic_name};
use crate::fault::Fault;
use crate::transport::{Outgoing, Receipt, SendError, Sending, Sink, Status};

/// Makes a Kafka sink, which connects in the background.
///
/// A record that was queued stays queued through an outage, in order, for up to `max_wait`.
pub(crate) fn sink(
    config: &KafkaSink,
    max_wait: Option<Duration>,
    status: Status,
) -> Result<impl Sink + use<>, Fault> {
    let link = Arc::new(Link::new(status));
    let mut settings = config.producer(max_wait);
    let batched = Producer::start(settings.clone(), &link).map_err(|cause| {
        Fault::error(format!("the sink `{}` cannot start: {cause}", link.name()))
    })?;
    settings
        .set("batch.num.messages", "1")
        .set("statistics.interval.ms", "0");
    let unbatched = Arc::new(Unbatched {
        settings,
        link: Arc::clone(&link),
        producer: Mutex::new(None),
    });
    Ok(Producers {
        link,
        batched,
        unbatched,
    })
}

struct Producers {
    link: Arc<Link>,
    batched: Arc<Producer>,
    unbatched: Arc<Unbatched>,
}

impl Sink for Producers {
    fn send(&self, message: &Outgoing) -> Sending {
        if let Err(cause) = check_topic_name(message.topic()) {
            return SendError::Refused(cause).at_once();
        }
        if let Some(cause) = self.link.outage() {
            return SendError::unavailable(cause).at_once();
        }
        let answer = match self.batched.send(message) {
            Ok(answer) => answer,
            Err(code) => return failure(code, message).at_once(),
        };
        let (message, unbatched) = (message.clone(), Arc::clone(&self.unbatched));
        Box::pin(async move {
            let mut result = wait_for(answer).await;
            if result.is_err_and(fails_whole_batch) {
                result = wait_for(unbatched.send(&message)?).await;
            }
            result
                .map(|()| Receipt::confirmed())
                .map_err(|code| failure(code, &message))
        })
    }

    fn uses_ids(&self) -> bool {
        false
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            while !self.batched.is_idle() && self.link.outage().is_none() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        })
    }
}

/// A broker refuses a whole batch for one bad record, or for the size of all together. Each is then
/// sent on its own, so that no event is refused for another's fault.
struct Unbatched {
    settings: ClientConfig,
    link: Arc<Link>,
    /// Made when first needed.
    producer: Mutex<Option<Arc<Producer>>>,
}

impl Unbatched {
    fn send(&self, message: &Outgoing) -> Result<Answer, SendError> {
        let mut slot = self.producer.lock();
        let producer = match &mut *slot {
            Some(producer) => producer,
            none => none.insert(
                Producer::start(self.settings.clone(), &self.link)
                    .map_err(SendError::unavailable)?,
            ),
        };
        producer
            .send(message)
            .map_err(|code| failure(code, message))
    }
}

async fn wait_for(answer: Answer) -> Result<(), Code> {
    answer.await.unwrap_or(Err(Code::BrokerDestroy))
}

fn fails_whole_batch(code: Code) -> bool {
    matches!(
        code,
        Code::MessageSizeTooLarge
            | Code::MessageBatchTooLarge
            | Code::InvalidMessage
            | Code::InvalidRecord
            | Code::InvalidDifferentRecord
            | Code::InvalidTimestamp
            | Code::PolicyViolation
    )
}

fn failure(code: Code, message: &Outgoing) -> SendError {
    let topic = message.topic();
    match code {
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => SendError::TooLarge(format!(
            "the record is too large for the Kafka topic `{topic}`"
        )),
        Code::UnknownTopic | Code::UnknownTopicOrPartition => {
            SendError::Refused(format!("Kafka has no topic `{topic}`"))
        }
        Code::InvalidTopic
        | Code::TopicAuthorizationFailed
        | Code::UnsupportedCompressionType
        | Code::UnsupportedForMessageFormat
        | Code::InvalidMessage
        | Code::InvalidRecord
        | Code::InvalidTimestamp
        | Code::PolicyViolation => SendError::Refused(format!(
            "the Kafka topic `{topic}` refuses the record: {code}"
        )),
        _ => SendError::unavailable(format!("Kafka did not confirm the record: {code}")),
    }
}
