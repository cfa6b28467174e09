//! A librdkafka producer that answers through futures and replaces itself when it must: [`Producer`].

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::RwLock;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer as _, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message, Offset};
use tokio::sync::oneshot;

use super::link::Link;
use super::statistics::Statistics;
use super::{cause, record};
use crate::transport::Outgoing;

/// After this many reports, a second apart, with records waiting and none answered, a sink is down.
const STALLED_AFTER: u32 = 10;

/// librdkafka keeps asking for each missing topic that it was ever given, and a route can make a
/// topic's name from an event. After this many such records, an idle producer is replaced.
const MISSING_TOPICS: u32 = 1000;

/// The broker's answer to one record.
pub(super) type Answer = oneshot::Receiver<Result<(), Code>>;

pub(super) struct Producer {
    settings: ClientConfig,
    current: RwLock<Arc<BaseProducer<Reports>>>,
}

impl Producer {
    /// Makes the producer, and a thread that serves its reports for as long as it lives.
    pub(super) fn start(settings: ClientConfig, link: &Arc<Link>) -> Result<Arc<Self>, String> {
        let current = RwLock::new(create(&settings, link)?);
        let producer = Arc::new(Self { settings, current });
        let weak = Arc::downgrade(&producer);
        std::thread::Builder::new()
            .name("kafka-sink".to_owned())
            .spawn(move || serve(&weak))
            .map_err(|error| error.to_string())?;
        Ok(producer)
    }

    /// Queues `message` behind all that came before it, or says at once why not.
    pub(super) fn send(&self, message: &Outgoing) -> Result<Answer, Code> {
        let (reply, answer) = oneshot::channel();
        let record = BaseRecord::<[u8], [u8], _> {
            topic: message.topic(),
            partition: None,
            key: message.key().map(|key| &**key),
            payload: message.body().map(|body| &**body),
            timestamp: message.timestamp().filter(|timestamp| *timestamp > 0),
            headers: Some(record::write_headers(message.headers())),
            delivery_opaque: Box::new(reply),
        };
        let producer = self.current.read();
        producer.send(record).map_err(|(error, _)| code(&error))?;
        producer.context().sent.fetch_add(1, Ordering::Relaxed);
        Ok(answer)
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
        match create(&self.settings, &reports.link) {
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

fn create(settings: &ClientConfig, link: &Arc<Link>) -> Result<Arc<BaseProducer<Reports>>, String> {
    let reports = Reports {
        link: Arc::clone(link),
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
        self.link.hinder(
            is_stalled.then(|| format!("the brokers have confirmed nothing for {STALLED_AFTER} s")),
        );
        if let Some(statistics) = Statistics::parse(json) {
            self.link.observe(&statistics);
        }
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = Box<oneshot::Sender<Result<(), Code>>>;

    fn delivery(&self, result: &DeliveryResult<'_>, reply: Self::DeliveryOpaque) {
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
        // Nobody waits if an HTTP caller has left.
        let _ = reply.send(result);
    }
}
