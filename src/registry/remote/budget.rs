//! How many unknown identifiers are asked about one by one: a [`Budget`].

use std::time::{Duration, Instant};

const BURST: u32 = 20;
/// The time in which one more request is earned.
const STEP: Duration = Duration::from_millis(200);

/// A token bucket, kept as the time at which it will be full again.
pub(super) struct Budget {
    full_at: Instant,
}

impl Budget {
    pub(super) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// Takes a token that is there within `patience`, and says how long to wait for it.
    pub(super) fn reserve(&mut self, now: Instant, patience: Duration) -> Option<Duration> {
        let full_at = self.full_at.max(now) + STEP;
        let wait = (full_at - now).saturating_sub(STEP * BURST);
        (wait <= patience).then(|| {
            self.full_at = full_at;
            wait
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_free_and_the_rest_is_paced() {
        let start = Instant::now();
        let mut budget = Budget::new(start);
        let mut granted = |now| {
            (0..1000)
                .filter_map(|_| budget.reserve(now, Duration::ZERO))
                .count()
        };
        assert_eq!(granted(start), 20);
        assert_eq!(granted(start + Duration::from_secs(1)), 5);
        let later = start + Duration::from_secs(3600);
        assert_eq!(granted(later), 20);
        assert_eq!(budget.reserve(later, STEP), Some(STEP));
        assert_eq!(budget.reserve(later, STEP), None);
    }
}
