//! Reads a [`Node`] into a serde type, reporting every fault with its place.
//!
//! Serde stops at its first error. So the faulty value is skipped and the document is read again,
//! until the rest can be read.

mod access;
mod error;
mod node;

use std::cell::RefCell;
use std::collections::HashSet;

use serde::de::DeserializeOwned;

use self::node::NodeDeserializer;
use crate::fields::{CURRENT_SPAN, FILES};
use crate::{Fault, Faults, FileReader, NoFiles, Node};

/// How many faulty values may be skipped before the document is given up.
const MAX_ATTEMPTS: usize = 200;

/// One pass over a document.
struct Attempt<'a> {
    /// The addresses of the values that were found faulty.
    skipped: &'a HashSet<usize>,
    unknown_keys: RefCell<Vec<Fault>>,
}

impl Attempt<'_> {
    fn includes(&self, node: &Node) -> bool {
        self.skipped.is_empty() || !self.skipped.contains(&address(node))
    }
}

fn address(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

/// Reads what can be read of `node`. If `faults` gains an error, parts of the value may be missing.
pub fn deserialize<T: DeserializeOwned>(
    node: &Node,
    files: &'static dyn FileReader,
    faults: &mut Faults,
) -> Option<T> {
    FILES.set(files);
    let mut skipped = HashSet::new();
    let mut found = Faults::default();
    let mut value = None;
    while value.is_none() && skipped.len() < MAX_ATTEMPTS && !skipped.contains(&address(node)) {
        let attempt = Attempt {
            skipped: &skipped,
            unknown_keys: RefCell::default(),
        };
        let result = NodeDeserializer::new(node, &attempt).read(std::marker::PhantomData::<T>);
        found.extend(attempt.unknown_keys.into_inner());
        match result {
            Ok(read) => value = Some(read),
            Err(error) => {
                let (fault, node_address) = error.into_parts();
                found.extend(fault);
                if !skipped.insert(node_address) {
                    break;
                }
            }
        }
    }
    CURRENT_SPAN.set(None);
    FILES.set(&NoFiles);
    found.sort();
    faults.extend(found.into_vec());
    value
}
