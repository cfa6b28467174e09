//! NATS sources and sinks. The main types are [`Consumer`] (the JetStream source), [`Subscriber`]
//! (the core NATS source) and [`Publisher`] (the sink). [`proxy`] stands between a server
//! and its clients.
//!
//! Events move over this crate's own client, not over `async-nats`, for two reasons:
//!
//! - `async-nats` parses headers and subjects as it reads its socket, and drops the connection if
//!   one is not well-formed text. That repeats at each redelivery, so one producer could stop all.
//! - It buffers messages across a reconnection, but a sink has to know which ones failed.
//!
//! The registry's store and redrive use `async-nats`, through [`gts_gateway_nats_client::connect`].

mod api;
mod client;
mod connect;
mod consumer;
mod lookup_cache;
mod message;
mod monitor;
mod outbox;
mod paused;
pub mod proxy;
mod publisher;
mod pulls;
mod refetch;
pub mod settings;
mod subscriber;
mod unacked;

pub use consumer::Consumer;
pub use message::events_in;
pub use publisher::Publisher;
pub use subscriber::Subscriber;
