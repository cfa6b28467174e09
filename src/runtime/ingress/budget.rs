//! Shares a bounded amount among principals: [`Budget`].

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// An amount of which one principal gets half at most. Who waits, waits first for its own half, so
/// it does not stand in the way of the others.
pub(super) struct Budget {
    total: Arc<Semaphore>,
    share: u32,
    patience: Duration,
    shares: Mutex<HashMap<Box<str>, Weak<Semaphore>>>,
}

/// A part of a budget, given back on drop.
pub(super) struct Lease([OwnedSemaphorePermit; 2]);

impl Budget {
    pub(super) fn new(share: u32, patience: Duration) -> Self {
        let total = (share as usize)
            .saturating_mul(2)
            .min(Semaphore::MAX_PERMITS);
        Self {
            total: Arc::new(Semaphore::new(total)),
            share,
            patience,
            shares: Mutex::default(),
        }
    }

    /// Waits for `amount`, as long as its patience lasts. More than a share takes the whole share.
    pub(super) async fn lease(&self, principal: &str, amount: usize) -> Option<Lease> {
        let amount = u32::try_from(amount).unwrap_or(u32::MAX).min(self.share);
        let acquire = async {
            let own = self
                .share_of(principal)
                .acquire_many_owned(amount)
                .await
                .ok()?;
            let total = Arc::clone(&self.total)
                .acquire_many_owned(amount)
                .await
                .ok()?;
            Some(Lease([own, total]))
        };
        tokio::time::timeout(self.patience, acquire).await.ok()?
    }

    fn share_of(&self, principal: &str) -> Arc<Semaphore> {
        let mut shares = self.shares.lock();
        shares
            .get(principal)
            .and_then(Weak::upgrade)
            .unwrap_or_else(|| {
                shares.retain(|_, share| share.strong_count() > 0);
                let share = Arc::new(Semaphore::new(self.share as usize));
                shares.insert(principal.into(), Arc::downgrade(&share));
                share
            })
    }
}

impl Lease {
    /// Gives back all but `amount`.
    pub(super) fn shrink_to(&mut self, amount: usize) {
        for permit in &mut self.0 {
            drop(permit.split(permit.num_permits().saturating_sub(amount)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn one_principal_cannot_take_more_than_half() {
        let budget = Budget::new(10, Duration::ZERO);
        let lease = |principal, amount| budget.lease(principal, amount);
        let mut greedy = lease("abc", 1000).await.unwrap();
        assert!(lease("abc", 1).await.is_none());
        let other = lease("xyz", 10).await.unwrap();
        assert!(lease("third", 1).await.is_none());
        greedy.shrink_to(4);
        assert!(lease("abc", 7).await.is_none());
        assert!(lease("abc", 6).await.is_some());
        drop((greedy, other));
        assert!(lease("last", 10).await.is_some());
        assert_eq!(
            budget.shares.lock().len(),
            1,
            "principals that hold nothing are forgotten"
        );
    }
}
