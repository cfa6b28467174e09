//! Reads a [`Node`] into a serde type, reporting every fault with its place.
//!
//! Serde stops at its first error. So the value at fault is set aside and the document is read
//! again, until what remains can be read.

mod access;
mod error;
mod reader;

use std::cell::RefCell;
use std::collections::HashSet;

use crate::fields::FILES;
use crate::{FileReader, NoFiles};
use serde::de::DeserializeOwned;

use self::reader::Reader;
use crate::fields::PLACE;
use crate::{Fault, Faults, Node};

/// How many values may be set aside before giving up on a document.
const MOST_ATTEMPTS: usize = 200;

/// One reading of a document.
struct DecideOptions<'a> {
    /// The addresses of the values that were found faulty.
    set_aside: &'a HashSet<usize>,
    unknown_keys: RefCell<Vec<Fault>>,
}

impl DecideOptions<'_> {
    fn keeps(&self, node: &Node) -> bool {
        self.set_aside.is_empty() || !self.set_aside.contains(&address(node))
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
    let mut set_aside = HashSet::new();
    let mut found = Faults::default();
    let mut value = None;
    while value.is_none() && set_aside.len() < MOST_ATTEMPTS && !set_aside.contains(&address(node))
    {
        let attempt = DecideOptions {
            set_aside: &set_aside,
            unknown_keys: RefCell::default(),
        };
        let result = Reader::new(node, &attempt).read(std::marker::PhantomData::<T>);
        found.extend(attempt.unknown_keys.into_inner());
        match result {
            Ok(read) => value = Some(read),
            Err(error) => {
                let (fault, culprit) = error.into_parts();
                found.extend(fault);
                if !set_aside.insert(culprit) {
                    break;
                }
            }
        }
    }
    PLACE.set(None);
    FILES.set(&NoFiles);
    found.sort();
    faults.extend(found.into_vec());
    value
}
