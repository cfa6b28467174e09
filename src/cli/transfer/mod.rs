//! The `schema` commands that call a running registry, over its xRegistry API.

mod client;
mod connection;
pub(crate) mod files;
pub(crate) mod lifecycle;
mod manifest;
pub(crate) mod pull;
pub(crate) mod push;

pub(crate) use connection::{Connection, Target};
