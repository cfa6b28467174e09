//! Identifies, authorizes, validates, casts and routes GTS events.
//!
//! [`Engine`] loads a configuration and gives a [`Verdict`] on each [`Event`], as the gateway does.
//! [`Id`] and [`Pattern`] work on identifiers alone.

mod admin;
mod cli;
mod config;
mod document;
mod embedded;
mod engine;
mod event;
mod fault;
mod gateway;
mod id;
mod identity;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod policy;
mod registry;
mod route;
mod runtime;
mod schema;
mod telemetry;
mod transport;

#[doc(hidden)]
pub use cli::main;
pub use embedded::Engine;
pub use engine::{Delivery, Reason, Rejection, Routed, Undelivered, Verdict};
pub use event::{Event, Header};
pub use fault::Faults;
pub use id::{Id, IdBuf, IdError, Pattern, Scope, Segment};
