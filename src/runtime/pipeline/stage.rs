//! What the events of one source pass through. The main type is [`Stage`].

use std::sync::Arc;

use super::outlet::Outlets;
use crate::id::IdBuf;
use crate::registry::Fetched;
use crate::runtime::{Judge, Live};
use crate::telemetry::SourceMetrics;

/// One source's judge and metrics, and the sinks.
pub(super) struct Stage {
    pub(super) source: String,
    pub(super) judge: Arc<Judge>,
    pub(super) metrics: SourceMetrics,
    pub(super) outlets: Arc<Outlets>,
    live: Arc<Live>,
}

impl Stage {
    pub(super) fn new(source: &str, live: &Arc<Live>, outlets: &Arc<Outlets>) -> Self {
        Self {
            source: source.to_owned(),
            judge: live.source(source),
            metrics: live.telemetry().source(source),
            outlets: Arc::clone(outlets),
            live: Arc::clone(live),
        }
    }

    /// Asks the remote registry for a type, and adds it to `absent` if there is none. It gives
    /// false if the registry did not answer.
    pub(super) async fn fetch(&self, id: &IdBuf, absent: &mut Vec<IdBuf>) -> bool {
        let fetched = self.live.registry().fetch(id).await;
        if let Ok(Fetched::Absent) = fetched {
            absent.push(id.clone());
        }
        fetched.is_ok()
    }
}
