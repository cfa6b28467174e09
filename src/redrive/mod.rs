//! Reads dead letters back and sends them through again: [`DeadLetters`] and [`Redrive`].

mod filter;
mod resend;
mod scan;
mod store;

pub(crate) use filter::Filter;
pub(crate) use resend::{Redrive, RedriveOutcome};
pub(crate) use scan::{Scan, StoredLetter};

use self::store::Store;
use crate::config::Config;

/// The dead letters of one configuration.
pub(crate) struct DeadLetters {
    store: Box<dyn Store>,
}

impl DeadLetters {
    /// Finds the sink and topic that `dead_letter` names.
    pub(crate) async fn open(config: &Config) -> Result<Self, String> {
        Ok(Self {
            store: store::open(config).await?,
        })
    }

    /// Starts reading the dead letters that match `filter`.
    pub(crate) async fn scan<'f>(&self, filter: &'f Filter) -> Result<Scan<'f>, String> {
        let redriven = self.store.redriven().await?;
        Ok(Scan::new(self.store.records().await?, redriven, filter))
    }
}
