//! `schema push` and `schema pull`: files to and from a running registry, over its xRegistry API.

mod connection;
pub(crate) mod pull;
pub(crate) mod push;
mod server;

pub(crate) use connection::{Connection, Target};
