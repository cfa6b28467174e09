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
mod tests;
mod token;

pub use attribute::Attribute;
pub use decimal::Decimal;
pub use error::IdError;
pub use error::excerpt;
pub use identifier::{Id, IdBuf, Scope};
pub use index::PrefixIndex;
pub use path::{AttrPath, Selector};
pub use pattern::Pattern;
pub use query::{Bracket, Query, supplied_name};
pub use segment::Segment;

/// What every identifier starts with.
pub const PREFIX: &str = "gts.";
