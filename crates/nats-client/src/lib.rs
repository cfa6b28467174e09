//! How to reach and log in to NATS, for the NATS source and sink and for the registry's store.

mod access;
mod settings;

pub use access::{CLIENT_NAME, ServerConfig, connect};
pub use settings::{NatsAuth, NatsTls, NatsUrl, verify_server};
