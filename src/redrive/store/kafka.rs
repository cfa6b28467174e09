//! Reads dead letters from Kafka, and keeps markers in the compacted topic `<topic>-redriven`.
//! Main type: [`KafkaStore`].

use std::collections::HashSet;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use gts_gateway_event::Header;
use gts_gateway_kafka::settings::KafkaSink;
use gts_gateway_kafka::{CompactedTopic, TopicClient};

use super::{MarkerWriter, Record, Records, Store};

/// The header that identifies a marker and its format. A producer cannot pass a `gts-` header
/// through a route.
const MARKER_HEADER: &str = "gts-redriven";

/// A key that is written to test write access. No letter has this id.
const PROBE: &str = "opened";

pub(super) struct KafkaStore {
    client: TopicClient,
    letters: String,
    markers: String,
}

impl KafkaStore {
    pub(super) fn new(sink: &KafkaSink, topic: &str) -> Self {
        Self {
            client: TopicClient::new(sink),
            letters: topic.to_owned(),
            markers: format!("{topic}-redriven"),
        }
    }

    fn read(&self, topic: &str) -> Records {
        let mut records = self.client.read(topic);
        let records = stream::poll_fn(move |context| records.poll_recv(context));
        records
            .map_ok(|(place, event)| Record {
                place,
                message: Ok(event),
            })
            .boxed()
    }
}

impl Store for KafkaStore {
    fn records(&self) -> BoxFuture<'_, Result<Records, String>> {
        Box::pin(async { Ok(self.read(&self.letters)) })
    }

    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>> {
        let ids = self.read(&self.markers).try_filter_map(|record| async {
            let marker = record
                .message
                .ok()
                .filter(|event| event.header(MARKER_HEADER).is_some());
            Ok(marker.and_then(|marker| String::from_utf8(marker.key?.into()).ok()))
        });
        Box::pin(ids.try_collect())
    }

    fn markers(&self) -> BoxFuture<'_, Result<Box<dyn MarkerWriter>, String>> {
        Box::pin(async {
            // A user who may not create topics can still write to one that already exists.
            let created = self.client.create_compacted(&self.markers).await;
            let mut keys = self.client.compacted_writer(&self.markers)?;
            match (keys.mark(&[PROBE.to_owned()], "").await, created) {
                (Ok(()), _) => Ok(Box::new(keys) as Box<dyn MarkerWriter>),
                (Err(cause), Ok(())) => Err(cause),
                (Err(cause), Err(create_error)) => {
                    Err(format!("{cause}; nor could it be created: {create_error}"))
                }
            }
        })
    }
}

impl MarkerWriter for CompactedTopic {
    fn mark<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async move { self.set(ids, time, &Header::new(MARKER_HEADER, "1")).await })
    }
}
