//! The admin listener: probes, metrics and the tap, beside the registry's APIs and the console.
//! Its state is [`Admin`].

mod probes;
pub(crate) mod reader;
mod startup;
pub(crate) mod tap;

use std::sync::Arc;

use axum::Router;
use gts_gateway_registry_api::Api;
use gts_gateway_relay::Pipeline;

pub(crate) use self::startup::StartupHandler;

/// The state that the admin listener's handlers share.
#[derive(Clone)]
pub(crate) struct Admin {
    pub(crate) api: Api,
    pub(crate) pipeline: Arc<Pipeline>,
}

impl AsRef<Api> for Admin {
    fn as_ref(&self) -> &Api {
        &self.api
    }
}

impl Admin {
    /// The probes and the tap, merged with `console` and the registry's APIs.
    pub(crate) fn router(self, console: Router<Self>, with_metrics: bool) -> Router {
        let apis = self.api.clone().router();
        let own = probes::router(with_metrics)
            .merge(tap::router())
            .merge(console);
        own.with_state(self).merge(apis)
    }

    /// The probes and the metrics alone.
    pub(crate) fn metrics_router(self) -> Router {
        probes::router(true).with_state(self)
    }
}
