//! The `tls` settings of a client: [`ClientTls`].

use gts_gateway_document::FilePath;
use schemars::JsonSchema;
use serde::Deserialize;

/// TLS for connections to a server.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientTls {
    /// A PEM file with the roots to trust, instead of the system's.
    pub ca: Option<FilePath>,
    /// A PEM file with a client certificate, followed by any intermediates.
    pub cert: Option<FilePath>,
    /// A PEM file with the client certificate's private key.
    pub key: Option<FilePath>,
}
