//! Transports.

pub(crate) mod http;
