//! Counts and times a sink's deliveries. Main type: [`SinkMetrics`].

use std::sync::Arc;
use std::time::Duration;

use prometheus::{Histogram, IntCounter, IntCounterVec};

use crate::Timings;
use crate::families::Families;
use crate::handles::{Handles, address};

/// The final result of a delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sent {
    /// The sink confirmed it.
    Ok,
    /// The sink will never accept it.
    Refused,
    /// The sink's outage lasted longer than `max_wait`.
    Unavailable,
}

/// The handles of one sink.
#[derive(Clone)]
pub struct SinkMetrics(Arc<Shared>);

struct Shared {
    name: String,
    deliveries: IntCounterVec,
    by_route: Handles<usize, Arc<str>, [IntCounter; 3]>,
    seconds: Histogram,
    retries: IntCounter,
}

impl SinkMetrics {
    pub(super) fn new(name: &str, families: &Families) -> Self {
        Self(Arc::new(Shared {
            name: name.to_owned(),
            deliveries: families.deliveries.clone(),
            by_route: Handles::default(),
            seconds: families.delivery_seconds.with_label_values(&[name]),
            retries: families.delivery_retries.with_label_values(&[name]),
        }))
    }

    /// Starts counting a batch of finished deliveries. `took` includes their retries.
    #[inline]
    pub fn batch(&self, took: Duration) -> SinkCounts<'_> {
        SinkCounts {
            sink: &self.0,
            took,
            timings: Timings::new(&self.0.seconds),
            run: None,
        }
    }

    /// Counts a failed attempt that will be retried.
    pub fn retried(&self) {
        self.0.retries.inc();
    }
}

/// Counts the results of a batch of deliveries. Dropping it updates the metrics.
pub struct SinkCounts<'a> {
    sink: &'a Shared,
    took: Duration,
    timings: Timings<'a>,
    /// The latest run of deliveries with the same route and result.
    run: Option<(Arc<str>, Sent, u64)>,
}

impl SinkCounts<'_> {
    /// Counts one delivery.
    #[inline]
    pub fn add(&mut self, route: &Arc<str>, sent: Sent) {
        self.timings.observe(self.took);
        match &mut self.run {
            Some((same, result, count)) if Arc::ptr_eq(same, route) && *result == sent => {
                *count += 1
            }
            _ => {
                self.flush();
                self.run = Some((Arc::clone(route), sent, 1));
            }
        }
    }

    fn flush(&mut self) {
        let Some((route, sent, count)) = self.run.take() else {
            return;
        };
        let Shared {
            name,
            deliveries,
            by_route,
            ..
        } = self.sink;
        let counter = |result| deliveries.with_label_values(&[&*route, result, name.as_str()]);
        by_route.with(
            address(&route),
            || Some((route.clone(), ["ok", "refused", "unavailable"].map(counter))),
            |[ok, refused, unavailable]| match sent {
                Sent::Ok => ok.inc_by(count),
                Sent::Refused => refused.inc_by(count),
                Sent::Unavailable => unavailable.inc_by(count),
            },
        );
    }
}

impl Drop for SinkCounts<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}
