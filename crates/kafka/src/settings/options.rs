//! Verifies the librdkafka properties that a user sets. The main type is [`Options`].

use std::collections::BTreeMap;

use gts_gateway_document::{Fault, Faults, Located, Secret};
use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use schemars::JsonSchema;
use serde::Deserialize;

/// librdkafka properties by name. Any value may be `{file: PATH}`.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct Options(BTreeMap<String, Located<Secret>>);

/// Each alias, and the one name that we use for its property.
const ALIASES: &[(&str, &str)] = &[
    ("metadata.broker.list", "bootstrap.servers"),
    ("request.required.acks", "acks"),
    ("message.send.max.retries", "retries"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("auto.commit.enable", "enable.auto.commit"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("max.partition.fetch.bytes", "fetch.message.max.bytes"),
    ("sasl.mechanism", "sasl.mechanisms"),
    ("compression.codec", "compression.type"),
];

/// Each restricted property, its allowed values, and why other values are refused.
const RESTRICTED: &[(&str, &[&str], &str)] = &[
    (
        "acks",
        &["all", "-1"],
        "an event could be lost with the partition's leader",
    ),
    (
        "enable.idempotence",
        &["true"],
        "a retry could repeat or reorder events",
    ),
    (
        "retries",
        &["2147483647"],
        "events would change order when one runs out of retries",
    ),
    (
        "message.timeout.ms",
        &[],
        "the sink's `max_wait` says how long an event is tried",
    ),
    (
        "transactional.id",
        &[],
        "the gateway commits no transaction, so no event would be seen",
    ),
    (
        "delivery.report.only.error",
        &["false"],
        "no delivery would ever be confirmed",
    ),
    ("queuing.strategy", &["fifo"], "events would change order"),
    (
        "partitioner",
        &[
            "murmur2_random",
            "murmur2",
            "consistent_random",
            "consistent",
            "fnv1a_random",
            "fnv1a",
        ],
        "the events of one key must stay in one partition",
    ),
    (
        "enable.auto.offset.store",
        &["false"],
        "an event would be committed before it is delivered",
    ),
    (
        "enable.auto.commit",
        &[],
        "the gateway decides when an offset is committed",
    ),
    (
        "auto.offset.reset",
        &["earliest", "smallest", "beginning"],
        "events of a partition without a committed offset would be skipped",
    ),
    (
        "offset.store.method",
        &["broker"],
        "replicas would not see each other's offsets",
    ),
    (
        "statistics.interval.ms",
        &[],
        "health and lag depend on the gateway's own interval",
    ),
    ("bootstrap.servers", &[], "`brokers` says that"),
    ("group.id", &[], "`group` says that"),
    (
        "plugin.library.paths",
        &[],
        "a plugin could change events after they were judged",
    ),
    (
        "test.mock.num.brokers",
        &[],
        "events would go to a cluster that ends with the process",
    ),
];

impl Options {
    /// Reports each property that is refused, unknown or out of range.
    pub(super) fn verify(&self, faults: &mut Faults) {
        for (name, value) in &self.0 {
            if let Some(fault) = verify_option(name, value.expose()) {
                faults.push(fault.at(&value.span));
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each property under its canonical name, so that it replaces our default. With two names for
    /// one property, either value could win.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0
            .iter()
            .map(|(name, value)| (canonical(name), value.expose()))
    }

    pub(super) fn get(&self, property: &str) -> Option<&str> {
        self.iter()
            .find(|(name, _)| *name == property)
            .map(|(_, value)| value)
    }
}

fn canonical(name: &str) -> &str {
    // librdkafka takes a topic's property with this prefix too. A few global ones also start with it.
    let is_global = name.starts_with("topic.metadata.") || name == "topic.blacklist";
    let name = if is_global {
        name
    } else {
        name.trim_start_matches("topic.")
    };
    ALIASES
        .iter()
        .find(|(alias, _)| *alias == name)
        .map_or(name, |(_, ours)| ours)
}

fn verify_option(name: &str, value: &str) -> Option<Fault> {
    let property = canonical(name);
    if let Some((_, allowed, why)) = RESTRICTED
        .iter()
        .find(|(restricted, ..)| *restricted == property)
        && !allowed
            .iter()
            .any(|allowed| allowed.eq_ignore_ascii_case(value))
    {
        let help = match allowed.first() {
            Some(safe) => format!("remove it, or set it to `{safe}`"),
            None => "remove it".to_owned(),
        };
        return Some(Fault::error(format!("the option `{name}` is refused: {why}")).help(help));
    }
    let cause = match ClientConfig::new()
        .set(property, value)
        .create_native_config()
    {
        Ok(_) => return None,
        // The error's own text repeats the value, which may be a password.
        Err(KafkaError::ClientConfig(_, cause, ..)) => cause,
        Err(_) => "it holds a zero byte".to_owned(),
    };
    Some(Fault::error(format!(
        "librdkafka does not take the option `{name}`: {cause}"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_that_breaks_the_guarantee_is_refused_in_every_spelling() {
        for (name, value, refused) in [
            ("acks", "1", true),
            ("request.required.acks", "0", true),
            ("topic.request.required.acks", "0", true),
            ("topic.topic.acks", "0", true),
            ("enable.idempotence", "false", true),
            ("enable.auto.offset.store", "t", true),
            ("enable.auto.commit", "true", true),
            ("topic.auto.offset.reset", "latest", true),
            ("delivery.timeout.ms", "1000", true),
            ("message.send.max.retries", "0", true),
            ("partitioner", "random", true),
            ("test.mock.num.brokers", "1", true),
            ("lingre.ms", "5", true),
            ("linger.ms", "soon", true),
            ("acks", "ALL", false),
            ("enable.idempotence", "true", false),
            ("compression.type", "zstd", false),
            ("topic.metadata.refresh.interval.ms", "1000", false),
        ] {
            assert_eq!(
                verify_option(name, value).is_some(),
                refused,
                "{name}: {value}"
            );
        }
    }
}
