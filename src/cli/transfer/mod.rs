//! `schema push` and `schema pull`: files to and from a running registry, over its xRegistry API.

pub(crate) mod pull;
pub(crate) mod push;
mod server;
