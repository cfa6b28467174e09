//! Reads dead letters from JetStream, and keeps markers in a key-value bucket.
//! Main type: [`JetStreamStore`].

use std::collections::HashSet;
use std::fmt::Display;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::consumer::pull::OrderedConfig;
use async_nats::jetstream::context::GetStreamErrorKind;
use async_nats::jetstream::{self, ErrorCode, kv};
use futures_util::future::{BoxFuture, try_join_all};
use futures_util::{StreamExt, TryStreamExt, stream};
use gts_gateway_event::{Event, Header};
use gts_gateway_nats::settings::NatsSink;
use gts_gateway_nats_client::{Violations, connect};

use super::{MarkerWriter, Record, Records, Store};

/// How long the next message may take.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// How many messages are asked for at once. Each may be as large as the server allows.
const BATCH: i64 = 64;

/// A key that is written to test write access. No letter has this id.
const PROBE: &str = "opened";

pub(super) struct JetStreamStore {
    jetstream: jetstream::Context,
    stream: jetstream::stream::Stream,
    violations: Violations,
    subject: String,
    bucket: String,
}

impl JetStreamStore {
    pub(super) async fn open(sink: &NatsSink, subject: &str) -> Result<Self, String> {
        let (client, violations) = connect(&sink.url, &sink.auth, &sink.tls).await?;
        let jetstream = jetstream::new(client);
        let unknown = |error: &dyn Display| {
            let error = violations.explain(error);
            format!("cannot find the stream that keeps the subject `{subject}`: {error}")
        };
        let name = jetstream
            .stream_by_subject(subject)
            .await
            .map_err(|error| unknown(&error))?;
        let stream = jetstream
            .get_stream(&name)
            .await
            .map_err(|error| unknown(&error))?;
        let bucket = format!(
            "gts-redriven-{}",
            name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_")
        );
        Ok(Self {
            jetstream,
            stream,
            violations,
            subject: subject.to_owned(),
            bucket,
        })
    }

    async fn read(&self) -> Result<Records, String> {
        let name = self.stream.cached_info().config.name.clone();
        let violations = self.violations.clone();
        let read_error = move |error: &dyn Display| {
            format!(
                "cannot read the stream `{name}`: {}",
                violations.explain(error)
            )
        };
        let config = OrderedConfig {
            filter_subject: self.subject.clone(),
            max_batch: BATCH,
            ..Default::default()
        };
        let consumer = self
            .stream
            .create_consumer(config)
            .await
            .map_err(|error| read_error(&error))?;
        let unread = consumer.cached_info().num_pending;
        let messages = consumer
            .messages()
            .await
            .map_err(|error| read_error(&error))?;

        let records = stream::try_unfold((messages, unread), move |(mut messages, unread)| {
            let read_error = read_error.clone();
            async move {
                if unread == 0 {
                    return Ok(None);
                }
                let next = tokio::time::timeout(READ_TIMEOUT, messages.next())
                    .await
                    .ok()
                    .flatten();
                let message = next
                    .ok_or_else(|| read_error(&"the server does not answer"))?
                    .map_err(|error| read_error(&error))?;
                let info = message.info().map_err(|error| read_error(&error))?;
                // Do not wait for letters that arrived after the start, or that have expired.
                let (place, unread) = (
                    format!("{}/{}", info.stream, info.stream_sequence),
                    info.pending.min(unread - 1),
                );
                Ok(Some((
                    Record {
                        place,
                        message: Ok(event(message.message)),
                    },
                    (messages, unread),
                )))
            }
        });
        Ok(records.boxed())
    }

    async fn existing_bucket(&self) -> Result<Option<kv::Store>, String> {
        match self
            .jetstream
            .get_stream(format!("KV_{}", self.bucket))
            .await
            .map_err(|error| error.kind())
        {
            Err(GetStreamErrorKind::JetStream(error))
                if error.error_code() == ErrorCode::STREAM_NOT_FOUND =>
            {
                Ok(None)
            }
            _ => self
                .jetstream
                .get_key_value(&self.bucket)
                .await
                .map(Some)
                .map_err(|error| self.bucket_error(&error)),
        }
    }

    fn bucket_error(&self, error: &dyn Display) -> String {
        bucket_error(&self.bucket, &self.violations.explain(error))
    }

    /// Creates the bucket with the stream's `max_age`. A marker is newer than its letter, so it
    /// expires later.
    async fn create_bucket(&self) -> Result<kv::Store, String> {
        let letters = &self.stream.cached_info().config;
        let config = kv::Config {
            bucket: self.bucket.clone(),
            description: "The dead letters that gts-gateway has redriven: when, by id".to_owned(),
            max_age: letters.max_age,
            num_replicas: letters.num_replicas,
            storage: letters.storage,
            ..Default::default()
        };
        self.jetstream
            .create_key_value(config)
            .await
            .map_err(|error| self.bucket_error(&error))
    }
}

impl Store for JetStreamStore {
    fn records(&self) -> BoxFuture<'_, Result<Records, String>> {
        Box::pin(self.read())
    }

    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>> {
        Box::pin(async {
            let Some(bucket) = self.existing_bucket().await? else {
                return Ok(HashSet::new());
            };
            let ids = bucket
                .keys()
                .await
                .map_err(|error| self.bucket_error(&error))?;
            ids.try_collect()
                .await
                .map_err(|error| self.bucket_error(&error))
        })
    }

    fn markers(&self) -> BoxFuture<'_, Result<Box<dyn MarkerWriter>, String>> {
        Box::pin(async {
            let bucket = match self.existing_bucket().await? {
                Some(bucket) => bucket,
                None => self.create_bucket().await?,
            };
            let probe = bucket.put(PROBE, "".into()).await;
            probe.map_err(|error| self.bucket_error(&error))?;
            Ok(Box::new(bucket) as Box<dyn MarkerWriter>)
        })
    }
}

impl MarkerWriter for kv::Store {
    fn mark<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async move {
            let written =
                try_join_all(ids.iter().map(|id| self.put(id, time.to_owned().into()))).await;
            written
                .map(drop)
                .map_err(|error| bucket_error(&self.name, &error))
        })
    }
}

fn bucket_error(bucket: &str, error: &dyn Display) -> String {
    format!("cannot use the bucket `{bucket}`, which notes what was redriven: {error}")
}

fn event(message: async_nats::Message) -> Event {
    let named = message.headers.iter().flat_map(HeaderMap::iter);
    let headers = named.flat_map(|(name, values)| {
        values
            .iter()
            .map(move |value| Header::new(name.to_string(), value.to_string()))
    });
    Event {
        headers: headers.collect(),
        ..Event::new(message.payload)
    }
}
