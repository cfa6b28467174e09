//! A rule's `rate`, and [`Rates`], which counts each principal against it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::{Principal, Rule};

/// How many pairs of a rule and a principal are counted at once. One that is forgotten starts afresh.
const COUNTED: usize = 100_000;

/// So many events in a period. That many may also come at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Rate {
    events: u32,
    period: Duration,
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);
        let read = || {
            let (events, period) = text.split_once('/')?;
            let period = period.trim();
            let period = humantime::parse_duration(period)
                .or_else(|_| humantime::parse_duration(&format!("1{period}")));
            let period = period
                .ok()
                .filter(|period| !period.is_zero() && *period <= LONGEST)?;
            Some(Self {
                events: events.trim().parse().ok().filter(|events| *events > 0)?,
                period,
            })
        };
        read().ok_or_else(|| format!("`{text}` is no rate; write it as `500/s`, `20/m` or `5/10s`"))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} in {}",
            self.events,
            humantime::format_duration(self.period)
        )
    }
}

/// When each principal's allowance under each rule is whole again. It outlives reloads.
#[derive(Debug)]
pub struct Rates(Cache<Counted, Arc<Mutex<Instant>>>);

/// A rule's id and rate, and a principal's name.
type Counted = (Arc<str>, Rate, Arc<str>);

/// An event came too soon.
#[derive(Debug, PartialEq)]
pub struct TooSoon {
    pub wait: Duration,
    pub rate: String,
}

impl Default for Rates {
    fn default() -> Self {
        Self(Cache::with_weighter(
            64,
            COUNTED as u64,
            quick_cache::UnitWeighter,
        ))
    }
}

impl Rates {
    /// Counts one event, unless it is over the rule's rate.
    #[inline]
    pub fn charge(&self, rule: &Rule, principal: &Principal, now: Instant) -> Result<(), TooSoon> {
        let Some(rate) = rule.rate else { return Ok(()) };
        let key = (rule.id.clone(), rate, principal.shared_name().clone());
        let Ok(whole_at) = self.0.get_or_insert_with(&key, || {
            Ok::<_, std::convert::Infallible>(Arc::new(now.into()))
        });
        let mut whole_at = whole_at.lock();
        let next = (*whole_at).max(now) + rate.period / rate.events;
        match next.saturating_duration_since(now + rate.period) {
            Duration::ZERO => {
                *whole_at = next;
                Ok(())
            }
            wait => Err(TooSoon {
                wait,
                rate: rate.to_string(),
            }),
        }
    }
}
