//! Kafka to Kafka, beside a bare relay on `rdkafka`: the rate when saturated, and its processor time.
//!
//! The broker is librdkafka's mock cluster, in this process. It only copies batches, but it shares
//! the machine, so the processor time for each event is the reliable figure.

use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{
    BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer,
};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use serde_json::json;

use crate::contender::{Contender, Running};
use crate::harness::eventually;
use crate::report::{Mark, Rounds, THROUGHPUT};
use crate::workload::{PRINCIPALS, Workload, principal};

const WORKLOAD: Workload = Workload { types: 1000 };
/// As much as the mock cluster keeps, at 5 MiB for each principal's partition.
const BACKLOG: usize = 500_000;
const TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) fn compare() {
    Rounds::of(saturated).print("Kafka to Kafka, saturated", THROUGHPUT);
}

fn client(brokers: &str, properties: &[(&str, &str)]) -> ClientConfig {
    let common = [
        ("bootstrap.servers", brokers),
        ("enable.metrics.push", "false"),
    ];
    common
        .iter()
        .chain(properties)
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect()
}

fn topics(prefix: &str) -> Vec<String> {
    (0..PRINCIPALS)
        .map(|n| format!("{prefix}.{}", principal(n)))
        .collect()
}

/// Relays a backlog. Its first and last tenth are not timed.
fn saturated(contender: Contender) -> [f64; 2] {
    let cluster = MockCluster::new(1).unwrap();
    let brokers = cluster.bootstrap_servers();
    keeping_awake(&brokers, || {
        for topic in [topics("in"), topics("out")].concat() {
            cluster.create_topic(&topic, 1, 1).unwrap();
        }
    });
    fill(&brokers);
    let running = match contender {
        Contender::Bare => Running::bare(&["bare-kafka", &brokers]),
        Contender::Gateway => {
            let source =
                json!({ "type": "kafka", "brokers": brokers, "topics": ["in.{principal}"] });
            let project = WORKLOAD.project(source, json!({ "type": "kafka", "brokers": brokers }));
            Running::Gateway(project.start())
        }
    };

    let watcher: BaseConsumer = client(&brokers, &[]).create().unwrap();
    let ends: TopicPartitionList = topics("out")
        .into_iter()
        .map(|topic| (topic, 0, Offset::End))
        .collect();
    let relayed = || {
        let ends = watcher.offsets_for_times(ends.clone(), TIMEOUT).unwrap();
        ends.elements()
            .iter()
            .map(|end| end.offset().to_raw().unwrap() as usize)
            .sum()
    };
    let reach = |count| {
        Mark::now(
            &running,
            eventually("events to flow", || {
                Some(relayed()).filter(|now| *now >= count)
            }),
        )
    };
    let (first, last) = (reach(BACKLOG / 10), reach(BACKLOG * 9 / 10));
    reach(BACKLOG);
    assert_eq!(relayed(), BACKLOG);
    last.since(&first)
}

/// The mock cluster sleeps up to a second before it sees a command, unless a connection wakes it.
fn keeping_awake(broker: &str, commands: impl FnOnce()) {
    let (done, waiting) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while waiting.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
                drop(TcpStream::connect(broker));
            }
        });
        commands();
        drop(done);
    });
}

fn fill(brokers: &str) {
    let settings = [
        ("queue.buffering.max.messages", "0"),
        ("batch.num.messages", "100"),
        ("linger.ms", "1000"),
    ];
    let producer: BaseProducer = client(brokers, &settings).create().unwrap();
    let topics = topics("in");
    for (n, (_, body)) in WORKLOAD.messages().take(BACKLOG).enumerate() {
        let key = format!("order-{n}");
        producer
            .send(
                BaseRecord::to(&topics[n % PRINCIPALS])
                    .key(&key)
                    .payload(&body),
            )
            .unwrap();
    }
    producer.flush(TIMEOUT).unwrap();
}

/// For each principal's partition, the offset after its last confirmed record.
struct Confirmed(Arc<[AtomicI64]>);

impl ClientContext for Confirmed {}

impl ProducerContext for Confirmed {
    /// The record's offset, times the number of principals, plus the number of its own.
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, tag: usize) {
        assert!(result.is_ok());
        self.0[tag % PRINCIPALS].store((tag / PRINCIPALS) as i64 + 1, Ordering::Relaxed);
    }
}

/// Copies each record with the gateway's headers, and commits it once its copy is confirmed. It
/// has librdkafka's large default queues, and no limit of its own on what is in flight.
pub(crate) fn bare(brokers: &str) {
    let consuming = [
        ("group.id", "gts-gateway"),
        ("partition.assignment.strategy", "cooperative-sticky"),
        ("auto.offset.reset", "earliest"),
        ("enable.auto.offset.store", "false"),
        ("auto.commit.interval.ms", "500"),
        ("fetch.queue.backoff.ms", "5"),
    ];
    let producing = [
        ("enable.idempotence", "true"),
        ("partitioner", "murmur2_random"),
        ("queue.buffering.max.messages", "0"),
    ];
    let confirmed: Arc<[AtomicI64]> = (0..PRINCIPALS).map(|_| AtomicI64::new(0)).collect();
    let consumer: BaseConsumer = client(brokers, &consuming).create().unwrap();
    let producer: ThreadedProducer<Confirmed> = client(brokers, &producing)
        .create_with_context(Confirmed(Arc::clone(&confirmed)))
        .unwrap();
    consumer.subscribe(&["^in[.].*"]).unwrap();
    eprintln!("ready");

    let (inputs, outputs, type_id) = (topics("in"), topics("out"), WORKLOAD.type_id(555));
    let mut stored_at = Instant::now();
    loop {
        if let Some(message) = consumer.poll(Duration::from_millis(50)) {
            let message = message.unwrap();
            let sender = message.topic().strip_prefix("in.").unwrap();
            let number: usize = sender
                .trim_start_matches(char::is_alphabetic)
                .parse()
                .unwrap();
            let added = [
                ("gts-type", &*type_id),
                ("gts-route", "orders"),
                ("gts-principal", sender),
                ("gts-hops", "1"),
            ];
            let headers = added
                .into_iter()
                .fold(OwnedHeaders::new(), |headers, (key, value)| {
                    headers.insert(Header {
                        key,
                        value: Some(value),
                    })
                });
            let tag = message.offset() as usize * PRINCIPALS + number;
            let mut record = BaseRecord::with_opaque_to(&outputs[number], tag).headers(headers);
            (record.key, record.payload, record.timestamp) = (
                message.key(),
                message.payload(),
                message.timestamp().to_millis(),
            );
            producer.send(record).unwrap();
        }
        if stored_at.elapsed() > Duration::from_millis(50) {
            stored_at = Instant::now();
            let moved = inputs
                .iter()
                .zip(&*confirmed)
                .map(|(topic, next)| (topic, next.swap(0, Ordering::Relaxed)));
            let offsets: TopicPartitionList = moved
                .filter(|(_, next)| *next > 0)
                .map(|(topic, next)| (topic.clone(), 0, Offset::Offset(next)))
                .collect();
            if offsets.count() > 0 {
                consumer.store_offsets(&offsets).unwrap();
            }
        }
    }
}
