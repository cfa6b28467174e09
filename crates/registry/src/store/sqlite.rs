//! The embedded store: a [`Database`] in one SQLite file, which is created at the first write.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior, params};

use super::{Batch, Commit, Kind, Row, format_of, verify_format};

/// Marks the file as ours: "GTSR".
const APPLICATION_ID: i32 = 0x4754_5352;
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// A removed key keeps its row, with no value, so that other processes learn of the removal.
const TABLES: &str = "
    CREATE TABLE entries (
        kind TEXT NOT NULL,
        key TEXT NOT NULL,
        value TEXT,
        revision INTEGER NOT NULL,
        PRIMARY KEY (kind, key)
    );
    CREATE INDEX entries_by_revision ON entries (revision);";

type StoreResult<T> = Result<T, Box<dyn Error>>;

pub(crate) struct Database {
    path: PathBuf,
    flags: OpenFlags,
    connection: Option<Connection>,
}

impl Database {
    pub(super) fn writable(path: &Path) -> Self {
        Self::new(
            path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        )
    }

    /// Reads the whole file, without creating or changing it.
    pub(crate) fn read(path: &Path) -> Result<Batch, String> {
        Self::new(path, OpenFlags::SQLITE_OPEN_READ_ONLY).since(0)
    }

    fn new(path: &Path, flags: OpenFlags) -> Self {
        Self {
            path: path.to_owned(),
            flags,
            connection: None,
        }
    }

    pub(super) fn since(&mut self, revision: u64) -> Result<Batch, String> {
        self.select(revision)
            .map_err(|error| format!("cannot read {}: {error}", self.path.display()))
    }

    pub(super) fn commit(&mut self, seen: u64, rows: &[Row]) -> Result<Commit, String> {
        self.insert(seen, rows)
            .map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }

    fn connection(&mut self) -> StoreResult<&mut Connection> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let connection = Connection::open_with_flags(&self.path, self.flags)?;
                connection.busy_timeout(BUSY_TIMEOUT)?;
                connection.pragma_update(None, "synchronous", "FULL")?;
                // Checkpoint after every write. Writes are rare, and people copy the database file
                // without its WAL.
                connection.pragma_update(None, "wal_autocheckpoint", 1)?;
                connection
            }
        };
        Ok(self.connection.insert(connection))
    }

    fn select(&mut self, after: u64) -> StoreResult<Batch> {
        let mut batch = Batch {
            revision: after,
            rows: Vec::new(),
        };
        if self.connection.is_none() && !self.path.try_exists()? {
            return Ok(batch);
        }
        let transaction = self.connection()?.transaction()?;
        if !has_tables(&transaction)? {
            return Ok(batch);
        }
        let mut statement = transaction.prepare_cached(
            "SELECT kind, key, value, revision FROM entries WHERE revision > ?1 ORDER BY revision, rowid",
        )?;
        let mut found = statement.query([i64::try_from(after)?])?;
        while let Some(row) = found.next()? {
            let kind = kind_named(&row.get::<_, String>(0)?)?;
            batch.rows.push(Row {
                kind,
                key: row.get(1)?,
                value: row.get(2)?,
            });
            batch.revision = u64::try_from(row.get::<_, i64>(3)?)?;
        }
        Ok(batch)
    }

    fn insert(&mut self, seen: u64, rows: &[Row]) -> StoreResult<Commit> {
        if self.connection.is_some() && !self.path.try_exists()? {
            return Err(
                "the file was removed while the gateway ran; restore it and restart".into(),
            );
        }
        if let Some(folder) = self.path.parent().filter(|_| self.connection.is_none()) {
            std::fs::create_dir_all(folder)?;
        }
        let connection = self.connection()?;
        if !has_tables(connection)? {
            connection.pragma_update(None, "journal_mode", "WAL")?;
        }
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if !has_tables(&transaction)? {
            transaction.execute_batch(TABLES)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        }
        let format: u32 = transaction.pragma_query_value(None, "user_version", |row| row.get(0))?;
        transaction.pragma_update(None, "user_version", format.max(format_of(rows)))?;
        let latest: i64 = transaction.query_row(
            "SELECT coalesce(max(revision), 0) FROM entries",
            [],
            |row| row.get(0),
        )?;
        if u64::try_from(latest)? != seen {
            return Ok(Commit::Conflict);
        }
        for row in rows {
            transaction
                .prepare_cached("INSERT OR REPLACE INTO entries VALUES (?1, ?2, ?3, ?4)")?
                .execute(params![kind_name(row.kind), row.key, row.value, latest + 1])?;
        }
        transaction.commit()?;
        Ok(Commit::Durable)
    }
}

/// False for an empty database; an error for one that is not a registry of a known format.
fn has_tables(connection: &Connection) -> StoreResult<bool> {
    let (application, version, tables): (i32, u32, i64) = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)),
    )?;
    if application == 0 && tables == 0 {
        return Ok(false);
    }
    if application != APPLICATION_ID {
        return Err("it is the database of another program".into());
    }
    verify_format(version)?;
    Ok(true)
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Entity => "entity",
        Kind::Record => "record",
        Kind::Mode => "mode",
    }
}

fn kind_named(name: &str) -> StoreResult<Kind> {
    [Kind::Entity, Kind::Record, Kind::Mode]
        .into_iter()
        .find(|kind| kind_name(*kind) == name)
        .ok_or_else(|| format!("it holds an entry of the unknown kind `{name}`").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(key: &str, value: Option<&str>) -> Row {
        Row {
            kind: Kind::Record,
            key: key.to_owned(),
            value: value.map(str::to_owned),
        }
    }

    #[test]
    fn a_writer_that_missed_a_revision_conflicts_and_then_sees_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/registry.db");
        let (mut first, mut second) = (Database::writable(&path), Database::writable(&path));
        assert!(first.since(0).unwrap().rows.is_empty());
        assert!(!path.exists(), "reading makes no file");

        assert_eq!(
            first.commit(0, &[record("a", Some("1"))]),
            Ok(Commit::Durable)
        );
        assert_eq!(
            second.commit(0, &[record("b", Some("2"))]),
            Ok(Commit::Conflict)
        );
        assert_eq!(second.since(0).unwrap().rows, [record("a", Some("1"))]);
        assert_eq!(second.commit(1, &[record("a", None)]), Ok(Commit::Durable));

        let batch = first.since(1).unwrap();
        assert_eq!((batch.revision, batch.rows), (2, vec![record("a", None)]));
    }

    #[test]
    fn a_file_that_is_not_a_known_registry_is_refused_and_left_alone() {
        let cases = [
            ("CREATE TABLE invoices (id)".to_owned(), "another program"),
            (
                format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 3"),
                "format version 3",
            ),
        ];
        for (setup, cause) in cases {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("registry.db");
            Connection::open(&path)
                .unwrap()
                .execute_batch(&setup)
                .unwrap();
            let before = std::fs::read(&path).unwrap();

            assert!(Database::read(&path).unwrap_err().contains(cause));
            let written = Database::writable(&path).commit(0, &[record("a", Some("1"))]);
            assert!(written.unwrap_err().contains(cause));
            assert_eq!(std::fs::read(&path).unwrap(), before);
        }
    }
}
