//! Keeps a [`Registry`] and its store in step: its own writes out, those of other replicas in.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crate::store::{Commit, Store};
use crate::{Registry, Transaction, WriteError, off_thread};

/// How often the store is asked for the writes of other processes.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a write keeps trying while other processes get in first.
const CONTENTION_LIMIT: Duration = Duration::from_secs(20);
const LONGEST_PAUSE_MICROS: u64 = 20_000;

impl Registry {
    /// Makes the changes of `change` all at once, durably, and publishes them before it returns.
    ///
    /// `change` sees the latest state of the store, and runs again if another replica writes first.
    /// So two writes never both pass where together they would not.
    pub async fn write<T, E, F>(self: &Arc<Self>, change: F) -> Result<T, E>
    where
        F: FnMut(&mut Transaction) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<WriteError> + Send + 'static,
    {
        let unavailable = |cause: String| E::from(WriteError::Unavailable(cause));
        let store = self
            .store
            .clone()
            .ok_or_else(|| unavailable("it is not open for writing".to_owned()))?;
        let store = store.lock_owned().await;
        let registry = Arc::clone(self);
        // A task of its own, so that a caller who hangs up cannot stop it between storing and publishing.
        let task = tokio::spawn(async move { registry.write_to(&store, change).await });
        task.await
            .map_err(|error| unavailable(error.to_string()))?
            .map_err(unavailable)?
    }

    async fn write_to<T, E, F>(
        self: &Arc<Self>,
        store: &Store,
        mut change: F,
    ) -> Result<Result<T, E>, String>
    where
        F: FnMut(&mut Transaction) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<WriteError> + Send + 'static,
    {
        let started = Instant::now();
        while started.elapsed() < CONTENTION_LIMIT {
            self.catch_up(store).await?;
            let mut transaction = Transaction::new(self.current(), self.review.read().clone());
            let outcome;
            (change, outcome) = off_thread(move || {
                let outcome =
                    change(&mut transaction).and_then(|value| Ok((value, transaction.finish()?)));
                (change, outcome)
            })
            .await?;
            let (value, (mut view, rows)) = match outcome {
                Ok(changed) => changed,
                Err(refusal) => return Ok(Err(refusal)),
            };
            if rows.is_empty() {
                return Ok(Ok(value));
            }
            if store.commit(view.stored.revision, rows).await? == Commit::Durable {
                view.stored.revision += 1;
                let registry = Arc::clone(self);
                off_thread(move || registry.publish_written(view)).await?;
                return Ok(Ok(value));
            }
            tokio::time::sleep(Duration::from_micros(fastrand::u64(..LONGEST_PAUSE_MICROS))).await;
        }
        Err("other replicas kept writing first; try again".to_owned())
    }

    async fn catch_up(self: &Arc<Self>, store: &Store) -> Result<(), String> {
        let seen = self.view.load().stored.clone();
        let batch = store.since(seen.revision).await?;
        if batch.revision == seen.revision {
            return Ok(());
        }
        let registry = Arc::clone(self);
        off_thread(move || {
            seen.with(batch)
                .map(|stored| registry.publish_stored(stored))
        })
        .await?
    }
}

/// Takes in what other processes write, for as long as the registry lives.
pub(super) async fn follow(registry: Weak<Registry>) {
    let mut is_failing = false;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let Some(registry) = registry.upgrade() else {
            return;
        };
        let Some(store) = &registry.store else { return };
        let outcome = registry.catch_up(&*store.lock().await).await;
        match &outcome {
            Err(cause) if !is_failing => {
                tracing::warn!(%cause, "the registry's store is unavailable; known types keep serving")
            }
            Ok(()) if is_failing => tracing::info!("the registry's store is back"),
            _ => {}
        }
        is_failing = outcome.is_err();
    }
}
