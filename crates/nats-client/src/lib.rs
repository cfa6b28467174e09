//! NATS connection settings, shared by sources, sinks and the registry's store. The main type is
//! [`ServerConfig`].

mod server;
mod settings;
mod violations;

pub use server::{CLIENT_NAME, ServerConfig, connect};
pub use settings::{NatsAuth, NatsTls, NatsUrl, verify_server};
pub use violations::Violations;
