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
    /// Each proxy. It is up while it reaches its broker.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub proxies: Vec<Part>,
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
    pub(crate) fn new(
        draining: bool,
        sources: Vec<Part>,
        sinks: Vec<Part>,
        proxies: Vec<Part>,
    ) -> Self {
        let can_relay = (proxies.is_empty() || !sources.is_empty())
            && (sinks.is_empty() || sinks.iter().any(|sink| sink.is_reachable));
        let ready = !draining && (can_relay || proxies.iter().any(|proxy| proxy.up));
        Self {
            ready,
            draining,
            sources,
            sinks,
            proxies,
        }
    }

    /// False while draining, and while neither a source can reach a sink nor a proxy its broker.
    pub fn is_ready(&self) -> bool {
        self.ready
    }
}
