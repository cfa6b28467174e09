//! What `/readyz` says. The main type is [`Health`].

use serde::Serialize;

/// The state of each source and sink at one moment.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Health {
    ready: bool,
    draining: bool,
    pub(crate) sources: Vec<Part>,
    pub(crate) sinks: Vec<Part>,
}

/// One source or sink.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Part {
    pub(crate) name: String,
    pub(crate) up: bool,
    /// Why it is not up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) detail: Option<String>,
}

impl Part {
    pub(super) fn new(name: &str, trouble: Option<String>) -> Self {
        Self {
            name: name.to_owned(),
            up: trouble.is_none(),
            detail: trouble,
        }
    }
}

impl Health {
    pub(super) fn new(draining: bool, sources: Vec<Part>, sinks: Vec<Part>) -> Self {
        let ready = !draining && (sinks.is_empty() || sinks.iter().any(|sink| sink.up));
        Self {
            ready,
            draining,
            sources,
            sinks,
        }
    }

    /// False while draining, and while there are sinks and none is usable.
    pub(crate) fn is_ready(&self) -> bool {
        self.ready
    }
}
