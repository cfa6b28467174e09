//! NATS, with JetStream and without. The main types are [`Consumer`] and [`Publisher`].
//!
//! Events move over a [`link::Link`] of our own, not over `async-nats`. That client parses headers
//! and subjects as it reads its socket, and drops the connection when one is not well-formed text,
//! again at each redelivery: any producer could stop every other. It also queues messages through a
//! reconnection, where a sink has to know which ones failed. All else uses [`connect`].

mod api;
mod consumer;
mod dial;
mod frame;
mod link;
mod message;
mod outbox;
mod paused;
mod publisher;
mod pulls;
mod refetch;
pub mod settings;
mod subscriber;
mod unacked;
mod upkeep;

pub use consumer::Consumer;
pub use publisher::Publisher;
pub use subscriber::Subscriber;
