//! The store that replicas share: a JetStream key-value [`Bucket`].
//!
//! A bucket cannot change several keys at once, so each write is one key, `commit.<revision>`,
//! which only one replica can create. A write too large for one message goes into `part.*` keys
//! first, and its commit names them.

use std::error::Error;

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::kv::{self, UpdateErrorKind};
use bytes::Bytes;
use futures_util::future::try_join_all;
use gts_gateway_nats_client::{Violations, connect};
use serde::{Deserialize, Serialize};

use super::{Batch, Commit, FIRST_FORMAT, Row, format_of, verify_format};
use crate::settings::NatsStore;

const FORMAT_KEY: &str = "format";
/// A random value. It tells a bucket from an earlier one of the same name.
const ID_KEY: &str = "id";
/// Bytes reserved in a message for headers and the commit's own framing.
const FRAMING_BYTES: usize = 512;
/// The most commits read concurrently while catching up.
const MAX_READ_AHEAD: u64 = 64;

type StoreResult<T> = Result<T, Box<dyn Error + Send + Sync>>;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Content {
    Rows(Vec<Row>),
    /// Keys whose values, joined, are the JSON of the rows.
    Parts(Vec<String>),
}

pub(crate) struct Bucket {
    name: String,
    client: async_nats::Client,
    violations: Violations,
    keys: kv::Store,
    /// It is unknown to a user that may only read a bucket of the first release.
    id: Option<Bytes>,
}

impl Bucket {
    /// Connects, and creates the bucket if it is missing.
    pub(super) async fn open(config: &NatsStore) -> Result<Self, String> {
        let (client, violations) = connect(&config.url, &config.auth, &config.tls).await?;
        let name = config.bucket.clone();
        match prepare(&client, config).await {
            Ok((keys, id)) => Ok(Self {
                name,
                client,
                violations,
                keys,
                id,
            }),
            Err(error) => Err(format!(
                "cannot use the bucket `{name}`: {}",
                violations.explain(error)
            )),
        }
    }

    pub(super) async fn since(&self, revision: u64) -> Result<Batch, String> {
        let batch = self.read_after(revision).await;
        let batch = batch.map_err(|error| self.violations.explain(error));
        batch.map_err(|error| format!("cannot read the bucket `{}`: {error}", self.name))
    }

    pub(super) async fn commit(&self, seen: u64, rows: Vec<Row>) -> Result<Commit, String> {
        let commit = self.append(seen, rows).await;
        let commit = commit.map_err(|error| self.violations.explain(error));
        commit.map_err(|error| format!("cannot write the bucket `{}`: {error}", self.name))
    }

    async fn read_after(&self, revision: u64) -> StoreResult<Batch> {
        if self.client.connection_state() != async_nats::connection::State::Connected {
            return Err("the NATS server is not connected".into());
        }
        if self.id.is_some() && self.keys.get(ID_KEY).await? != self.id {
            return Err(
                "it is not the bucket that this gateway started with; restart the gateway".into(),
            );
        }
        let mut batch = Batch {
            revision,
            rows: Vec::new(),
        };
        let mut ahead = 1;
        loop {
            let next = batch.revision + 1;
            for rows in
                try_join_all((next..next + ahead).map(|revision| self.rows(revision))).await?
            {
                let Some(rows) = rows else { return Ok(batch) };
                batch.rows.extend(rows);
                batch.revision += 1;
            }
            ahead = MAX_READ_AHEAD.min(ahead * 2);
        }
    }

    async fn rows(&self, revision: u64) -> StoreResult<Option<Vec<Row>>> {
        let key = commit_key(revision);
        let Some(entry) = self.keys.entry(&key).await? else {
            return Ok(None);
        };
        if entry.operation != kv::Operation::Put {
            return Err(format!("`{key}` was deleted; restore the bucket from a backup").into());
        }
        match serde_json::from_slice(&entry.value)? {
            Content::Rows(rows) => Ok(Some(rows)),
            Content::Parts(parts) => {
                let mut joined = Vec::new();
                for part in parts {
                    joined.extend(self.read_from_leader(&part).await?);
                }
                Ok(Some(serde_json::from_slice(&joined)?))
            }
        }
    }

