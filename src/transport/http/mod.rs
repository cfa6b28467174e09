//! HTTP in both directions: the [`Listener`] behind HTTP sources and the admin API, what turns a
//! request into events ([`Framing`]), and the webhook [`sink`].

pub(crate) mod client;
mod connections;
mod framing;
mod handler;
mod headers;
mod listener;
pub(crate) mod pem;
mod tls;
mod webhook;

pub(crate) use framing::Framing;
pub(crate) use handler::Handler;
pub(crate) use headers::{IDEMPOTENCY_KEY, envelope};
pub(crate) use listener::{ConnectionLimits, Listener};
pub(crate) use tls::{Acceptor, PeerChain};
pub(crate) use webhook::sink;
