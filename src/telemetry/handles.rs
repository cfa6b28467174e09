//! Finds a metric's handle without reading its labels. Main type: [`Handles`].
//!
//! Types, principals and routes are shared allocations of a snapshot, so the address of a name
//! stands for the name for as long as its owner is kept alive.

use std::collections::HashMap;
use std::hash::Hash;

use parking_lot::RwLock;

/// Each reload brings new addresses. At this many, all are forgotten and found again.
const MAX_ADDRESSES: usize = 32_768;

/// The address of a name's text.
pub(super) fn address(name: &str) -> usize {
    name.as_ptr().addr()
}

/// Handles of type `H` by the addresses `A` of names, which the owners `O` keep from being reused.
pub(super) struct Handles<A, O, H>(RwLock<HashMap<A, (O, H), foldhash::fast::RandomState>>);

impl<A, O, H> Default for Handles<A, O, H> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<A: Hash + Eq, O, H> Handles<A, O, H> {
    /// Gives `count` the handle at `address`, which `resolve` makes the first time. Returns false if
    /// there is none, and then remembers nothing.
    pub(super) fn with(
        &self,
        address: A,
        resolve: impl FnOnce() -> Option<(O, H)>,
        count: impl FnOnce(&H),
    ) -> bool {
        if let Some((_, handle)) = self.0.read().get(&address) {
            count(handle);
            return true;
        }
        let Some(entry) = resolve() else { return false };
        count(&entry.1);
        let mut handles = self.0.write();
        if handles.len() >= MAX_ADDRESSES {
            handles.clear();
        }
        handles.insert(address, entry);
        true
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_name_is_resolved_once_and_never_mistaken_for_a_freed_one() {
        let handles = Handles::<usize, Arc<str>, String>::default();
        for number in 0..MAX_ADDRESSES + 10 {
            let name: Arc<str> = number.to_string().into();
            let mut resolved = 0;
            for _ in 0..2 {
                let resolve = || {
                    resolved += 1;
                    Some((name.clone(), name.to_string()))
                };
                assert!(handles.with(address(&name), resolve, |handle| assert_eq!(
                    **handle,
                    *name
                )));
            }
            assert_eq!(resolved, 1);
        }
        assert_eq!(handles.0.read().len(), 10);
    }
}
