//! The `admin` section of the configuration. Main type: [`AdminConfig`].

use gts_gateway_document::Located;
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use schemars::JsonSchema;
use serde::Deserialize;

/// The admin listener.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct AdminConfig {
    /// The address and port; `127.0.0.1:9464` by default.
    pub(crate) listen: Located<String>,
    /// Another address for `/metrics` and the probes, over plain HTTP. `listen` then has no `/metrics`.
    pub(crate) metrics_listen: Option<Located<String>>,
    /// The principal of a caller without credentials. If it is unset, such a caller gets only the
    /// probes and metrics.
    pub(crate) principal: Option<Located<String>>,
    /// Serves HTTPS, and may ask for client certificates.
    pub(crate) tls: Option<ServerTls>,
    /// The issuers whose JSON Web Tokens authenticate a caller.
    pub(crate) jwt: Vec<JwtIssuer>,
}

impl Default for AdminConfig {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:9464".to_owned().into(),
            metrics_listen: None,
            principal: None,
            tls: None,
            jwt: Vec::new(),
        }
    }
}
