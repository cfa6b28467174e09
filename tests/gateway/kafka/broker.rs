//! A Kafka cluster for one test, and a client for it. The main type is [`Kafka`].

use std::collections::HashSet;
use std::io::Write;
use std::sync::{Mutex, Once};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, Headers, OwnedHeaders};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{
    BaseProducer, BaseRecord, DefaultProducerContext, DeliveryResult, Producer, ProducerContext,
};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use serde_json::Value;

use super::apache::{Broker, PASSWORD};
use super::install::Installation;
use crate::harness::{block_on, eventually, skip, wait_until};

/// Long enough for a busy machine. A passing test never waits this long.
pub(super) const TIMEOUT: Duration = Duration::from_secs(90);

/// A cluster, and a prefix that keeps one test's topics and group apart from another's.
pub(crate) struct Kafka {
    pub(crate) brokers: String,
    /// The gateway's session timeout in milliseconds. It is short, because a join waits for part of it.
    pub(crate) session: u32,
    prefix: String,
    /// The SCRAM user of the test's own clients.
    user: Option<&'static str>,
    server: Server,
}

enum Server {
    Shared(&'static Broker),
    Private(Broker),
    Mock(MockCluster<'static, DefaultProducerContext>),
    /// A cluster that the test does not control.
    External,
}

impl Kafka {
    /// The shared Apache Kafka, or the brokers that `GTS_TEST_KAFKA` names, or else a mock cluster.
    pub(crate) fn start() -> Self {
        match std::env::var("GTS_TEST_KAFKA") {
            Ok(brokers) => Self::at(brokers, Server::External),
            Err(_) => Broker::shared().map_or_else(Self::stand_in, Self::on_shared),
        }
    }

    /// The shared Apache Kafka. Without it the test is reported as skipped, and should return.
    pub(crate) fn apache() -> Option<Self> {
        let broker = Broker::shared().inspect_err(|missing| skip(missing));
        broker.ok().map(Self::on_shared)
    }

    /// An Apache Kafka that the test may stop, or else a mock cluster. It takes seconds to start.
    pub(super) fn private() -> Self {
        Installation::get().map_or_else(Self::stand_in, |installation| {
            let broker = Broker::new(installation);
            Self::at(broker.address("PLAINTEXT"), Server::Private(broker))
        })
    }

    /// librdkafka's own cluster of one broker, which fails on demand. It keeps 5 MiB a partition.
    pub(crate) fn mock() -> Self {
        let cluster = MockCluster::new(1).unwrap();
        Self::at(cluster.bootstrap_servers(), Server::Mock(cluster))
    }

    fn on_shared(broker: &'static Broker) -> Self {
        Self::at(broker.address("PLAINTEXT"), Server::Shared(broker))
    }

    fn stand_in(missing: &str) -> Self {
        static NOTICE: Once = Once::new();
        NOTICE.call_once(|| {
            let line = format!("NOTE {missing}; librdkafka's mock cluster stands in\n");
            // `eprint!` would be captured.
            std::io::stderr().write_all(line.as_bytes()).unwrap();
        });
        Self::mock()
    }

    fn at(brokers: String, server: Server) -> Self {
        // By default, a broker refuses a session timeout under 6 s.
        let session = if matches!(server, Server::External) {
            6000
        } else {
            3000
        };
        Self {
            brokers,
            session,
            prefix: format!("t{:08x}-", fastrand::u32(..)),
            user: None,
            server,
        }
    }

    /// Uses topic and group names as they are. Only one test on a cluster may do that.
    pub(super) fn without_prefix(mut self) -> Self {
        self.prefix.clear();
        self
    }

    /// A client of the same broker that logs in as `user`.
    pub(super) fn as_user(&self, user: &'static str) -> Self {
        Self {
            user: Some(user),
            ..Self::at(self.broker().address("SASL_PLAINTEXT"), Server::External).beside(self)
        }
    }

    /// The broker behind [`Kafka::apache`].
    pub(crate) fn broker(&self) -> &Broker {
        match &self.server {
            Server::Shared(broker) => broker,
            _ => panic!("this is not the shared Apache Kafka"),
        }
    }

    /// Kills a private broker, or disconnects a mock one. Both keep their records.
    pub(super) fn stop(&self) {
        match &self.server {
            Server::Private(broker) => broker.kill(),
            _ => self.faults().broker_down(1).unwrap(),
        }
    }

    /// Ends the outage that [`Kafka::stop`] began.
    pub(super) fn restart(&self) {
        match &self.server {
            Server::Private(broker) => broker.start(),
            _ => self.faults().broker_up(1).unwrap(),
        }
    }

    /// Names topics as `other` does, for a test with two clusters.
    pub(crate) fn beside(mut self, other: &Self) -> Self {
        self.prefix.clone_from(&other.prefix);
        self
    }

    /// The controls of a mock cluster.
    pub(crate) fn faults(&self) -> &MockCluster<'static, DefaultProducerContext> {
        match &self.server {
            Server::Mock(cluster) => cluster,
            _ => panic!("only a mock cluster fails on demand"),
        }
    }

    /// The full name of one of the test's topics or groups.
    pub(crate) fn name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    pub(super) fn client(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", &self.brokers)
            .set("enable.metrics.push", "false");
        if let Some(user) = self.user {
            config
                .set("security.protocol", "sasl_plaintext")
                .set("sasl.mechanisms", "SCRAM-SHA-256")
                .set("sasl.username", user)
                .set("sasl.password", PASSWORD);
        }
        config
    }

    pub(crate) fn add_topics(&self, names: &[&str], partitions: i32) -> &Self {
        for name in names {
            match &self.server {
                Server::Mock(cluster) => cluster
                    .create_topic(&self.name(name), partitions, 1)
                    .unwrap(),
                _ => self.try_add_topic(name, partitions, &[]).unwrap(),
            }
        }
        self
    }

    /// Creates a topic on a real broker, and waits until the broker lists it.
    pub(super) fn try_add_topic(
        &self,
        name: &str,
        partitions: i32,
        settings: &[(&str, &str)],
    ) -> Result<(), Code> {
        let name = self.name(name);
        let mut topic = NewTopic::new(&name, partitions, TopicReplication::Fixed(1));
        topic.config = settings.to_vec();
        let admin: AdminClient<DefaultClientContext> = self.client().create().unwrap();
        let options = AdminOptions::new().operation_timeout(Some(TIMEOUT));
        let created = block_on(admin.create_topics([&topic], &options))
            .unwrap()
            .remove(0);
        created.map_err(|(_, code)| code)?;
        wait_until(&format!("the topic {name}"), || {
            let metadata = admin.inner().fetch_metadata(Some(&name), TIMEOUT).unwrap();
            metadata.topics()[0].partitions().len() == partitions as usize
        });
        Ok(())
    }

    /// Writes records in order, and waits until the cluster has them all.
    pub(crate) fn produce(&self, topic: &str, records: impl IntoIterator<Item = Record>) {
        self.try_produce(&[], topic, records).unwrap();
    }

    /// Like [`Kafka::produce`], with more producer properties. Returns the error of a failed delivery.
    pub(crate) fn try_produce(
        &self,
        options: &[(&str, &str)],
        topic: &str,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<(), Code> {
        let mut config = self.client();
        config
            .set("enable.idempotence", "true")
            .set("partitioner", "murmur2_random");
        config
            .set("queue.buffering.max.messages", "0")
            .set("batch.num.messages", "500");
        for (name, value) in options {
            config.set(*name, *value);
        }
        let producer: BaseProducer<LastError> =
            config.create_with_context(LastError::default()).unwrap();
        let topic = self.name(topic);
        for record in records {
            let headers =
                record
                    .headers
                    .iter()
                    .fold(OwnedHeaders::new(), |headers, (key, value)| {
                        headers.insert(Header {
                            key,
                            value: value.as_ref(),
                        })
                    });
            let mut sent = BaseRecord::<Vec<u8>, Vec<u8>>::to(&topic).headers(headers);
            (sent.key, sent.payload) = (record.key.as_ref(), record.body.as_ref());
            (sent.timestamp, sent.partition) = (record.timestamp, record.partition);
            producer.send(sent).map_err(|(error, _)| error).unwrap();
        }
        producer.flush(TIMEOUT).unwrap();
        let error = producer.context().0.lock().unwrap().take();
        error.map_or(Ok(()), |error| Err(error.rdkafka_error_code().unwrap()))
    }

    /// Joins `group`, and returns the first record of `topic`.
    pub(super) fn consume_in_group(&self, group: &str, topic: &str) -> Record {
        let mut config = self.client();
        config
            .set("group.id", self.name(group))
            .set("auto.offset.reset", "earliest");
        let consumer: BaseConsumer = config.create().unwrap();
        consumer.subscribe(&[&self.name(topic)]).unwrap();
        eventually(&format!("a record in {topic}"), || {
            Some(Record::from(&consumer.poll(Duration::ZERO)?.unwrap()))
        })
    }

    /// Starts reading a topic from its beginning.
    pub(crate) fn reader(&self, topic: &str) -> Reader {
        let mut config = self.client();
        config
            .set("group.id", self.name("reader"))
            .set("enable.auto.commit", "false");
        config
            .set("enable.partition.eof", "true")
            .set("fetch.wait.max.ms", "100")
            .set("socket.timeout.ms", "10000")
            .set("reconnect.backoff.max.ms", "200");
        let consumer: BaseConsumer = config.create().unwrap();
        let topic = self.name(topic);
        let partitions = eventually(&format!("the topic {topic}"), || {
            let metadata = consumer.fetch_metadata(Some(&topic), TIMEOUT).unwrap();
            Some(metadata.topics()[0].partitions().len()).filter(|count| *count > 0)
        });
        let mut assignment = TopicPartitionList::new();
        for partition in 0..partitions {
            assignment
                .add_partition_offset(&topic, partition as i32, Offset::Beginning)
                .unwrap();
        }
        consumer.assign(&assignment).unwrap();
        Reader {
            consumer,
            partitions,
            at_end: HashSet::new(),
        }
    }

    /// Every record of a topic, once it has at least `count`.
    #[track_caller]
    pub(crate) fn records(&self, topic: &str, count: usize) -> Vec<Record> {
        let (mut reader, mut records) = (self.reader(topic), Vec::new());
        wait_until(&format!("{count} records in {topic}"), || {
            records.extend(reader.read());
            records.len() >= count && reader.at_end.len() == reader.partitions
        });
        records
    }

    /// The sum of a group's committed offsets in a topic.
    pub(crate) fn committed(&self, group: &str, topic: &str, partitions: i32) -> i64 {
        let consumer: BaseConsumer = self
            .client()
            .set("group.id", self.name(group))
            .create()
            .unwrap();
        let mut request = TopicPartitionList::new();
        request.add_partition_range(&self.name(topic), 0, partitions - 1);
        let found = eventually("committed offsets", || {
            consumer.committed_offsets(request.clone(), TIMEOUT).ok()
        });
        found
            .elements()
            .iter()
            .map(|partition| partition.offset().to_raw().unwrap().max(0))
            .sum()
    }
}

/// Follows one topic.
pub(crate) struct Reader {
    consumer: BaseConsumer,
    partitions: usize,
    at_end: HashSet<i32>,
}

impl Reader {
    /// The records that have arrived since the last call.
    pub(crate) fn read(&mut self) -> Vec<Record> {
        let mut records = Vec::new();
        while let Some(polled) = self.consumer.poll(Duration::ZERO) {
            match polled {
                Ok(message) => {
                    self.at_end.remove(&message.partition());
                    records.push(Record::from(&message));
                }
                Err(KafkaError::PartitionEOF(partition)) => drop(self.at_end.insert(partition)),
                Err(_) => {}
            }
        }
        records
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Record {
    pub(crate) key: Option<Vec<u8>>,
    pub(crate) body: Option<Vec<u8>>,
    pub(crate) headers: Vec<(String, Option<Vec<u8>>)>,
    pub(crate) timestamp: Option<i64>,
    pub(crate) partition: Option<i32>,
}

impl Record {
    pub(crate) fn new(body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: Some(body.into()),
            ..Self::default()
        }
    }

    pub(crate) fn keyed(self, key: impl Into<Vec<u8>>) -> Self {
        Self {
            key: Some(key.into()),
            ..self
        }
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.push((name.to_owned(), Some(value.into())));
        self
    }

    /// The text of the first header of exactly that name.
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(found, _)| found == name)?;
        std::str::from_utf8(value.as_ref()?).ok()
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(self.body.as_ref().unwrap()).unwrap()
    }

    fn from(message: &impl Message) -> Self {
        let headers = message.headers().into_iter().flat_map(Headers::iter);
        Self {
            key: message.key().map(Vec::from),
            body: message.payload().map(Vec::from),
            headers: headers
                .map(|header| (header.key.to_owned(), header.value.map(Vec::from)))
                .collect(),
            timestamp: message.timestamp().to_millis(),
            partition: Some(message.partition()),
        }
    }
}

/// Keeps a failed delivery for the test to see.
#[derive(Default)]
struct LastError(Mutex<Option<KafkaError>>);

impl ClientContext for LastError {}

impl ProducerContext for LastError {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            *self.0.lock().unwrap() = Some(error.clone());
        }
    }
}
