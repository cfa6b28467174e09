//! NATS, with JetStream and without. The main types are [`Consumer`] and [`Publisher`].
//!
//! Events move over a [`link::Link`] of our own, not over `async-nats`. That client parses headers
//! and subjects as it reads its socket, and drops the connection when one is not well-formed text,
//! again at each redelivery: any producer could stop every other. It also queues messages through a
//! reconnection, where a sink has to know which ones failed. All else uses [`connect`].

mod access;
mod api;
mod consumer;
mod dial;
mod frame;
mod held;
mod link;
mod message;
mod outbox;
mod publisher;
mod pulls;
mod recall;
mod shelf;
mod subscriber;
mod upkeep;

pub(crate) use access::connect;
pub(crate) use consumer::Consumer;
pub(crate) use publisher::Publisher;
pub(crate) use subscriber::Subscriber;
