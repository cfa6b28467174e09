//! Dead letters in a Kafka topic, with the ledger in the compacted `<topic>-redriven`: [`Topic`].

use std::collections::HashSet;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use gts_gateway_event::Header;
use gts_gateway_kafka::settings::KafkaSink;
use gts_gateway_kafka::{CompactedTopic, TopicClient};

use super::{Ledger, Record, Records, Store};

/// Marks a note, and gives its format. No producer can get a `gts-` header through a route.
const NOTE: &str = "gts-redriven";

/// The key that is written to prove the ledger writable. No letter has this id.
const PROBE: &str = "opened";

pub(super) struct Topic {
    archive: TopicClient,
    letters: String,
    ledger: String,
}

impl Topic {
    pub(super) fn new(sink: &KafkaSink, topic: &str) -> Self {
        Self {
            archive: TopicClient::new(sink),
            letters: topic.to_owned(),
            ledger: format!("{topic}-redriven"),
        }
    }

    fn read(&self, topic: &str) -> Records {
        let mut records = self.archive.read(topic);
        let records = stream::poll_fn(move |context| records.poll_recv(context));
        records
            .map_ok(|(place, event)| Record {
                place,
                message: Ok(event),
            })
            .boxed()
    }
}

impl Store for Topic {
    fn records(&self) -> BoxFuture<'_, Result<Records, String>> {
        Box::pin(async { Ok(self.read(&self.letters)) })
    }

    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>> {
        let ids = self.read(&self.ledger).try_filter_map(|record| async {
            let note = record
                .message
                .ok()
                .filter(|event| event.header(NOTE).is_some());
            Ok(note.and_then(|note| String::from_utf8(note.key?.into()).ok()))
        });
        Box::pin(ids.try_collect())
    }

    fn ledger(&self) -> BoxFuture<'_, Result<Box<dyn Ledger>, String>> {
        Box::pin(async {
            // Someone who may not create topics can still write to one that was made for them.
            let created = self.archive.create_compacted(&self.ledger).await;
            let mut keys = self.archive.keys(&self.ledger)?;
            match (keys.note(&[PROBE.to_owned()], "").await, created) {
                (Ok(()), _) => Ok(Box::new(keys) as Box<dyn Ledger>),
                (Err(cause), Ok(())) => Err(cause),
                (Err(cause), Err(refusal)) => {
                    Err(format!("{cause}; nor could it be created: {refusal}"))
                }
            }
        })
    }
}

impl Ledger for CompactedTopic {
    fn note<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async move { self.set(ids, time, &Header::new(NOTE, "1")).await })
    }
}
