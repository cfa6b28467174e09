//! The part of CEL that checks and migrations use.
//!
//! An [`Expression`] is parsed once. Binding it to the [`Types`] of an event gives a [`Program`],
//! which runs on the event's scan and counts its steps. Only the parser is the `cel` crate's: its
//! interpreter has no cost limit, knows no schema, and needs the event as a tree.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod compile;
mod error;
mod evaluate;
mod expression;
mod functions;
mod pattern;
mod program;
mod source;
#[cfg(test)]
mod tests;
mod types;
mod value;

pub use error::{Error, Problem};
pub use expression::Expression;
pub use program::Program;
pub use source::from_confluent;
pub use types::{Field, Record, Type, TypeId, Types, Unset};
pub use value::Kind;
