//! Reads a [`Node`] into a serde type, reporting every fault with its place.
//!
//! Serde stops at its first error. So the value at fault is set aside and the document is read
//! again, until what remains can be read.

mod access;
mod error;
mod reader;

use std::{cell::RefCell, collections::HashSet};

use serde::de::DeserializeOwned;

use self::reader::Reader;
use super::{Node, fields::PLACE};
use crate::fault::{Fault, Faults};

/// How many values may be set aside before giving up on a document.
const MOST_ATTEMPTS: usize = 200;

/// One reading of a document.
struct Attempt<'a> {
    /// The addresses of the values that were found faulty.
    set_aside: &'a HashSet<usize>,
    unknown_keys: RefCell<Vec<Fault>>,
}

impl Attempt<'_> {
    fn keeps(&self, node: &Node) -> bool {
        self.set_aside.is_empty() || !self.set_aside.contains(&address(node))
    }
}

fn address(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

/// Reads what can be read of `node`. If `faults` gains an error, parts of the value may be missing.
pub(crate) fn deserialize<T: DeserializeOwned>(node: &Node, faults: &mut Faults) -> Option<T> {
    let mut set_aside = HashSet::new();
    let mut found = Faults::default();
    let mut value = None;
    while value.is_none() && set_aside.len() < MOST_ATTEMPTS && !set_aside.contains(&address(node))
    {
        let attempt = Attempt {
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
    found.sort();
    faults.extend(found.into_vec());
    value
}
