//! Wraps a librdkafka producer, and replaces it after a fatal error. The main type is [`Producer`].

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak, mpsc};
use std::time::{Duration, Instant};

use gts_gateway_relay::{Message, Partition, SendError, supervise};
use parking_lot::{Mutex, RwLock};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer as _, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message as _, Offset};

use crate::connection::Connection;
use crate::partition_counts::PartitionCounts;
use crate::statistics::Statistics;
use crate::{cause, record};

/// A sink is down after this many seconds in which records wait and no broker answers.
const STALLED_AFTER: u32 = 10;

/// librdkafka keeps asking for each missing topic that it was ever given, and a route can make a
/// topic's name from an event. After this many such records, an idle producer is replaced.
const MAX_MISSING_TOPICS: u32 = 1000;

const METADATA_TIMEOUT: Duration = Duration::from_secs(10);

/// Gets each message that librdkafka did not queue, with the cause.
pub(super) trait OnRefused: Fn(Message, Code) + Copy + Send + 'static {}

impl<F: Fn(Message, Code) + Copy + Send + 'static> OnRefused for F {}

/// Gets each message with the broker's answer to it, on the producer's thread.
pub(super) type OnAnswer = Arc<dyn Fn(Message, Result<(), Code>) + Send + Sync>;

/// How a producer connects, and how it writes a record.
#[derive(Clone)]
pub(super) struct ProducerSettings {
    pub(super) client: ClientConfig,
    pub(super) decodes_attributes: bool,
    /// False if the option `partitioner` keeps the records without a key together.
    pub(super) places_keyless: bool,
}

pub(super) struct Producer {
    settings: ProducerSettings,
    current: RwLock<Arc<BaseProducer<DeliveryContext>>>,
    /// Locked after `current`.
    counts: Mutex<PartitionCounts>,
    /// Whether messages may be waiting in `counts`. It changes only under that lock.
    is_counting: AtomicBool,
    to_count: OnceLock<mpsc::Sender<String>>,
}

impl Producer {
    /// Creates the producer, and a thread that polls its delivery reports until it is dropped.
    pub(super) fn start(
        settings: ProducerSettings,
        connection: &Arc<Connection>,
        on_answer: OnAnswer,
    ) -> Result<Arc<Self>, String> {
        let current = RwLock::new(create(&settings.client, connection, on_answer)?);
        let producer = Arc::new(Self {
            settings,
            current,
            counts: Mutex::default(),
            is_counting: AtomicBool::new(false),
            to_count: OnceLock::new(),
        });
        let weak = Arc::downgrade(&producer);
        supervise::thread("kafka-sink", move || poll_until_dropped(&weak))
            .map_err(|error| error.to_string())?;
        Ok(producer)
    }

    /// Queues `messages` behind all earlier ones. `refused` gets those that librdkafka does not take.
    pub(super) fn send(
        self: &Arc<Self>,
        messages: impl Iterator<Item = Message>,
        refused: impl OnRefused,
    ) {
        let (producer, now) = (self.current.read(), Instant::now());
        let placed = messages.filter_map(|message| {
            if self.wanted(&message).is_some() {
                let ask = |topic: &str| self.ask_for_count(topic, refused);
                let (message, count) = self.counts.lock().look_up(message, now, ask)?;
                Some(self.place(message, count))
            } else if self.is_counting.load(Ordering::Acquire) {
                Some((self.counts.lock().pass(message)?, None))
            } else {
                Some((message, None))
            }
        });
        self.queue(&producer, placed, refused);
    }

    /// The number of the partition that a message asks for, before it is fitted to its topic.
    #[inline]
    fn wanted(&self, message: &Message) -> Option<u32> {
        match message.partition()? {
            Partition::Keyless(_) if !self.settings.places_keyless => None,
            Partition::Kept(number) | Partition::Keyless(number) => Some(number),
        }
    }

    #[inline]
    fn place(&self, message: Message, count: NonZeroU32) -> (Message, Option<i32>) {
        let partition = self
            .wanted(&message)
            .and_then(|it| (it % count).try_into().ok());
        (message, partition)
    }

