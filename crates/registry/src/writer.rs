//! Syncs a [`Registry`] with its store: stores its own writes, and polls for those of other
//! replicas.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crate::settings::StoreConfig;
use crate::store::{Commit, Store};
use crate::{Registry, Transaction, WriteError, WriteOptions, run_blocking};

/// How often the store is asked for the writes of other processes.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a write retries while other processes commit first.
const RETRY_TIMEOUT: Duration = Duration::from_secs(20);
const SYNC_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BACKOFF_MICROS: u64 = 20_000;

impl Registry {
    /// Applies `change` atomically and durably, and publishes the result before returning.
    ///
    /// `change` sees the latest state of the store, and runs again if another replica writes first.
    /// So two conflicting writes never both succeed.
    pub async fn write<T, E, F>(self: &Arc<Self>, options: WriteOptions, change: F) -> Result<T, E>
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
        // Spawn a task, so that a caller's disconnect cannot cancel it between store and publish.
        let task = tokio::spawn(async move { registry.write_to(&store, options, change).await });
        task.await
            .map_err(|error| unavailable(error.to_string()))?
            .map_err(unavailable)?
    }

    async fn write_to<T, E, F>(
        self: &Arc<Self>,
        store: &Store,
        options: WriteOptions,
        mut change: F,
    ) -> Result<Result<T, E>, String>
    where
        F: FnMut(&mut Transaction) -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: From<WriteError> + Send + 'static,
    {
        let started = Instant::now();
        while started.elapsed() < RETRY_TIMEOUT {
            self.catch_up(store).await?;
            let mut transaction =
                Transaction::new(self.current(), self.hook.read().clone(), options.force);
            let outcome;
            (change, outcome) = run_blocking(move || {
                let outcome =
                    change(&mut transaction).and_then(|value| Ok((value, transaction.finish()?)));
                (change, outcome)
            })
            .await?;
            let (value, (mut state, rows)) = match outcome {
                Ok(changed) => changed,
                Err(error) => return Ok(Err(error)),
            };
            if rows.is_empty() || options.dry_run {
                return Ok(Ok(value));
            }
            if store.commit(state.stored.revision, rows).await? == Commit::Durable {
                state.stored.revision += 1;
                let registry = Arc::clone(self);
                run_blocking(move || registry.publish_written(state)).await?;
                return Ok(Ok(value));
            }
            tokio::time::sleep(Duration::from_micros(fastrand::u64(..MAX_BACKOFF_MICROS))).await;
        }
        Err("other replicas kept writing first; try again".to_owned())
    }

    /// Waits until healthy replicas of a shared store have polled it since the last write.
    pub async fn wait_for_replicas(&self) {
        let is_shared = matches!(self.state.load().config.store, Some(StoreConfig::Nats(_)));
        if is_shared {
            tokio::time::sleep(POLL_INTERVAL * 2).await;
        }
    }

    /// Reads what other replicas have written by now, without waiting for the next poll. Callers
    /// that wait together share one read. It fails if the store is down or slow.
    pub async fn sync(self: &Arc<Self>) -> Result<(), WriteError> {
        let Some(store) = self.store.clone() else {
            return Ok(());
        };
        let (registry, asked) = (Arc::clone(self), Instant::now());
        let read = async move {
            let store = store.lock_owned().await;
            if registry.last_read.lock().is_some_and(|began| began > asked) {
                return Ok(());
            }
            // A task, so that giving up cannot cancel it between reading and publishing.
            let task = tokio::spawn(async move { registry.catch_up(&store).await });
            task.await.map_err(|error| error.to_string())?
        };
        let read = tokio::time::timeout(SYNC_TIMEOUT, read).await;
        read.unwrap_or_else(|_| Err("it did not answer in time".to_owned()))
            .map_err(WriteError::Unavailable)
    }

    async fn catch_up(self: &Arc<Self>, store: &Store) -> Result<(), String> {
        let began = Instant::now();
        let seen = self.state.load().stored.clone();
        let batch = store.since(seen.revision).await?;
        if batch.revision != seen.revision || self.state.load().is_removal_due() {
            let registry = Arc::clone(self);
            run_blocking(move || {
                seen.with(batch)
                    .map(|stored| registry.publish_stored(stored))
            })
            .await??;
        }
        *self.last_read.lock() = Some(began);
        Ok(())
    }
}

/// Polls the store for other processes' writes, until the registry is dropped.
pub(super) async fn poll_store(registry: Weak<Registry>) {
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
