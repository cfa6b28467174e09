//! Sends events to Kafka, and tells an outage from a refusal. The main function is [`sink`].

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use gts_gateway_document::Fault;
use gts_gateway_relay::{Message, Messages, Outgoing, REQUEST_TIMEOUT, SendError, Sink, Status};
use rdkafka::error::RDKafkaErrorCode as Code;

use crate::connection::Connection;
use crate::producer::{LazyProducer, OnAnswer, Producer, ProducerSettings};
use crate::settings::{KafkaSink, verify_topic_name};

/// How long a record whose sender waits is tried. librdkafka looks for expired records once a
/// second, so it has dropped the record by the time that the sender is told to retry.
const REQUEST_RECORD_TIMEOUT: Duration = REQUEST_TIMEOUT.saturating_sub(Duration::from_secs(1));

/// Where a sink's events come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    /// Every event has a sender that waits for the answer.
    RequestsOnly,
    /// Some events may come from a broker source.
    Any,
}

/// Creates a Kafka sink, which connects in the background.
///
/// A queued record stays queued through an outage, in order, for up to `max_wait`. A record whose
/// sender waits for the answer also times out with its request.
pub fn sink(
    config: &KafkaSink,
    max_wait: Option<Duration>,
    traffic: Traffic,
    status: Status,
) -> Result<impl Sink + use<>, Fault> {
    let connection = Arc::new(Connection::new(status));
    let request_wait = Some(max_wait.map_or(REQUEST_RECORD_TIMEOUT, |wait| {
        wait.min(REQUEST_RECORD_TIMEOUT)
    }));
    let main_wait = match traffic {
        Traffic::RequestsOnly => request_wait,
        Traffic::Any => max_wait,
    };
    let settings_for = |wait| {
        let client = config.producer(wait);
        ProducerSettings {
            places_keyless: client
                .get("partitioner")
                .is_none_or(|it| it.ends_with("_random")),
            decodes_attributes: !config.verbatim_cloudevents,
            client,
        }
    };
    let requests = (request_wait != main_wait).then(|| {
        let settings = settings_for(request_wait);
        let on_answer = answer_or_resend(&settings, &connection);
        LazyProducer::new(settings, &connection, on_answer)
    });
    let settings = settings_for(main_wait);
    let answers = Answers::of(&settings);
    let on_answer = answer_or_resend(&settings, &connection);
    let main = Producer::start(settings, &connection, on_answer).map_err(|cause| {
        Fault::error(format!(
            "the sink `{}` cannot start: {cause}",
            connection.name()
        ))
    })?;
    Ok(KafkaProducer {
        connection,
        answers,
        main,
        requests,
    })
}

struct KafkaProducer {
    connection: Arc<Connection>,
    answers: Answers,
    main: Arc<Producer>,
    /// Takes the records of requests if `main` would keep them too long. librdkafka has no timeout
    /// for a single record.
    requests: Option<LazyProducer>,
}

impl KafkaProducer {
    fn is_idle(&self) -> bool {
        self.main.is_idle() && self.requests.as_ref().is_none_or(LazyProducer::is_idle)
    }
}

impl Sink for KafkaProducer {
    fn send(&self, messages: Messages) {
        let requests = self.requests.as_ref().filter(|_| messages.is_request());
        let outage = self.connection.outage();
        let sendable = messages.filter_map(|message| {
            match (verify_topic_name(message.topic()), &outage) {
                (Err(cause), _) => message.fail(SendError::Invalid(cause)),
                (Ok(()), Some(cause)) => message.fail(SendError::unavailable(cause)),
                (Ok(()), None) => return Some(message),
            }
            None
        });
        let answers = self.answers;
        let fail = move |message, code| answers.unqueued(message, code);
        match requests {
            Some(requests) => requests.send(sendable, fail),
            None => self.main.send(sendable, fail),
        }
    }

    fn uses_ids(&self) -> bool {
        false
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            while !self.is_idle() && self.connection.outage().is_none() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        })
    }
}

/// Handles the delivery reports of a producer with these settings.
///
/// A broker refuses a whole batch for one bad record, or for their total size. Each record is then
/// sent again alone, so that no event is refused because of another.
fn answer_or_resend(settings: &ProducerSettings, connection: &Arc<Connection>) -> OnAnswer {
    let mut settings = settings.clone();
    settings.client.set("batch.num.messages", "1");
    let answers = Answers::of(&settings);
    let answer = move |message, result| answers.reported(message, result);
    let unbatched = LazyProducer::new(settings, connection, Arc::new(answer));
    let fail = move |message, code| answers.unqueued(message, code);
    Arc::new(move |message, result| match result {
        Err(code) if fails_whole_batch(code) => unbatched.send([message].into_iter(), fail),
        result => answer(message, result),
    })
}

/// Passes librdkafka's results on to the pipeline.
#[derive(Clone, Copy)]
struct Answers {
    /// How long a topic that has never confirmed must be missing before its records are refused.
    /// librdkafka counts from the topic's last change of state, so it can fail a record at once.
    grace: Duration,
}

impl Answers {
    fn of(settings: &ProducerSettings) -> Self {
        let millis = settings.client.get("topic.metadata.propagation.max.ms");
        let millis = millis.and_then(|text| text.parse().ok());
        Self {
            grace: Duration::from_millis(millis.unwrap_or(5000)),
        }
    }

    /// Answers a record that librdkafka did not queue.
    fn unqueued(self, message: Message, code: Code) {
        if code != Code::MessageSizeTooLarge {
            return self.reported(message, Err(code));
        }
        let body = message.body().map_or(0, |body| body.len());
        message.fail(SendError::TooLarge(format!(
            "the record is too large for the sink's option `message.max.bytes`, which counts its {body} bytes, its key and its headers"
        )));
    }

    fn reported(self, message: Message, result: Result<(), Code>) {
        let result = result.map_err(|code| send_error(code, &message, self.grace));
        message.answer(result);
    }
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

/// Only the codes listed here blame the record or its topic. Any other is an outage.
fn send_error(code: Code, message: &Outgoing, grace: Duration) -> SendError {
    let topic = message.topic();
    let refuses = || format!("the Kafka topic `{topic}` refuses the record: {code}");
    match code {
        Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => SendError::TooLarge(format!(
            "the record is too large for the `max.message.bytes` of the Kafka topic `{topic}`"
        )),
        Code::UnknownTopic | Code::UnknownTopicOrPartition => SendError::NoTopic {
            detail: format!("Kafka has no topic `{topic}`"),
            grace,
        },
        Code::TopicAuthorizationFailed => SendError::NoTopic {
            detail: refuses(),
            grace: Duration::ZERO,
        },
        Code::InvalidTopic
        | Code::InvalidMessage
        | Code::InvalidRecord
        | Code::InvalidTimestamp
        | Code::PolicyViolation => SendError::Refused(refuses()),
        _ => SendError::unavailable(format!("Kafka did not confirm the record: {code}")),
    }
}
