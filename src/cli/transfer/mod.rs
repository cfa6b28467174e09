//! `schema push` and `schema pull`: files to and from a running registry, over its xRegistry API.

mod client;
mod connection;
pub(crate) mod pull;
pub(crate) mod push;

pub(crate) use connection::{Connection, Target};
