//! Kafka's wire protocol, and the logic of a proxy for it. It has no sockets and no clock.
//!
//! A [`Session`] takes the requests of one client, and says what to do with each. An [`Expected`]
//! turns the broker's response into the client's. [`records`] reads and edits record batches, and
//! [`broker`] has the requests that the proxy makes for itself.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod api;
pub mod broker;
mod code;
mod message;
pub mod records;
mod request;
mod scram;
mod session;
#[cfg(test)]
mod tests;
mod wire;

pub use code::ErrorCode;
pub use session::{
    Address, Addresses, Client, Credential, Exchange, Expected, Fetched, FetchedPartition, Logins,
    Mechanism, Need, Produce, Refusal, Response, Sequences, Session, Step, Write,
};
pub use wire::{Frame, ProtocolError};
