//! HTTP sources and sinks, and the ways in which a principal is established.

mod batches;
pub(crate) mod certificates;
mod guards;
mod isolation;
mod platform;
mod signatures;
mod source;
pub(crate) mod tokens;
mod vendors;
mod webhook;
mod wire;