    fn queue(
        &self,
        producer: &BaseProducer<DeliveryContext>,
        messages: impl Iterator<Item = (Message, Option<i32>)>,
        refused: impl OnRefused,
    ) {
        let mut sent = 0;
        for (message, partition) in messages {
            let content = message.share();
            let record = BaseRecord::<[u8], [u8], _> {
                topic: content.topic(),
                partition,
                key: content.key().map(|key| &**key),
                payload: content.body().map(|body| &**body),
                timestamp: content.timestamp().filter(|timestamp| *timestamp > 0),
                headers: Some(record::write_headers(
                    content.headers(),
                    self.settings.decodes_attributes,
                )),
                delivery_opaque: Box::new(message),
            };
            match producer.send(record) {
                Ok(()) => sent += 1,
                Err((error, record)) => refused(*record.delivery_opaque, code(&error)),
            }
        }
        producer.context().sent.fetch_add(sent, Ordering::Relaxed);
    }

    /// Hands `topic` to the thread that counts partitions, which the first topic starts.
    #[cold]
    fn ask_for_count(self: &Arc<Self>, topic: &str, refused: impl OnRefused) {
        self.is_counting.store(true, Ordering::Release);
        let start = || {
            let (weak, (sender, topics)) = (Arc::downgrade(self), mpsc::channel::<String>());
            let work = move || {
                while let (Ok(topic), Some(producer)) = (topics.recv(), weak.upgrade()) {
                    producer.count_partitions(&topic, refused);
                }
            };
            supervise::required_thread("kafka-metadata", work);
            sender
        };
        self.to_count.get_or_init(start).send(topic.to_owned()).ok();
    }

    /// Asks the brokers for a topic's partitions, and queues the messages that waited for them.
    fn count_partitions(&self, topic: &str, refused: impl OnRefused) {
        let asked = Arc::clone(&self.current.read());
        let metadata = asked.client().fetch_metadata(Some(topic), METADATA_TIMEOUT);
        let count = metadata.map_err(|error| code(&error)).and_then(|metadata| {
            let topic = metadata.topics().first().ok_or(Code::UnknownTopic)?;
            let count = u32::try_from(topic.partitions().len())
                .ok()
                .and_then(NonZeroU32::new);
            count.ok_or_else(|| topic.error().map_or(Code::LeaderNotAvailable, Code::from))
        });
        // The lock keeps later messages behind those that waited.
        let (producer, mut counts) = (self.current.read(), self.counts.lock());
        let waiting = counts.answer(topic, count.ok()).into_iter();
        match count {
            Ok(count) => {
                let placed = waiting.map(|message| self.place(message, count));
                self.queue(&producer, placed, refused);
            }
            Err(code) => waiting.for_each(|message| refused(message, code)),
        }
        self.is_counting.store(!counts.is_idle(), Ordering::Release);
    }

    /// Whether every record has its answer.
    pub(super) fn is_idle(&self) -> bool {
        let none_waits = self.counts.lock().is_idle();
        none_waits && self.current.read().context().is_idle()
    }

    fn replace_if_needed(&self, old: &BaseProducer<DeliveryContext>) {
        let context = old.context();
        let fatal = old.client().fatal_error();
        if fatal.is_none()
            && !(context.missing.load(Ordering::Relaxed) >= MAX_MISSING_TOPICS && context.is_idle())
        {
            return;
        }
        match create(
            &self.settings.client,
            &context.connection,
            Arc::clone(&context.on_answer),
        ) {
            Ok(new) => {
                let mut current = self.current.write();
                // After a fatal error, dropping the old producer answers its records with an outage.
                if fatal.is_some() || context.is_idle() {
                    *current = new;
                }
            }
            Err(cause) => context.connection.warn(&cause),
        }
    }
}

/// A producer that is started by its first message. It leaves the sink's status to the main one.
pub(super) struct LazyProducer {
    settings: ProducerSettings,
    connection: Arc<Connection>,
    on_answer: OnAnswer,
    producer: Mutex<Option<Arc<Producer>>>,
}

impl LazyProducer {
    pub(super) fn new(
        mut settings: ProducerSettings,
        connection: &Arc<Connection>,
        on_answer: OnAnswer,
    ) -> Self {
        settings.client.set("statistics.interval.ms", "0");
        Self {
            settings,
            connection: Arc::clone(connection),
            on_answer,
            producer: Mutex::new(None),
        }
    }

