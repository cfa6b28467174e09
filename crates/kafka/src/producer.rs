//! A librdkafka producer that answers each message, and replaces itself when it must: [`Producer`].

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use gts_gateway_relay::{Message, supervise};
use parking_lot::RwLock;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer as _, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message as _, Offset};

use crate::link::Link;
use crate::statistics::Statistics;
use crate::{cause, record};

/// After this many reports, a second apart, with records waiting and none answered, a sink is down.
const STALLED_AFTER: u32 = 10;

/// librdkafka keeps asking for each missing topic that it was ever given, and a route can make a
/// topic's name from an event. After this many such records, an idle producer is replaced.
const MISSING_TOPICS: u32 = 1000;

/// Gets each message with the broker's answer to it, on the producer's thread.
pub(super) type OnAnswer = Arc<dyn Fn(Message, Result<(), Code>) + Send + Sync>;

pub(super) struct Producer {
    settings: ClientConfig,
    current: RwLock<Arc<BaseProducer<Reports>>>,
}

impl Producer {
    /// Makes the producer, and a thread that serves its reports for as long as it lives.
    pub(super) fn start(
        settings: ClientConfig,
        link: &Arc<Link>,
        on_answer: OnAnswer,
    ) -> Result<Arc<Self>, String> {
        let current = RwLock::new(create(&settings, link, on_answer)?);
        let producer = Arc::new(Self { settings, current });
        let weak = Arc::downgrade(&producer);
        supervise::thread("kafka-sink", move || serve(&weak)).map_err(|error| error.to_string())?;
        Ok(producer)
    }

    /// Queues `messages` behind all earlier ones. `refused` gets those that librdkafka does not take.
    pub(super) fn send(
        &self,
        messages: impl Iterator<Item = Message>,
        refused: impl Fn(Message, Code),
    ) {
        let producer = self.current.read();
        let mut sent = 0;
        for message in messages {
            let content = message.share();
            let record = BaseRecord::<[u8], [u8], _> {
                topic: content.topic(),
                partition: None,
                key: content.key().map(|key| &**key),
                payload: content.body().map(|body| &**body),
                timestamp: content.timestamp().filter(|timestamp| *timestamp > 0),
                headers: Some(record::write_headers(content.headers())),
                delivery_opaque: Box::new(message),
            };
            match producer.send(record) {
                Ok(()) => sent += 1,
                Err((error, record)) => refused(*record.delivery_opaque, code(&error)),
            }
        }
        producer.context().sent.fetch_add(sent, Ordering::Relaxed);
    }

    /// Whether every record has its answer.
    pub(super) fn is_idle(&self) -> bool {
        self.current.read().context().is_idle()
    }

    fn replace_if_spent(&self, old: &BaseProducer<Reports>) {
        let reports = old.context();
        let fatal = old.client().fatal_error();
        if fatal.is_none()
            && !(reports.missing.load(Ordering::Relaxed) >= MISSING_TOPICS && reports.is_idle())
        {
            return;
        }
        match create(
            &self.settings,
            &reports.link,
            Arc::clone(&reports.on_answer),
        ) {
            Ok(new) => {
                let mut current = self.current.write();
                // After a fatal error, dropping the old producer answers its records with an outage.
                if fatal.is_some() || reports.is_idle() {
                    *current = new;
                }
            }
            Err(cause) => reports.link.warn(&cause),
        }
    }
}

fn create(
    settings: &ClientConfig,
    link: &Arc<Link>,
    on_answer: OnAnswer,
) -> Result<Arc<BaseProducer<Reports>>, String> {
    let reports = Reports {
        link: Arc::clone(link),
        on_answer,
        sent: AtomicU64::new(0),
        answered: AtomicU64::new(0),
        silent: AtomicU32::new(0),
        missing: AtomicU32::new(0),
    };
    settings
        .create_with_context(reports)
        .map(Arc::new)
        .map_err(|error| cause(&error))
}

fn serve(producer: &Weak<Producer>) {
    while let Some(producer) = producer.upgrade() {
        let current = Arc::clone(&producer.current.read());
        current.poll(Duration::from_secs(1));
        producer.replace_if_spent(&current);
    }
}

fn code(error: &KafkaError) -> Code {
    error.rdkafka_error_code().unwrap_or(Code::Fail)
}

/// What librdkafka calls back.
struct Reports {
    on_answer: OnAnswer,
    link: Arc<Link>,
    sent: AtomicU64,
    answered: AtomicU64,
    /// How many statistics in a row found records waiting, with no answer since.
    silent: AtomicU32,
    /// How many records waited for a topic that turned out to be missing.
    missing: AtomicU32,
}

impl Reports {
    fn is_idle(&self) -> bool {
        self.answered.load(Ordering::Relaxed) >= self.sent.load(Ordering::Relaxed)
    }
}

impl ClientContext for Reports {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.link.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.link.error(&error, reason);
    }

    fn stats_raw(&self, json: &[u8]) {
        let is_stalled =
            !self.is_idle() && self.silent.fetch_add(1, Ordering::Relaxed) >= STALLED_AFTER;
        self.link.set_error(
            is_stalled.then(|| format!("the brokers have confirmed nothing for {STALLED_AFTER} s")),
        );
        if let Some(statistics) = Statistics::parse(json) {
            self.link.observe(&statistics);
        }
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = Box<Message>;

    fn delivery(&self, result: &DeliveryResult<'_>, message: Self::DeliveryOpaque) {
        let result = match result {
            // librdkafka takes a failed batch for stored once a later one is, and gives it no offset.
            // That holds only on a broker that checks sequence numbers, so it is sent again.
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
        self.silent.store(0, Ordering::Relaxed);
        (self.on_answer)(*message, result);
    }
}
