//! Rate limits. [`Rates`] counts each principal's events against a rule's `rate`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::{Mode, Principal, Rule};

/// How many pairs of a rule and a principal are tracked. An evicted pair gets a full allowance.
const MAX_COUNTERS: usize = 100_000;

/// A batch that is charged whole may use the allowance of this many periods. Later events wait for it.
const BATCH_PERIODS: u32 = 10;

/// A number of events per period. That number is also the burst size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Rate {
    events: u32,
    period: Duration,
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MAX_PERIOD: Duration = Duration::from_secs(366 * 24 * 3600);
        let read = || {
            let (events, period) = text.split_once('/')?;
            let period = period.trim();
            let period = humantime::parse_duration(period)
                .or_else(|_| humantime::parse_duration(&format!("1{period}")));
            let period = period
                .ok()
                .filter(|period| !period.is_zero() && *period <= MAX_PERIOD)?;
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

/// The rate limiter. For each rule and principal, it keeps the time at which the allowance is full
/// again. It is kept across reloads.
#[derive(Debug)]
pub struct Rates(Cache<CounterKey, Arc<Mutex<Instant>>>);

/// A rule's id and rate, and a principal's name.
type CounterKey = (Arc<str>, Rate, Arc<str>);

/// An event is over its rate limit.
#[derive(Debug, PartialEq)]
pub struct RateExceeded {
    /// How long until the event would be allowed.
    pub wait: Duration,
    /// The limit, as text.
    pub rate: String,
}

/// For each rule, whether the first event of one batch was within its rate. The others follow it.
#[derive(Debug, Default)]
pub struct BatchCharge(Mutex<Vec<(Arc<str>, bool)>>, Option<Deferred>);

/// The events of a batch under each rule, to be charged once the batch is admitted.
#[derive(Debug)]
struct Deferred {
    /// The mode of rules that set none.
    mode: Mode,
    counts: Mutex<Vec<(Arc<str>, Rate, u32)>>,
}

impl BatchCharge {
    /// A batch whose events are only counted, for [`Rates::charge_deferred`]. A rule in shadow
    /// mode still charges each event at once, to report it.
    pub fn deferred(mode: Mode) -> Self {
        let counts = Mutex::default();
        Self(Mutex::default(), Some(Deferred { mode, counts }))
    }
}

impl Default for Rates {
    fn default() -> Self {
        Self(Cache::with_weighter(
            64,
            MAX_COUNTERS as u64,
            quick_cache::UnitWeighter,
        ))
    }
}

impl Rates {
    /// Counts one event, unless it is over the rule's rate.
    #[inline]
    pub fn charge(
        &self,
        rule: &Rule,
        principal: &Principal,
        now: Instant,
    ) -> Result<(), RateExceeded> {
        self.charge_within(1, rule, principal, now)
    }

    /// Counts one event of a batch that passes or fails whole, if it is at most ten bursts long.
    pub fn charge_in(
        &self,
        batch: &BatchCharge,
        rule: &Rule,
        principal: &Principal,
        now: Instant,
    ) -> Result<(), RateExceeded> {
        let Some(rate) = rule.rate else { return Ok(()) };
        if let Some(Deferred { mode, counts }) = &batch.1 {
            if rule.mode.unwrap_or(*mode) == Mode::Shadow {
                return self.charge(rule, principal, now);
            }
            let mut counts = counts.lock();
            match counts.iter_mut().find(|(id, ..)| *id == rule.id) {
                Some((.., count)) => *count += 1,
                None => counts.push((rule.id.clone(), rate, 1)),
            }
            return Ok(());
        }
        let mut firsts = batch.0.lock();
        match firsts.iter().find(|(id, _)| *id == rule.id) {
            Some((_, true)) => self
                .charge_within(BATCH_PERIODS, rule, principal, now)
                .map_err(|exceeded| RateExceeded {
                    rate: format!("{rate}; send this event in a smaller batch"),
                    ..exceeded
                }),
            Some((_, false)) => Err(RateExceeded {
                wait: rate.period / rate.events,
                rate: rate.to_string(),
            }),
            None => {
                let result = self.charge(rule, principal, now);
                firsts.push((rule.id.clone(), result.is_ok()));
                result
            }
        }
    }

    /// Charges a whole batch, however long, and says when it is within its rates, if not now.
    /// It fails, and charges nothing, if earlier batches have more than `patience` to go.
    pub fn charge_deferred(
        &self,
        batch: &BatchCharge,
        principal: &Principal,
        now: Instant,
        patience: Duration,
    ) -> Result<Option<RateExceeded>, RateExceeded> {
        let Some(Deferred { counts, .. }) = &batch.1 else {
            return Ok(None);
        };
        let counts = counts.lock();
        let excess = |full_at: Instant, rate: &Rate| RateExceeded {
            wait: full_at.saturating_duration_since(now + rate.period),
            rate: rate.to_string(),
        };
        for (id, rate, _) in counts.iter() {
            let full_at = *self.counter(id, *rate, principal, now).lock();
            if full_at > now + rate.period + patience {
                return Err(excess(full_at, rate));
            }
        }
        let charged = counts.iter().filter_map(|(id, rate, count)| {
            let counter = self.counter(id, *rate, principal, now);
            let mut full_at = counter.lock();
            *full_at = (*full_at).max(now) + rate.period / rate.events * *count;
            (*full_at > now + rate.period).then(|| excess(*full_at, rate))
        });
        Ok(charged.max_by_key(|exceeded| exceeded.wait))
    }

    #[inline]
    fn counter(
        &self,
        rule: &Arc<str>,
        rate: Rate,
        principal: &Principal,
        now: Instant,
    ) -> Arc<Mutex<Instant>> {
        let key = (rule.clone(), rate, principal.shared_name().clone());
        let Ok(full_at) = self.0.get_or_insert_with(&key, || {
            Ok::<_, std::convert::Infallible>(Arc::new(now.into()))
        });
        full_at
    }

    #[inline]
    fn charge_within(
        &self,
        periods: u32,
        rule: &Rule,
        principal: &Principal,
        now: Instant,
    ) -> Result<(), RateExceeded> {
        let Some(rate) = rule.rate else { return Ok(()) };
        let full_at = self.counter(&rule.id, rate, principal, now);
        let mut full_at = full_at.lock();
        let next = (*full_at).max(now) + rate.period / rate.events;
        match next.saturating_duration_since(now + rate.period * periods) {
            Duration::ZERO => {
                *full_at = next;
                Ok(())
            }
            wait => Err(RateExceeded {
                wait,
                rate: rate.to_string(),
            }),
        }
    }
}
