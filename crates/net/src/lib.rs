//! Shared code for outgoing connections: TLS files, the HTTP [`client`] and URL verification.

pub mod client;
mod connector;
pub mod pem;
mod quoted;
mod settings;
pub mod web_url;

pub use connector::TlsFiles;
pub use quoted::unescape;
pub use settings::ClientTls;