    /// Like [`Producer::send`]. If the producer cannot start, the messages fail as in an outage.
    pub(super) fn send(&self, messages: impl Iterator<Item = Message>, refused: impl OnRefused) {
        match self.get_or_start() {
            Ok(producer) => producer.send(messages, refused),
            Err(cause) => messages.for_each(|message| message.fail(SendError::unavailable(&cause))),
        }
    }

    /// Whether every record has its answer.
    pub(super) fn is_idle(&self) -> bool {
        self.producer
            .lock()
            .as_deref()
            .is_none_or(Producer::is_idle)
    }

    fn get_or_start(&self) -> Result<Arc<Producer>, String> {
        match &mut *self.producer.lock() {
            Some(producer) => Ok(Arc::clone(producer)),
            slot => {
                let on_answer = Arc::clone(&self.on_answer);
                let producer = Producer::start(self.settings.clone(), &self.connection, on_answer)?;
                Ok(Arc::clone(slot.insert(producer)))
            }
        }
    }
}

fn create(
    settings: &ClientConfig,
    connection: &Arc<Connection>,
    on_answer: OnAnswer,
) -> Result<Arc<BaseProducer<DeliveryContext>>, String> {
    let context = DeliveryContext {
        connection: Arc::clone(connection),
        on_answer,
        sent: AtomicU64::new(0),
        answered: AtomicU64::new(0),
        stalled_seconds: AtomicU32::new(0),
        missing: AtomicU32::new(0),
    };
    settings
        .create_with_context(context)
        .map(Arc::new)
        .map_err(|error| cause(&error))
}

fn poll_until_dropped(producer: &Weak<Producer>) {
    while let Some(producer) = producer.upgrade() {
        let current = Arc::clone(&producer.current.read());
        current.poll(Duration::from_secs(1));
        producer.replace_if_needed(&current);
    }
}

fn code(error: &KafkaError) -> Code {
    error.rdkafka_error_code().unwrap_or(Code::Fail)
}

/// Receives librdkafka's callbacks.
struct DeliveryContext {
    on_answer: OnAnswer,
    connection: Arc<Connection>,
    sent: AtomicU64,
    answered: AtomicU64,
    /// How many statistics reports have found records waiting since a broker last answered.
    stalled_seconds: AtomicU32,
    /// How many records waited for a topic that turned out to be missing.
    missing: AtomicU32,
}

impl DeliveryContext {
    fn is_idle(&self) -> bool {
        self.answered.load(Ordering::Relaxed) >= self.sent.load(Ordering::Relaxed)
    }
}

impl ClientContext for DeliveryContext {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.connection.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.connection.error(&error, reason);
    }

    fn stats_raw(&self, json: &[u8]) {
        let is_stalled = !self.is_idle()
            && self.stalled_seconds.fetch_add(1, Ordering::Relaxed) >= STALLED_AFTER;
        self.connection.set_error(
            is_stalled.then(|| format!("the brokers have confirmed nothing for {STALLED_AFTER} s")),
        );
        if let Some(statistics) = Statistics::parse(json) {
            self.connection.observe(&statistics);
        }
    }
}

impl ProducerContext for DeliveryContext {
    type DeliveryOpaque = Box<Message>;

    fn delivery(&self, result: &DeliveryResult<'_>, message: Self::DeliveryOpaque) {
        let result = match result {
            // librdkafka reports a failed batch as stored, with no offset, once a later one is stored.
            // That is true only if the broker verifies sequence numbers, so the record is sent again.
            Ok(record) if Offset::from_raw(record.offset()) == Offset::Invalid => {
                Err(Code::OutOfOrderSequenceNumber)
            }
            Ok(_) => Ok(()),
            Err((error, _)) => Err(code(error)),
        };
        if matches!(
            result,
            Err(Code::UnknownTopic
                | Code::UnknownTopicOrPartition
                | Code::TopicAuthorizationFailed)
        ) {
            self.missing.fetch_add(1, Ordering::Relaxed);
        }
        self.answered.fetch_add(1, Ordering::Relaxed);
        if result != Err(Code::MessageTimedOut) {
            self.stalled_seconds.store(0, Ordering::Relaxed);
        }
        (self.on_answer)(*message, result);
    }
}
