//! GTS identifiers and what selects them. [`Id`] is a checked identifier; a [`Pattern`] matches a family of them.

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
pub(crate) mod tests;
mod token;

pub(crate) use attribute::Attribute;
pub(crate) use decimal::Decimal;
pub use error::IdError;
pub(crate) use error::excerpt;
pub use identifier::{Id, IdBuf, Scope};
pub(crate) use index::PrefixIndex;
pub(crate) use path::{AttrPath, Selector};
pub use pattern::Pattern;
pub(crate) use query::{Bracket, Query, supplied_name};
pub use segment::Segment;

/// What every identifier starts with.
pub(crate) const PREFIX: &str = "gts.";
