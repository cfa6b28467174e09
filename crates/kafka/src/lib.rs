//! The Kafka transport, on librdkafka.
//!
//! [`source()`] reads as a member of a consumer group, and [`sink()`] writes with an idempotent
//! producer. [`TopicClient`] serves the `dead-letters` commands. [`proxy`] speaks the protocol itself.

mod connection;
mod cursor;
mod end_offsets;
mod group;
mod member;
mod offsets;
mod partition;
mod partition_counts;
mod producer;
pub mod proxy;
mod record;
pub mod settings;
mod sink;
mod source;
mod statistics;
mod topic_client;

pub use sink::{Traffic, sink};
pub use source::source;
pub use topic_client::{CompactedTopic, TopicClient};

use rdkafka::error::KafkaError;

/// The text of an error. It leaves out a property's value, which may be a password.
fn cause(error: &KafkaError) -> String {
    match (error, error.rdkafka_error_code()) {
        (KafkaError::ClientConfig(_, cause, ..) | KafkaError::ClientCreation(cause), _) => {
            cause.clone()
        }
        (_, Some(code)) => code.to_string(),
        (other, None) => other.to_string(),
    }
}
