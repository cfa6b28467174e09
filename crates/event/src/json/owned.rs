//! [`OwnedScan`]: bytes that the gateway made, kept together with their scan.

use super::{Node, Scan, ScanError, scan};
use crate::without_bom;

type Outcome<'a> = Result<Scan<'a>, ScanError>;

self_cell::self_cell!(
    struct Cell {
        owner: Vec<u8>,
        #[covariant]
        dependent: Outcome,
    }
);

/// Bytes and the result of scanning them as JSON.
pub struct OwnedScan(Cell);

impl OwnedScan {
    /// Scans `bytes`, skipping a byte-order mark.
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Cell::new(bytes, |bytes| scan(without_bom(bytes))))
    }

    /// The bytes as they were given.
    pub fn bytes(&self) -> &[u8] {
        self.0.borrow_owner()
    }

    /// The JSON value, or why the bytes are not JSON.
    pub fn root(&self) -> Result<Node<'_>, &ScanError> {
        self.0.borrow_dependent().as_ref().map(Scan::root)
    }
}
