//! Finds a metric's handle without reading its labels. Main type: [`Handles`].
//!
//! Types, principals and routes are shared allocations of a snapshot, so the address of a name
//! stands for the name for as long as its owner is kept alive.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;

use crossbeam_utils::CachePadded;
use thread_local::ThreadLocal;

/// Each reload brings new addresses. At this many, a thread forgets all and finds them again.
const MAX_ADDRESSES: usize = 32_768;

/// The address of a name's text.
pub(super) fn address(name: &str) -> usize {
    name.as_ptr().addr()
}

type Known<A, E> = RefCell<HashMap<A, E, foldhash::fast::RandomState>>;

/// Handles of type `H` by the addresses `A` of names, which the owners `O` keep from being reused.
/// Each thread has its own table, because even a read lock is a write that all cores contend for.
pub(super) struct Handles<A: Send, O: Send, H: Send>(ThreadLocal<CachePadded<Known<A, (O, H)>>>);

impl<A: Send, O: Send, H: Send> Default for Handles<A, O, H> {
    fn default() -> Self {
        Self(ThreadLocal::new())
    }
}

impl<A: Send + Hash + Eq, O: Send, H: Send> Handles<A, O, H> {
    /// Gives `count` the handle at `address`, which `resolve` makes the first time on each thread.
    /// Returns false if there is none, and then remembers nothing.
    pub(super) fn with(
        &self,
        address: A,
        resolve: impl FnOnce() -> Option<(O, H)>,
        count: impl FnOnce(&H),
    ) -> bool {
        let known = self.0.get_or_default();
        if let Some((_, handle)) = known.borrow().get(&address) {
            count(handle);
            return true;
        }
        let Some(entry) = resolve() else { return false };
        count(&entry.1);
        let mut handles = known.borrow_mut();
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
        assert_eq!(handles.0.get().unwrap().borrow().len(), 10);
    }
}
