//! Parses the parts of librdkafka's periodic report that the gateway uses. The main type is [`Statistics`].

use std::collections::HashMap;

use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Statistics {
    brokers: HashMap<String, Broker>,
    topics: HashMap<String, Topic>,
}

#[derive(Debug, Deserialize)]
struct Broker {
    source: String,
    state: String,
}

#[derive(Debug, Deserialize)]
struct Topic {
    partitions: HashMap<i32, Progress>,
}

/// How far a partition was read. An offset that is not known is negative.
#[derive(Debug, Clone, Copy, Deserialize)]
pub(super) struct Progress {
    /// The end of the partition, as of the last fetch.
    #[serde(rename = "hi_offset")]
    pub(super) end: i64,
    /// The offset after the last record polled, or after the transaction marker behind it.
    #[serde(rename = "app_offset")]
    pub(super) polled: i64,
}

impl Statistics {
    pub(super) fn parse(json: &[u8]) -> Option<Self> {
        serde_json::from_slice(json)
            .inspect_err(|error| tracing::debug!(%error, "unreadable Kafka statistics"))
            .ok()
    }

    pub(super) fn is_connected(&self) -> bool {
        self.brokers
            .values()
            .any(|broker| broker.source != "internal" && matches!(&*broker.state, "UP" | "UPDATE"))
    }

    pub(super) fn progress(&self, topic: &str, partition: i32) -> Option<Progress> {
        self.topics.get(topic)?.partitions.get(&partition).copied()
    }
}
