//! Kafka, through librdkafka: a [`source`] that is a group's member, and an idempotent [`sink`].

mod archive;
mod cursor;
mod end_offsets;
mod group;
mod link;
mod member;
mod offsets;
mod partition;
mod producer;
mod record;
pub mod settings;
mod sink;
mod source;
mod statistics;

pub use archive::{CompactedTopic, TopicClient};
pub use sink::sink;
pub use source::source;

use rdkafka::error::KafkaError;

/// What went wrong, without the value of a property, which may be a password.
fn cause(error: &KafkaError) -> String {
    match (error, error.rdkafka_error_code()) {
        (KafkaError::ClientConfig(_, cause, ..) | KafkaError::ClientCreation(cause), _) => {
            cause.clone()
        }
        (_, Some(code)) => code.to_string(),
        (other, None) => other.to_string(),
    }
}
