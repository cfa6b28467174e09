//! Bounds the memory of large requests. The main type is [`Budget`].

use std::sync::Arc;
use std::time::Duration;

use gts_gateway_relay::window::{Load, Permit, Window};

/// A window for one kind of buffer. One principal gets at most half of it.
pub(super) struct Budget {
    window: Window,
    share: usize,
    timeout: Duration,
}

impl Budget {
    pub(super) fn new(share: u32, timeout: Duration) -> Self {
        let share = share as usize;
        Self {
            window: Window::for_buffers(amount(share.saturating_mul(2))),
            share,
            timeout,
        }
    }

    /// Waits for `wanted`, up to the timeout. More than a share takes the whole share.
    pub(super) async fn acquire(&self, principal: &str, wanted: usize) -> Option<Permit> {
        let principal = Arc::from(principal);
        let acquire = self
            .window
            .acquire(&principal, amount(wanted.min(self.share)));
        tokio::time::timeout(self.timeout, acquire).await.ok()?
    }

    /// Gives back all of `permit` but `kept`.
    pub(super) fn shrink(&self, permit: &mut Permit, kept: usize) {
        permit.resize(amount(kept.min(self.share)));
    }
}

fn amount(bytes: usize) -> Load {
    Load { events: 0, bytes }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn one_principal_cannot_take_more_than_half() {
        let budget = Budget::new(100, Duration::ZERO);
        let acquire = |principal, amount| budget.acquire(principal, amount);
        let mut greedy = acquire("abc", 1000).await.unwrap();
        assert!(acquire("abc", 1).await.is_none());
        let other = acquire("xyz", 100).await.unwrap();
        assert!(acquire("third", 1).await.is_none());
        drop(other);
        budget.shrink(&mut greedy, 40);
        assert!(acquire("abc", 61).await.is_none());
        assert!(acquire("abc", 40).await.is_some());
    }
}
