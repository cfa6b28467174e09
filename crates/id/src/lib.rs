//! GTS identifiers, patterns and queries. [`Id`] is a parsed identifier, and a [`Pattern`] matches
//! a set of them.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod attribute;
mod decimal;
mod error;
mod identifier;
mod index;
mod path;
mod pattern;
mod query;
mod segment;
#[cfg(test)]
mod tests;
mod token;

pub use attribute::Attribute;
pub use decimal::Decimal;
pub use error::{IdError, excerpt};
pub use identifier::{Id, IdBuf, Scope};
pub use index::PrefixIndex;
pub use path::{AttrPath, PathStep, Selector};
pub use pattern::Pattern;
pub use query::{Bracket, Query, variable_name};
pub use segment::Segment;

/// What every identifier starts with.
pub const PREFIX: &str = "gts.";
