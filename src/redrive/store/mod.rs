//! Reads stored dead letters, and marks those that were redriven. Main types: [`Store`] and
//! [`MarkerWriter`].
//!
//! A redrive never changes the dead letters, because others may be reading them. It stores a marker
//! for each redriven letter beside them, where a redrive on another machine finds it.

mod file;
mod kafka;
mod nats;

use std::collections::HashSet;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use gts_gateway_event::Event;

use crate::config::{Config, DeadLetterTarget, SinkKind};

/// One stored message: a dead letter, a part of one, or something else.
pub(super) struct Record {
    /// The record's position, for error messages.
    pub(super) place: String,
    pub(super) message: Result<Event, String>,
}

/// The records of a store, oldest first. An error ends them.
pub(super) type Records = BoxStream<'static, Result<Record, String>>;

/// The dead-letter topic of a sink that can be read back.
pub(super) trait Store: Send + Sync {
    /// The records that the store holds now.
    fn records(&self) -> BoxFuture<'_, Result<Records, String>>;

    /// The ids of the letters that were redriven. Writes nothing.
    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>>;

    /// Creates the storage for markers if it is missing, and tests write access.
    fn markers(&self) -> BoxFuture<'_, Result<Box<dyn MarkerWriter>, String>>;
}

/// Writes the markers of a store.
pub(super) trait MarkerWriter: Send {
    /// Durably marks these letters as redriven at `time`.
    fn mark<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>>;
}

/// The store that `dead_letter` names.
pub(super) async fn open(config: &Config) -> Result<Box<dyn Store>, String> {
    let (name, topic) = match &config.dead_letter {
        Some(DeadLetterTarget::Topic { sink, topic }) => (sink, topic),
        Some(DeadLetterTarget::Discard) => {
            return Err("`dead_letter` is `discard`, so none are kept".to_owned());
        }
        None => return Err("the configuration has no `dead_letter`, so none are kept".to_owned()),
    };
    match config.sinks.get(name).map(|sink| &sink.kind) {
        Some(SinkKind::File(sink)) => Ok(Box::new(file::FileStore::new(sink, topic))),
        Some(SinkKind::Kafka(sink)) => Ok(Box::new(kafka::KafkaStore::new(sink, topic))),
        Some(SinkKind::Nats(sink)) if sink.jetstream => {
            Ok(Box::new(nats::JetStreamStore::open(sink, topic).await?))
        }
        _ => Err(format!(
            "dead letters cannot be read back from the sink `{name}`: only JetStream, Kafka and files keep them"
        )),
    }
}
