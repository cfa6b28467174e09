//! The real binary against real brokers, in one test binary.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]
#![allow(unreachable_pub)]

mod compat;
mod confluent;
mod contracts;
mod core;
mod delivery;
mod edge;
mod formats;
mod frames;
mod harness;
mod kafka;
mod nats_proxy;
mod ops;
mod proxy;
mod registry;
mod schema;
mod xregistry;
