//! Reads and writes a sink's topics for a command, outside any group. The main type is [`TopicClient`].

use std::collections::HashSet;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use gts_gateway_event::{Event, Header};
use parking_lot::Mutex;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use tokio::sync::mpsc;

use crate::settings::KafkaSink;
use crate::{cause, record};

/// How long a command waits for the cluster's first answer.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a command waits for the next record, or for a write to be confirmed.
const RECORD_TIMEOUT: Duration = Duration::from_secs(30);

/// A record's position and content, or the error that ended the reading.
type ReadResult = Result<(String, Event), String>;

/// Reads a topic from its start, and writes keys to a compacted one.
pub struct TopicClient {
    config: KafkaSink,
}

impl TopicClient {
    /// A client for the cluster of `config`. It connects on first use.
    pub fn new(config: &KafkaSink) -> Self {
        Self {
            config: config.clone(),
        }
    }

    /// Every record of `topic`, in order within each partition. A missing topic has none.
    pub fn read(&self, topic: &str) -> mpsc::Receiver<ReadResult> {
        let (records, receiver) = mpsc::channel(16);
        let (settings, topic) = (self.config.reader(), topic.to_owned());
        tokio::task::spawn_blocking(move || {
            if let Err(cause) = read_to_end(&settings, &topic, &records) {
                let _ = records.blocking_send(Err(format!(
                    "cannot read the Kafka topic `{topic}`: {cause}"
                )));
            }
        });
        receiver
    }

    /// Creates `topic` as a compacted topic of one partition, unless it exists.
    pub async fn create_compacted(&self, topic: &str) -> Result<(), String> {
        let admin: AdminClient<CommandContext> = self
            .config
            .producer(None)
            .create_with_context(CommandContext::default())
            .map_err(|error| cause(&error))?;
        let topic =
            NewTopic::new(topic, 1, TopicReplication::Fixed(-1)).set("cleanup.policy", "compact");
        let options = AdminOptions::new().request_timeout(Some(CONNECT_TIMEOUT));
        match admin
            .create_topics([&topic], &options)
            .await
            .map_err(|error| cause(&error))?
            .pop()
        {
            Some(Err((_, code))) if code != Code::TopicAlreadyExists => Err(code.to_string()),
            _ => Ok(()),
        }
    }

    /// A writer to `topic`.
    pub fn compacted_writer(&self, topic: &str) -> Result<CompactedTopic, String> {
        let producer = self
            .config
            .producer(Some(RECORD_TIMEOUT))
            .create_with_context(CommandContext::default());
        Ok(CompactedTopic {
            producer: producer.map_err(|error| cause(&error))?,
            topic: topic.to_owned(),
        })
    }
}

/// Writes to one compacted topic.
pub struct CompactedTopic {
    producer: FutureProducer<CommandContext>,
    topic: String,
}

impl CompactedTopic {
    /// Sets each of `keys` to `value`, with `header`, and waits for the broker to confirm.
    pub async fn set(&self, keys: &[String], value: &str, header: &Header) -> Result<(), String> {
        let sent = keys.iter().map(|key| {
            let record = FutureRecord::to(&self.topic).key(key).payload(value);
            self.producer.send(
                record.headers(record::write_headers([header].into_iter(), true)),
                RECORD_TIMEOUT,
            )
        });
        let confirmed = try_join_all(sent).await;
        confirmed.map(drop).map_err(|(error, _)| {
            format!(
                "cannot write to the Kafka topic `{}`: {}",
                self.topic,
                cause(&error)
            )
        })
    }
}

fn read_to_end(
    settings: &ClientConfig,
    topic: &str,
    records: &mpsc::Sender<ReadResult>,
) -> Result<(), String> {
    let consumer: BaseConsumer<CommandContext> = settings
        .create_with_context(CommandContext::default())
        .map_err(|error| cause(&error))?;
    let mut unread = partitions(&consumer, topic)?;
    let mut assignment = TopicPartitionList::new();
    for &partition in &unread {
        assignment
            .add_partition_offset(topic, partition, Offset::Beginning)
            .map_err(|error| cause(&error))?;
    }
    consumer
        .assign(&assignment)
        .map_err(|error| cause(&error))?;

    let mut deadline = Instant::now() + RECORD_TIMEOUT;
    while !unread.is_empty() && !records.is_closed() {
        match consumer.poll(Duration::from_millis(200)) {
            Some(Ok(message)) if unread.contains(&message.partition()) => {
                let mut position = String::new();
                record::position(&message)
                    .write(&record::lane(topic, message.partition()), &mut position);
                let _ = records.blocking_send(Ok((position, record::read(&message))));
                deadline = Instant::now() + RECORD_TIMEOUT;
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => {
                unread.remove(&partition);
            }
            _ if Instant::now() > deadline => {
                return Err(consumer
                    .context()
                    .last_error("the brokers do not answer".to_owned()));
            }
            _ => {}
        }
    }
    Ok(())
}

fn partitions(
    consumer: &BaseConsumer<CommandContext>,
    topic: &str,
) -> Result<HashSet<i32>, String> {
    let metadata = consumer
        .fetch_metadata(Some(topic), CONNECT_TIMEOUT)
        .map_err(|error| {
            // Only a poll delivers the errors that name the cause.
            let _ = consumer.poll(Duration::from_millis(100));
            consumer.context().last_error(cause(&error))
        })?;
    let Some(found) = metadata.topics().first() else {
        return Ok(HashSet::new());
    };
    match found.error().map(Code::from) {
        None => Ok(found
            .partitions()
            .iter()
            .map(|partition| partition.id())
            .collect()),
        Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) => Ok(HashSet::new()),
        Some(code) => Err(code.to_string()),
    }
}

/// A context that logs nothing, and keeps the last error for the command to report.
#[derive(Default)]
struct CommandContext(Mutex<Option<String>>);

impl CommandContext {
    fn last_error(&self, fallback: String) -> String {
        self.0.lock().take().unwrap_or(fallback)
    }
}

impl ClientContext for CommandContext {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(facility, "{message}");
    }

    fn stats_raw(&self, _: &[u8]) {}

    fn error(&self, error: KafkaError, reason: &str) {
        if !matches!(
            error.rdkafka_error_code(),
            Some(Code::AllBrokersDown | Code::PartitionEOF)
        ) {
            *self.0.lock() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for CommandContext {}
