//! Stores API writes. A [`Store`] holds [`Row`]s under one increasing revision. It accepts a write
//! only from a writer that has seen the latest revision.

mod checksum;
mod contents;
mod kv;
mod sqlite;

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::run_blocking;
use crate::settings::StoreConfig;
use kv::Bucket;

pub(super) use checksum::seal;
pub(super) use contents::{Contents, Published};
pub(super) use sqlite::Database;

/// The layout that this build writes, and the newest that it reads.
const FORMAT_VERSION: u32 = 1;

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
    if version == FORMAT_VERSION {
        return Ok(());
    }
    Err(format!(
        "it has format version {version}, and this build reads version {FORMAT_VERSION}; \
         use the release that wrote it, or a newer one"
    ))
}
