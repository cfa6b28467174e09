//! Scans JSON text in one pass. Validation, predicates and casts all use the resulting [`Scan`].

mod error;
mod marks;
mod node;
mod owned;
mod scanned;
mod scanner;
#[cfg(test)]
mod tests;
mod text;

pub use error::{ScanError, without_key};
pub use node::{Items, Kind, Members, Node};
pub use owned::OwnedScan;
pub use scanned::Scanned;
pub use scanner::{MAX_DEPTH, Scan, scan};
pub use text::{Splitter, compact, split};
