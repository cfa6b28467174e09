//! Stores API writes. A [`Store`] holds [`Row`]s under one increasing revision. It accepts a write
//! only from a writer that has seen the latest revision.

mod checksum;
mod contents;
mod kv;
mod sqlite;

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::confluent::RECORD_PREFIX;
use crate::run_blocking;
use crate::settings::StoreConfig;
use kv::Bucket;

pub(super) use checksum::seal;
pub(super) use contents::{Contents, Published};
pub(super) use sqlite::Database;

/// The format of a new store. It rises at the first row that needs it, so that until then an
/// earlier release can still open the store.
const FIRST_FORMAT: u32 = 1;
/// The newest format that this build reads.
const NEWEST_FORMAT: u32 = 2;

/// What a row's key names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    /// A type or instance, by its identifier.
    Entity,
    /// A value that an API stores for its own use.
    Record,
    /// The compatibility mode that a family was tightened to.
    Mode,
}

/// One change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) kind: Kind,
    pub(super) key: String,
    /// JSON text; none if the key was removed.
    pub(super) value: Option<String>,
}

impl Row {
    /// The oldest format whose readers understand this row. Older ones would pass over some of it.
    fn format(&self) -> u32 {
        let value = serde_json::from_str(self.value.as_deref().unwrap_or_default());
        let value: serde_json::Value = value.unwrap_or_default();
        let has = |pointer| value.pointer(pointer).is_some();
        match self.kind {
            Kind::Record if self.key.starts_with(RECORD_PREFIX) || has("/attributes/withdrawn") => {
                2
            }
            Kind::Entity if has("/imports") || has("/includes") => 2,
            _ => FIRST_FORMAT,
        }
    }
}

/// The format that a store must have before it takes `rows`.
fn format_of(rows: &[Row]) -> u32 {
    rows.iter().map(Row::format).fold(FIRST_FORMAT, u32::max)
}

/// Changes, oldest first, and the revision that they lead to.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub(super) revision: u64,
    pub(super) rows: Vec<Row>,
}

/// How a write ended, if the store could be reached.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Commit {
    Durable,
    /// Another process wrote first; nothing was stored.
    Conflict,
}

/// An open store.
pub(super) enum Store {
    Sqlite(Arc<Mutex<Database>>),
    Nats(Box<Bucket>),
}

impl Store {
    pub(super) async fn open(config: &StoreConfig) -> Result<Self, String> {
        Ok(match config {
            StoreConfig::Sqlite(sqlite) => {
                Self::Sqlite(Arc::new(Mutex::new(Database::writable(&sqlite.path))))
            }
            StoreConfig::Nats(nats) => Self::Nats(Box::new(Bucket::open(nats).await?)),
        })
    }

    /// What was written after `revision`.
    pub(super) async fn since(&self, revision: u64) -> Result<Batch, String> {
        match self {
            Self::Sqlite(database) => {
                let database = Arc::clone(database);
                run_blocking(move || database.lock().since(revision)).await?
            }
            Self::Nats(bucket) => bucket.since(revision).await,
        }
    }

    /// Stores all of `rows` as the revision after `seen`, or none of them.
    pub(super) async fn commit(&self, seen: u64, rows: Vec<Row>) -> Result<Commit, String> {
        match self {
            Self::Sqlite(database) => {
                let database = Arc::clone(database);
                run_blocking(move || database.lock().commit(seen, &rows)).await?
            }
            Self::Nats(bucket) => bucket.commit(seen, rows).await,
        }
    }
}

fn verify_format(version: u32) -> Result<(), String> {
    if (FIRST_FORMAT..=NEWEST_FORMAT).contains(&version) {
        return Ok(());
    }
    Err(format!(
        "it has format version {version}, and this build reads versions up to {NEWEST_FORMAT}; \
         use the release that wrote it, or a newer one"
    ))
}
