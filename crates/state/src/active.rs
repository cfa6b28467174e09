//! What a proxy judges a batch by. The main type is [`Active`].

use std::sync::Arc;

use gts_gateway_engine::Snapshot;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Rates;

use crate::gateway_state::ActiveConfig;
use crate::{GatewayState, SourceSettings, TopicRule};

/// The snapshot and the settings of one moment. A reload does not change them.
pub struct Active(Arc<ActiveConfig>);

impl Active {
    /// The policies and schemas.
    #[inline]
    pub fn snapshot(&self) -> &Snapshot {
        &self.0.snapshot
    }

    /// The settings of a source or a proxy.
    #[inline]
    pub fn settings(&self, name: &str) -> &SourceSettings {
        self.0.sources.get(name)
    }

    /// The first of a proxy's `topics` that fits.
    pub fn topic(&self, proxy: &str, topic: &str) -> Option<&Arc<TopicRule>> {
        let mut rules = self.settings(proxy).topics.iter();
        rules.find(|rule| rule.pattern.matches(topic))
    }
}

impl GatewayState {
    /// The configuration that is active now.
    pub fn active(&self) -> Active {
        Active(self.active.load_full())
    }

    /// The counters of the rules' rates.
    pub fn rates(&self) -> &Rates {
        &self.rates
    }

    /// Whether a type can come from a remote registry.
    pub fn has_remote(&self) -> bool {
        self.schemas.has_remote()
    }

    /// Counts one event of this type in the metrics of the remote registry's cache.
    pub fn mark_used(&self, type_id: &IdBuf) {
        self.schemas.mark_used(type_id);
    }
}
