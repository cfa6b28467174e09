//! How many unknown identifiers are asked about one by one: a [`Budget`].

use std::time::{Duration, Instant};

const BURST: u32 = 20;
/// The time in which one more request is earned.
const STEP: Duration = Duration::from_millis(200);

/// Requests that find nothing take at most this part of a source's time, however slow the server.
const WASTE_FACTOR: u32 = 10;
const MAX_DEBT: Duration = Duration::from_secs(5);

/// A token bucket, kept as the time at which it will be full again.
pub(super) struct Budget {
    full_at: Instant,
}

impl Budget {
    pub(super) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// Pays for a request that `took` this long to find nothing. Without this, a server slower
    /// than [`STEP`] would never see the budget run out, and each invented id would wait for it.
    pub(super) fn charge(&mut self, now: Instant, took: Duration) {
        let cost = (took * WASTE_FACTOR).saturating_sub(STEP);
        self.full_at = (self.full_at.max(now) + cost).min(now + STEP * BURST + MAX_DEBT);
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
    fn a_slow_server_is_not_asked_about_each_id_in_turn() {
        let (start, took) = (Instant::now(), Duration::from_millis(300));
        let mut budget = Budget::new(start);
        let mut asked = 0;
        for now in (0..100).map(|turn| start + took * turn) {
            if budget.reserve(now, Duration::ZERO).is_some() {
                budget.charge(now + took, took);
                asked += 1;
            }
        }
        assert!((9..=12).contains(&asked), "{asked}");
    }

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