    /// Reads from the leader, because an ordinary read may hit a replica that lags.
    async fn read_from_leader(&self, key: &str) -> StoreResult<Bytes> {
        let subject = format!("{}{key}", self.keys.prefix);
        let message = self
            .keys
            .stream
            .get_last_raw_message_by_subject(&subject)
            .await;
        Ok(message
            .map_err(|error| format!("`{key}` is not readable: {error}"))?
            .payload)
    }

    async fn raise_format(&self, needed: u32) -> StoreResult<()> {
        if needed > FIRST_FORMAT
            && needed > serde_json::from_slice(&self.read_from_leader(FORMAT_KEY).await?)?
        {
            self.keys.put(FORMAT_KEY, needed.to_string().into()).await?;
        }
        Ok(())
    }

    async fn append(&self, seen: u64, rows: Vec<Row>) -> StoreResult<Commit> {
        if seen > 0 {
            // In a bucket that was emptied, this commit would follow a gap and never be read.
            self.read_from_leader(&commit_key(seen)).await?;
        }
        self.raise_format(format_of(&rows)).await?;
        let text = serde_json::to_vec(&rows)?;
        let room = self
            .client
            .server_info()
            .max_payload
            .saturating_sub(FRAMING_BYTES)
            .max(FRAMING_BYTES);
        let mut parts = Vec::new();
        let content = if text.len() <= room {
            Content::Rows(rows)
        } else {
            let write = uuid::Uuid::new_v4().simple();
            for (index, part) in text.chunks(room).enumerate() {
                let key = format!("part.{write}.{index}");
                self.keys.put(&key, Bytes::copy_from_slice(part)).await?;
                parts.push(key);
            }
            Content::Parts(parts.clone())
        };
        let content = Bytes::from(serde_json::to_vec(&content)?);
        match self.keys.update(commit_key(seen + 1), content, 0).await {
            Ok(_) => Ok(Commit::Durable),
            Err(error) if is_conflict(&error) => {
                for part in parts {
                    self.keys.purge(part).await?;
                }
                Ok(Commit::Conflict)
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// A cluster returns a different error code while the other replica's write is still in flight.
fn is_conflict(error: &kv::UpdateError) -> bool {
    let mut causes = std::iter::successors(error.source(), |cause| Error::source(*cause));
    error.kind() == UpdateErrorKind::WrongLastRevision
        || causes.any(|cause| {
            let error = cause.downcast_ref::<async_nats::jetstream::Error>();
            error.is_some_and(|error| {
                error.error_code() == ErrorCode::STREAM_WRONG_LAST_SEQUENCE_CONSTANT
            })
        })
}

fn commit_key(revision: u64) -> String {
    format!("commit.{revision}")
}

async fn prepare(
    client: &async_nats::Client,
    config: &NatsStore,
) -> StoreResult<(kv::Store, Option<Bytes>)> {
    let jetstream = async_nats::jetstream::new(client.clone());
    let keys = match jetstream.get_key_value(&config.bucket).await {
        Ok(keys) => keys,
        Err(_) => {
            let bucket = kv::Config {
                bucket: config.bucket.clone(),
                description: "gts-gateway schema registry".to_owned(),
                history: 1,
                num_replicas: config.replicas,
                ..kv::Config::default()
            };
            jetstream.create_key_value(bucket).await?
        }
    };
    if !keys.stream.cached_info().config.max_age.is_zero() {
        return Err("its keys expire; use a bucket without a TTL".into());
    }
    let version = match keys.get(FORMAT_KEY).await? {
        Some(version) => serde_json::from_slice(&version)?,
        None => {
            keys.put(FORMAT_KEY, FIRST_FORMAT.to_string().into())
                .await?;
            FIRST_FORMAT
        }
    };
    verify_format(version)?;
    let mut id = keys.get(ID_KEY).await?;
    if id.is_none() {
        let new = Bytes::from(uuid::Uuid::new_v4().to_string());
        id = match keys.update(ID_KEY, new.clone(), 0).await {
            Ok(_) => Some(new),
            // Another replica was first.
            Err(_) => keys.get(ID_KEY).await?,
        };
    }
    Ok((keys, id))
}
