//! An HTTP listener with TLS, connection limits and authentication. The main type is [`Endpoint`].

mod connections;
mod endpoint;
mod handler;
mod listener;
mod settings;
mod tls;

pub use endpoint::{Endpoint, EndpointConfig, RunningListener, Security};
pub use handler::Handler;
use listener::{ConnectionLimits, Listener};
pub use listener::{cap_by_file_limit, listen, resolve};
pub use settings::{default_idle_timeout, default_max_connections, split_address, verify_listener};
use tls::Acceptor;
