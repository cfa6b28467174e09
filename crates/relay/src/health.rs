//! The body of `/readyz`. The main type is [`Health`].

use serde::Serialize;

/// The state of each source and sink at one moment.
#[derive(Debug, Clone, Serialize)]
pub struct Health {
    ready: bool,
    draining: bool,
    /// Each source.
    pub sources: Vec<Part>,
    /// Each sink.
    pub sinks: Vec<Part>,
}

/// One source or sink.
#[derive(Debug, Clone, Serialize)]
pub struct Part {
    /// Its name in the configuration.
    pub name: String,
    /// Whether it is usable.
    pub up: bool,
    /// Why it is not up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// A sink that is down still counts toward readiness if it answers. A producer may be able to
    /// cause such answers.
    #[serde(skip)]
    pub(crate) is_reachable: bool,
}

impl Part {
    pub(crate) fn new(name: &str, error: Option<String>) -> Self {
        Self {
            name: name.to_owned(),
            up: error.is_none(),
            is_reachable: error.is_none(),
            detail: error,
        }
    }
}

impl Health {
    pub(crate) fn new(draining: bool, sources: Vec<Part>, sinks: Vec<Part>) -> Self {
        let ready = !draining && (sinks.is_empty() || sinks.iter().any(|sink| sink.is_reachable));
        Self {
            ready,
            draining,
            sources,
            sinks,
        }
    }

    /// False while draining, and while there are sinks and none can be reached.
    pub fn is_ready(&self) -> bool {
        self.ready
    }
}
