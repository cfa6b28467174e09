//! Rate-limits lookups of unknown identifiers: [`Budget`].

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Outage;

const BURST: u32 = 20;
/// The time to refill one token.
const REFILL_INTERVAL: Duration = Duration::from_millis(200);

/// Failed lookups take at most 1/N of a source's time, however slow the server is.
const MISS_COST_FACTOR: u32 = 10;
const MAX_DEBT: Duration = Duration::from_secs(5);

/// How long a lookup waits for a token.
const MAX_WAIT: Duration = Duration::from_secs(2);

/// Takes a token, and waits until it is due.
pub(super) async fn wait(budget: &Mutex<Budget>) -> Result<(), Outage> {
    let wait = budget.lock().reserve(Instant::now(), MAX_WAIT);
    let too_many = || Outage::new("too many unknown types are being asked for".to_owned());
    tokio::time::sleep(wait.ok_or_else(too_many)?).await;
    Ok(())
}

/// A token bucket, kept as the time at which it will be full again.
pub(super) struct Budget {
    full_at: Instant,
}

impl Budget {
    pub(super) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// Charges for a lookup that found nothing, by how long it `took`. Without this, a server
    /// slower than [`REFILL_INTERVAL`] would never exhaust the budget, and every invented id would
    /// wait for it.
    pub(super) fn charge(&mut self, now: Instant, took: Duration) {
        let cost = (took * MISS_COST_FACTOR).saturating_sub(REFILL_INTERVAL);
        self.full_at = (self.full_at.max(now) + cost).min(now + REFILL_INTERVAL * BURST + MAX_DEBT);
    }

    /// Takes a token if one is available within `max_wait`. Returns how long to wait for it.
    pub(super) fn reserve(&mut self, now: Instant, max_wait: Duration) -> Option<Duration> {
        let full_at = self.full_at.max(now) + REFILL_INTERVAL;
        let wait = (full_at - now).saturating_sub(REFILL_INTERVAL * BURST);
        (wait <= max_wait).then(|| {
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
        let mut requested = 0;
        for now in (0..100).map(|turn| start + took * turn) {
            if budget.reserve(now, Duration::ZERO).is_some() {
                budget.charge(now + took, took);
                requested += 1;
            }
        }
        assert!((9..=12).contains(&requested), "{requested}");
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
        assert_eq!(
            budget.reserve(later, REFILL_INTERVAL),
            Some(REFILL_INTERVAL)
        );
        assert_eq!(budget.reserve(later, REFILL_INTERVAL), None);
    }
}
