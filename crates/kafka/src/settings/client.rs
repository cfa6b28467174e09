//! Turns the keys of a source or a sink into librdkafka properties. The main type is [`Client`].

use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Span};
use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;
use rdkafka::producer::BaseProducer;

use super::brokers::Brokers;
use super::options::Options;
use super::security::{KafkaSasl, KafkaTls};

type Properties = &'static [(&'static str, &'static str)];

const COMMON: Properties = &[
    ("client.id", "gts-gateway"),
    ("enable.metrics.push", "false"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
    ("statistics.interval.ms", "1000"),
];

const PRODUCER: Properties = &[
    ("acks", "all"),
    ("enable.idempotence", "true"),
    ("partitioner", "murmur2_random"),
    // A broker's default, which an event of the default `events.max_bytes` nearly fills.
    ("message.max.bytes", "1048588"),
    // The pipeline bounds what is in flight. A queue that filled first would reorder events.
    ("queue.buffering.max.messages", "1000000"),
    ("queue.buffering.max.kbytes", "262144"),
    // How long a topic may be missing before its events are refused.
    ("topic.metadata.propagation.max.ms", "5000"),
];

const CONSUMER: Properties = &[
    ("auto.offset.reset", "earliest"),
    ("enable.auto.offset.store", "false"),
    ("queued.max.messages.kbytes", "4096"),
    ("queued.min.messages", "10000"),
    // The default backoff is 1 s, and a queue this small is empty much sooner.
    ("fetch.queue.backoff.ms", "5"),
    // A resumed partition waits for the fetch in flight.
    ("fetch.wait.max.ms", "100"),
];

const MEMBER: Properties = &[
    // Only stored offsets are committed, and only the finished prefix of a partition is stored.
    ("enable.auto.commit", "true"),
    ("auto.commit.interval.ms", "500"),
    // How soon a new topic that matches a pattern is read.
    ("topic.metadata.refresh.interval.ms", "5000"),
];

// librdkafka requires a group id even for a consumer that never joins or commits.
const READER: Properties = &[
    ("group.id", "gts-gateway-dead-letters"),
    ("enable.auto.commit", "false"),
    ("enable.partition.eof", "true"),
];

/// How long the partitions of a member that crashed stay unread, in milliseconds.
const SESSION_TIMEOUT: u32 = 10_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Producer,
    /// A consumer in a group.
    Member,
    /// A consumer on its own.
    Reader,
}

/// The keys that sources and sinks share.
pub(super) struct Client<'a> {
    pub(super) brokers: &'a Brokers,
    pub(super) tls: Option<&'a KafkaTls>,
    pub(super) sasl: Option<&'a KafkaSasl>,
    pub(super) options: &'a Options,
}

impl Client<'_> {
    pub(super) fn verify(&self, role: Role, span: &Span, faults: &mut Faults) {
        let mut found = Faults::default();
        self.options.verify(&mut found);
        if let Some(tls) = self.tls {
            tls.verify(span, &mut found);
        }
        let has_only_defaults =
            self.options.is_empty() && self.tls.is_none() && self.sasl.is_none();
        if !has_only_defaults
            && !found.has_errors()
            && let Err(error) = self.try_without_brokers(role)
        {
            found.push(
                Fault::error(format!("librdkafka does not take these settings: {error}")).at(span),
            );
        }
        faults.extend(found.into_vec());
    }

    /// Creates a client, because only that reveals conflicting properties and unloadable certificates.
    fn try_without_brokers(&self, role: Role) -> Result<(), String> {
        let mut settings = self.settings(role);
        settings
            .remove("bootstrap.servers")
            .remove("debug")
            .set_log_level(RDKafkaLogLevel::Emerg);
        let created = match role {
            Role::Producer => settings.create::<BaseProducer>().map(drop),
            Role::Member | Role::Reader => settings.create::<BaseConsumer>().map(drop),
        };
        created.map_err(|error| match error {
            KafkaError::ClientCreation(cause) | KafkaError::ClientConfig(_, cause, ..) => cause,
            other => other.to_string(),
        })
    }

    pub(super) fn producer(&self, max_wait: Option<Duration>) -> ClientConfig {
        // librdkafka reads 0 as "for ever", and wants more than `linger.ms` otherwise.
        let linger = self.number("linger.ms").unwrap_or(5);
        let timeout = max_wait.map_or(0, |wait| {
            wait.as_millis()
                .max(u128::from(linger) + 1)
                .min(i32::MAX as u128)
        });
        let mut settings = self.settings(Role::Producer);
        settings.set("message.timeout.ms", timeout.to_string());
        settings
    }

    pub(super) fn settings(&self, role: Role) -> ClientConfig {
        let mut settings = ClientConfig::new();
        let defaults: &[Properties] = match role {
            Role::Producer => &[COMMON, PRODUCER],
            Role::Member => &[COMMON, CONSUMER, MEMBER],
            Role::Reader => &[COMMON, CONSUMER, READER],
        };
        for (name, value) in defaults.iter().copied().flatten() {
            settings.set(*name, *value);
        }
        if role != Role::Producer {
            self.set_fetch_limit(&mut settings);
        }
        if role == Role::Member {
            self.set_group_properties(&mut settings);
        }
        self.set_connection_properties(&mut settings);
        for (name, value) in self.options.iter() {
            settings.set(name, value);
        }
        let is_debug = self.options.get("debug").is_some();
        settings.set_log_level(if is_debug {
            RDKafkaLogLevel::Debug
        } else {
            RDKafkaLogLevel::Warning
        });
        settings
    }

    /// A whole fetch is decompressed at once, so its size bounds memory more than the queue's does.
    fn set_fetch_limit(&self, settings: &mut ClientConfig) {
        let configured = ["message.max.bytes", "fetch.message.max.bytes"]
            .into_iter()
            .filter_map(|name| self.number(name));
        settings.set(
            "fetch.max.bytes",
            configured.fold(1 << 20, u32::max).to_string(),
        );
    }

    fn set_group_properties(&self, settings: &mut ClientConfig) {
        // With the newer group protocol, all of this is set on the broker.
        if self
            .options
            .get("group.protocol")
            .is_some_and(|protocol| protocol.eq_ignore_ascii_case("consumer"))
        {
            return;
        }
        let session = self.number("session.timeout.ms").unwrap_or(
            SESSION_TIMEOUT.min(self.number("max.poll.interval.ms").unwrap_or(u32::MAX)),
        );
        settings
            .set("partition.assignment.strategy", "cooperative-sticky")
            .set("session.timeout.ms", session.to_string())
            .set(
                "heartbeat.interval.ms",
                (session / 5).clamp(1, 3000).to_string(),
            );
    }

    fn set_connection_properties(&self, settings: &mut ClientConfig) {
        let protocol = match (self.tls, self.sasl) {
            (None, None) => "plaintext",
            (Some(_), None) => "ssl",
            (None, Some(_)) => "sasl_plaintext",
            (Some(_), Some(_)) => "sasl_ssl",
        };
        settings
            .set("bootstrap.servers", self.brokers.to_string())
            .set("security.protocol", protocol);
        if let Some(tls) = self.tls {
            tls.apply(settings);
        }
        if let Some(sasl) = self.sasl {
            sasl.apply(settings);
        }
    }

    fn number(&self, property: &str) -> Option<u32> {
        self.options.get(property)?.parse().ok()
    }
}
