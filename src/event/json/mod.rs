//! One pass over JSON text. The [`Scan`] that it makes serves the validator, predicates and casts alike.

mod error;
mod marks;
mod node;
mod scanned;
mod scanner;
#[cfg(test)]
mod tests;
mod text;

pub(crate) use error::ScanError;
pub(crate) use node::{Items, Kind, Members, Node};
pub(crate) use scanned::Scanned;
pub(crate) use scanner::{MAX_DEPTH, scan};
pub(crate) use text::{Splitter, compact, split};
