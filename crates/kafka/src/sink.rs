//! Sends events to Kafka, and tells an outage from a refusal: [`sink`].

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use gts_gateway_document::Fault;
use gts_gateway_relay::{Message, Messages, Outgoing, SendError, Sink, Status};
use parking_lot::Mutex;
use rdkafka::ClientConfig;
use rdkafka::error::RDKafkaErrorCode as Code;

use crate::link::Link;
use crate::producer::Producer;
use crate::settings::{KafkaSink, verify_topic_name};

/// Makes a Kafka sink, which connects in the background.
///
/// A record that was queued stays queued through an outage, in order, for up to `max_wait`.
pub fn sink(
    config: &KafkaSink,
    max_wait: Option<Duration>,
    status: Status,
) -> Result<impl Sink + use<>, Fault> {
    let link = Arc::new(Link::new(status));
    let settings = config.producer(max_wait);
    let unbatched = Unbatched::new(settings.clone(), &link);
    let on_answer = move |message, result: Result<(), Code>| match result {
        Err(code) if fails_whole_batch(code) => unbatched.send(message),
        result => answer(message, result),
    };
    let producer = Producer::start(settings, &link, Arc::new(on_answer)).map_err(|cause| {
        Fault::error(format!("the sink `{}` cannot start: {cause}", link.name()))
    })?;
    Ok(KafkaProducer { link, producer })
}

struct KafkaProducer {
    link: Arc<Link>,
    producer: Arc<Producer>,
}

impl Sink for KafkaProducer {
    fn send(&self, messages: Messages) {
        let outage = self.link.outage();
        let sendable = messages.filter_map(|message| {
            match (verify_topic_name(message.topic()), &outage) {
                (Err(cause), _) => message.fail(SendError::Refused(cause)),
                (Ok(()), Some(cause)) => message.fail(SendError::unavailable(cause)),
                (Ok(()), None) => return Some(message),
            }
            None
        });
        self.producer
            .send(sendable, |message, code| answer(message, Err(code)));
    }

    fn uses_ids(&self) -> bool {
        false
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            while !self.producer.is_idle() && self.link.outage().is_none() {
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
    fn new(mut settings: ClientConfig, link: &Arc<Link>) -> Self {
        settings
            .set("batch.num.messages", "1")
            .set("statistics.interval.ms", "0");
        Self {
            settings,
            link: Arc::clone(link),
            producer: Mutex::new(None),
        }
    }

    fn send(&self, message: Message) {
        let mut slot = self.producer.lock();
        let producer = match &mut *slot {
            Some(producer) => producer,
            none => match Producer::start(self.settings.clone(), &self.link, Arc::new(answer)) {
                Ok(producer) => none.insert(producer),
                Err(cause) => return message.fail(SendError::Unavailable(cause)),
            },
        };
        producer.send([message].into_iter(), |message, code| {
            answer(message, Err(code))
        });
    }
}

fn answer(message: Message, result: Result<(), Code>) {
    let result = result.map_err(|code| failure(code, &message));
    message.answer(result);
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
