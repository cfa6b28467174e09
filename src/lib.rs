//! Identifies, authorizes, validates, casts and routes GTS events.

mod admin;
mod cli;
mod config;
mod document;
mod engine;
mod event;
mod fault;
mod id;
mod identity;
mod policy;
mod registry;
mod route;
mod runtime;
mod schema;
mod telemetry;
mod transport;

#[doc(hidden)]
pub use cli::main;
pub use engine::{Delivery, Reason, Rejection, Routed, Undelivered, Verdict};
pub use event::{Event, Header};
pub use fault::Faults;
pub use id::{Id, IdBuf, IdError, Pattern, Scope, Segment};
