//! Finds a metric's handle without reading its labels. Main type: [`Handles`].
//!
//! The names of types, principals and routes are shared allocations in a snapshot. A name's address
//! therefore identifies it, as long as its owner is kept alive.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;

use crossbeam_utils::CachePadded;
use thread_local::ThreadLocal;

/// Each reload adds new addresses. A thread clears its cache when it holds this many.
const MAX_ADDRESSES: usize = 32_768;

/// The address of a name's text.
pub(super) fn address(name: &str) -> usize {
    name.as_ptr().addr()
}

type Cache<A, E> = RefCell<HashMap<A, E, foldhash::fast::RandomState>>;

/// Caches handles `H` by the address `A` of a name. Each entry keeps the name's owner `O` alive, so
/// the address cannot be reused. Each thread has its own cache, because cores contend even for a
/// read lock.
pub(super) struct Handles<A: Send, O: Send, H: Send>(ThreadLocal<CachePadded<Cache<A, (O, H)>>>);

impl<A: Send, O: Send, H: Send> Default for Handles<A, O, H> {
    fn default() -> Self {
        Self(ThreadLocal::new())
    }
}

impl<A: Send + Hash + Eq, O: Send, H: Send> Handles<A, O, H> {
    /// Calls `count` with the handle at `address`. `resolve` creates the handle on a thread's first
    /// use. If `resolve` gives none, this returns false and caches nothing.
    pub(super) fn with(
        &self,
        address: A,
        resolve: impl FnOnce() -> Option<(O, H)>,
        count: impl FnOnce(&H),
    ) -> bool {
        let cache = self.0.get_or_default();
        if let Some((_, handle)) = cache.borrow().get(&address) {
            count(handle);
            return true;
        }
        let Some(entry) = resolve() else { return false };
        count(&entry.1);
        let mut handles = cache.borrow_mut();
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
