//! The settings of Kafka sources and sinks. The main types are [`KafkaSource`] and [`KafkaSink`].

mod brokers;
mod client;
mod options;
mod security;
mod topic_pattern;

use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Located, Span};
use gts_gateway_relay::flow::{InFlight, Ordering};
use rdkafka::ClientConfig;
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::brokers::Brokers;
use self::client::{Client, Role};
use self::options::Options;
use self::security::{KafkaSasl, KafkaTls};

use self::topic_pattern::TopicPattern;
pub use self::topic_pattern::verify_topic_name;

/// Reads Kafka topics as a member of a consumer group.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KafkaSource {
    /// The bootstrap brokers, each as `host:port`. Separate several with commas, or give a list.
    brokers: Brokers,
    /// The consumer group. Replicas that share it share the partitions.
    #[serde(default = "default_group")]
    group: String,
    /// Names or patterns. `{principal}` and `*` stand for text without a dot, and a last `>` for
    /// the rest of the name.
    pub(crate) topics: Vec<Located<TopicPattern>>,
    /// The ordering guarantee within a partition.
    #[serde(default)]
    pub ordering: Ordering,
    /// The limit on events that were read and are not yet confirmed by their sinks.
    #[serde(default)]
    pub in_flight: InFlight,
    /// Turns TLS on. `{}` trusts the system's certificate authorities.
    tls: Option<KafkaTls>,
    /// Logs in with a user name and a password.
    sasl: Option<KafkaSasl>,
    /// librdkafka properties. One that could lose events is refused.
    #[serde(default)]
    options: Options,
}

fn default_group() -> String {
    "gts-gateway".to_owned()
}

impl KafkaSource {
    /// Reports what would keep the source from working. Connects to nothing.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        if self.topics.is_empty() {
            faults.push(Fault::error("`topics` names no topic").at(span));
        }
        if self.group.is_empty() {
            faults.push(Fault::error("`group` cannot be empty").at(span));
        }
        if self.names_principal() {
            for topic in self.topics.iter().filter(|topic| !topic.names_principal()) {
                faults.push(
                    Fault::error(
                        "this topic names no `{principal}`, though others of its source do",
                    )
                    .at(&topic.span)
                    .help("read it with a source of its own, which has a fixed `principal`"),
                );
            }
        }
        self.in_flight.verify(span, faults);
        self.client().verify(Role::Member, span, faults);
    }

    /// Whether a topic's name tells who produced its events.
    pub fn names_principal(&self) -> bool {
        self.topics.iter().any(|topic| topic.names_principal())
    }

    /// The principal that `topic` names. It is `None` if two patterns find different ones.
    pub(crate) fn principal_of<'t>(&self, topic: &'t str) -> Option<&'t str> {
        let mut found = self
            .topics
            .iter()
            .filter_map(|pattern| pattern.principal_of(topic));
        let first = found.next()?;
        found.all(|other| other == first).then_some(first)
    }

    /// Regular expressions for the topics of `sink` that this source would read.
    pub fn feeds_from(&self, sink: &KafkaSink) -> Vec<String> {
        if !self.brokers.overlap(&sink.brokers) {
            return Vec::new();
        }
        self.topics
            .iter()
            .map(|topic| topic.expression().to_owned())
            .collect()
    }

    /// The settings of the group's member.
    pub(crate) fn member(&self) -> ClientConfig {
        let mut settings = self.client().settings(Role::Member);
        settings.set("group.id", &self.group);
        settings
    }

    fn client(&self) -> Client<'_> {
        Client {
            brokers: &self.brokers,
            tls: self.tls.as_ref(),
            sasl: self.sasl.as_ref(),
            options: &self.options,
        }
    }
}

/// Writes to Kafka topics with an idempotent producer.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KafkaSink {
    /// The bootstrap brokers, each as `host:port`. Separate several with commas, or give a list.
    brokers: Brokers,
    /// Turns TLS on. `{}` trusts the system's certificate authorities.
    tls: Option<KafkaTls>,
    /// Logs in with a user name and a password.
    sasl: Option<KafkaSasl>,
    /// librdkafka properties. One that could lose events is refused.
    #[serde(default)]
    options: Options,
    /// Writes CloudEvents attributes as they came over HTTP or NATS, without percent-decoding.
    #[serde(default)]
    pub(crate) verbatim_cloudevents: bool,
}

impl KafkaSink {
    /// Reports what would keep the sink from working. Connects to nothing.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        self.client().verify(Role::Producer, span, faults);
    }

    /// The settings of a producer that tries a record for `max_wait`, or else for ever.
    pub(crate) fn producer(&self, max_wait: Option<Duration>) -> ClientConfig {
        self.client().producer(max_wait)
    }

    /// The settings of a consumer that reads back what the sink wrote, and joins no group.
    pub(crate) fn reader(&self) -> ClientConfig {
        self.client().settings(Role::Reader)
    }

    fn client(&self) -> Client<'_> {
        Client {
            brokers: &self.brokers,
            tls: self.tls.as_ref(),
            sasl: self.sasl.as_ref(),
            options: &self.options,
        }
    }
}
