//! The admin listener: probes, metrics, the registry's APIs, the tap and the console. Its state is [`Admin`].

mod caller;
pub(crate) mod console;
mod gate;
pub(crate) mod gts;
pub(crate) mod probes;
pub(crate) mod tap;
pub(crate) mod xregistry;

use std::sync::Arc;

use axum::Router;
pub(crate) use caller::Caller;
pub(crate) use gate::Gate;

use crate::{
    config::AdminConfig,
    identity::Authenticator,
    runtime::{Live, pipeline::Pipeline},
};

/// What the admin listener's handlers work on.
#[derive(Clone)]
pub(crate) struct Admin {
    pub(crate) live: Arc<Live>,
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) is_tls: bool,
    authenticator: Arc<Authenticator>,
    /// Who a caller without credentials is.
    anonymous: Option<Arc<str>>,
}

impl Admin {
    pub(crate) fn new(
        config: &AdminConfig,
        live: Arc<Live>,
        pipeline: Arc<Pipeline>,
        authenticator: Arc<Authenticator>,
    ) -> Self {
        let anonymous = config.principal.as_ref().map(|name| name.as_str().into());
        Self {
            live,
            pipeline,
            is_tls: config.tls.is_some(),
            authenticator,
            anonymous,
        }
    }

    fn router(self) -> Router {
        let parts = [
            probes::router(),
            gts::router(),
            xregistry::router(),
            tap::router(),
            console::router(),
        ];
        parts
            .into_iter()
            .fold(Router::new(), Router::merge)
            .with_state(self)
    }
}
