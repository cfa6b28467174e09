//! What the events of one source pass through. The main type is [`Stage`].

use std::sync::Arc;

use super::outlet::Outlets;
use crate::runtime::{Judge, Live};
use crate::telemetry::SourceMetrics;

/// One source's judge and metrics, and the sinks.
pub(super) struct Stage {
    pub(super) source: String,
    pub(super) judge: Arc<Judge>,
    pub(super) metrics: SourceMetrics,
    pub(super) outlets: Arc<Outlets>,
}

impl Stage {
    pub(super) fn new(source: &str, live: &Arc<Live>, outlets: &Arc<Outlets>) -> Self {
        Self {
            source: source.to_owned(),
            judge: live.source(source),
            metrics: live.telemetry().source(source),
            outlets: Arc::clone(outlets),
        }
    }
}
