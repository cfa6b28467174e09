//! Where dead letters lie, and where it is noted which were redriven: [`Store`] and [`Ledger`].
//!
//! A redrive never changes the dead letters, which others may be reading too. Its notes lie beside
//! them, so that a redrive from another machine finds them.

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
    /// Where it lies, for a person to find it.
    pub(super) place: String,
    pub(super) message: Result<Event, String>,
}

/// The records of a store, oldest first. An error ends them.
pub(super) type Records = BoxStream<'static, Result<Record, String>>;

/// The dead-letter topic of a sink that can be read back.
pub(super) trait Store: Send + Sync {
    /// What it holds now.
    fn records(&self) -> BoxFuture<'_, Result<Records, String>>;

    /// The ids of the letters that were redriven. Writes nothing.
    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>>;

    /// Makes the ledger if there is none, and proves that it can be written.
    fn ledger(&self) -> BoxFuture<'_, Result<Box<dyn Ledger>, String>>;
}

/// The notes of a store, open for writing.
pub(super) trait Ledger: Send {
    /// Notes for good that these letters were redriven at `time`.
    fn note<'a>(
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
        Some(SinkKind::File(sink)) => Ok(Box::new(file::Lines::new(sink, topic))),
        Some(SinkKind::Kafka(sink)) => Ok(Box::new(kafka::Topic::new(sink, topic))),
        Some(SinkKind::Nats(sink)) if sink.jetstream => {
            Ok(Box::new(nats::Subject::open(sink, topic).await?))
        }
        _ => Err(format!(
            "dead letters cannot be read back from the sink `{name}`: only JetStream, Kafka and files keep them"
        )),
    }
}
