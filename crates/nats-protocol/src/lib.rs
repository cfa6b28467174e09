//! The NATS client protocol, and the logic of a proxy for it. It has no sockets and no clock.
//!
//! [`frame`] parses what a server sends, and [`command`] what a client sends. A [`Session`] stands
//! between one client and its server, and asks a [`Client`] what the policies allow.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod ack;
pub mod command;
mod error;
pub mod frame;
pub mod greeting;
pub mod head;
mod session;
mod subject;
#[cfg(test)]
mod tests;

pub use ack::Delivered;
pub use error::Fatal;
pub use session::{
    Admission, Client, Kind, Need, Objection, Options, Output, Refusal, Session, View,
};
