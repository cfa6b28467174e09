//! Identifies, authorizes, validates, casts and routes GTS events.
//!
//! [`Engine`] loads a configuration and gives a [`Verdict`] on each [`Event`], as the gateway does.
//! [`Id`] and [`Pattern`] work on identifiers alone.
//!
//! Every release keeps the items documented here. The `gts-gateway-*` crates behind them are
//! internal, and may change.

mod admin;
mod cli;
mod config;
mod console;
mod embedded;
mod gateway;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod redrive;
mod runtime;

#[doc(hidden)]
pub use cli::main;
pub use embedded::Engine;
pub use gts_gateway_document::Faults;
pub use gts_gateway_engine::{Delivery, Reason, Rejection, Routed, Undelivered, Verdict};
pub use gts_gateway_event::{Event, Header};
pub use gts_gateway_id::{Id, IdBuf, IdError, Pattern, Scope, Segment};
