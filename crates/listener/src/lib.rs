//! An HTTP listener with TLS, connection limits and authentication. The main type is [`Endpoint`].

mod connections;
mod endpoint;
mod handler;
mod listener;
mod settings;
mod tls;

pub use endpoint::{Endpoint, EndpointConfig, Serving};
pub use handler::Handler;
use listener::{ConnectionLimits, Listener};
pub use settings::{check_listener, default_idle_timeout, default_max_connections, split_address};
use tls::Acceptor;
