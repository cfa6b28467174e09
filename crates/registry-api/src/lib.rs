//! The registry's HTTP APIs, one folder each. Their state is [`Api`].
//!
//! An API's folder never imports from another's. Shared code lives in the files beside this one.

mod access;
mod admission;
mod blocking;
mod body;
mod caller;
mod confluent;
mod definition;
mod error;
mod gts;
mod redaction;
mod xregistry;

use std::sync::Arc;

use axum::Router;
use gts_gateway_identity::Authenticator;
use gts_gateway_registry::Registry;
use gts_gateway_state::GatewayState;

pub use self::caller::Caller;

/// The state that the handlers share.
#[derive(Clone)]
pub struct Api {
    /// The current policies and the audit log.
    pub state: Arc<GatewayState>,
    /// What the APIs read and write.
    pub registry: Arc<Registry>,
    /// Turns a request's credentials into a principal.
    pub authenticator: Arc<Authenticator>,
    /// The principal of a caller without credentials.
    pub anonymous: Option<Arc<str>>,
    /// Whether links in responses use `https`.
    pub is_tls: bool,
}

impl Api {
    /// Serves `/gts`, `/xregistry` and `/confluent`.
    pub fn router(self) -> Router {
        let apis = gts::router().merge(xregistry::router());
        apis.merge(confluent::router()).with_state(self)
    }
}

impl AsRef<Self> for Api {
    fn as_ref(&self) -> &Self {
        self
    }
}
