//! Counts and times what a sink is handed. Main type: [`SinkMetrics`].

use crate::Timings;
use std::sync::Arc;
use std::time::Duration;

use prometheus::{Histogram, IntCounter, IntCounterVec};

use crate::families::Families;
use crate::handles::{Handles, address};

/// A sink's last word on a delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sent {
    Ok,
    Refused,
    /// Its outage outlasted the wait.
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

    /// Starts counting deliveries whose answers came together. `took` includes their retries.
    #[inline]
    pub fn batch(&self, took: Duration) -> SinkCounts<'_> {
        SinkCounts {
            sink: &self.0,
            took,
            timings: Timings::new(&self.0.seconds),
            run: None,
        }
    }

    /// Counts an attempt that met an outage.
    pub fn retried(&self) {
        self.0.retries.inc();
    }
}

/// Counts the final answers to a batch of deliveries. Dropping it updates the metrics.
pub struct SinkCounts<'a> {
    sink: &'a Shared,
    took: Duration,
    timings: Timings<'a>,
    /// The latest deliveries that share a route and an answer.
    run: Option<(Arc<str>, Sent, u64)>,
}

impl SinkCounts<'_> {
    /// Counts one delivery.
    #[inline]
    pub fn add(&mut self, route: &Arc<str>, sent: Sent) {
        self.timings.observe(self.took);
        match &mut self.run {
            Some((same, answer, count)) if Arc::ptr_eq(same, route) && *answer == sent => {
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
