//! What the lanes or requests of one source share. The main type is [`SourceContext`].

use std::sync::Arc;

use gts_gateway_state::{Decider, GatewayState};
use gts_gateway_telemetry::{SourceMetrics, Telemetry};

use super::sink_handle::{NamedSink, SinkHandle};
use crate::window::{Load, Window};

/// One source's decider and window, and the sinks.
pub(super) struct SourceContext {
    pub(super) name: String,
    pub(super) decider: Decider,
    pub(super) window: Window,
    pub(super) sinks: Arc<Sinks>,
}

impl SourceContext {
    pub(super) fn new(
        name: &str,
        state: &Arc<GatewayState>,
        sinks: &Arc<Sinks>,
        limit: Load,
    ) -> Self {
        Self {
            name: name.to_owned(),
            decider: state.decider(name),
            window: Window::new(limit),
            sinks: Arc::clone(sinks),
        }
    }

    pub(super) fn metrics(&self) -> &SourceMetrics {
        self.decider.metrics()
    }
}

/// What happens to dead letters.
pub enum DeadLetterPolicy {
    /// The configuration does not say. Only HTTP sources can run so.
    Unset,
    /// They are dropped.
    Discard,
    /// They are written to a sink.
    Keep {
        /// The sink's name.
        sink: String,
        /// The subject, topic or file.
        topic: Arc<str>,
    },
}

/// Every sink, and where dead letters go.
pub(super) struct Sinks {
    all: Vec<Arc<SinkHandle>>,
    pub(super) dead_letters: DeadLetterPolicy,
}

impl Sinks {
    pub(super) fn new(
        sinks: Vec<NamedSink>,
        dead_letters: DeadLetterPolicy,
        telemetry: &Telemetry,
    ) -> Self {
        let all = sinks
            .into_iter()
            .map(|sink| Arc::new(SinkHandle::new(sink, telemetry)))
            .collect();
        Self { all, dead_letters }
    }

    pub(super) fn get(&self, name: &str) -> Option<&Arc<SinkHandle>> {
        self.all.iter().find(|sink| sink.name() == name)
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Arc<SinkHandle>> {
        self.all.iter()
    }
}
