//! HTTP sources and sinks, and the ways in which a principal is established.

mod batches;
mod certificates;
mod guards;
mod isolation;
mod platform;
mod signatures;
mod source;
mod tokens;
mod vendors;
mod webhook;
mod wire;
