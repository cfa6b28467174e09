//! HTTP sources.

mod endpoint;

pub(crate) use endpoint::{Endpoint, EndpointConfig, Serving};
