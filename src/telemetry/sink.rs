//! Counts and times what a sink is handed. Main type: [`SinkMetrics`].

use std::sync::Arc;
use std::time::Duration;

use prometheus::{Histogram, IntCounter, IntCounterVec};

use super::families::Families;
use super::handles::{Handles, address};
use crate::engine::Delivery;

/// A sink's last word on a delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Sent {
    Ok,
    Refused,
    /// Its outage outlasted the wait.
    Unavailable,
}

/// The handles of one sink.
#[derive(Clone)]
pub(crate) struct SinkMetrics(Arc<Shared>);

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

    /// Counts a delivery once the sink's answer is final; `took` includes its retries.
    pub(crate) fn delivered(&self, delivery: &Delivery, sent: Sent, took: Duration) {
        let Shared {
            name,
            deliveries,
            by_route,
            seconds,
            ..
        } = &*self.0;
        seconds.observe(took.as_secs_f64());
        let route = delivery.route();
        let counter = |result| deliveries.with_label_values(&[&**route, result, name.as_str()]);
        by_route.with(
            address(route),
            || Some((route.clone(), ["ok", "refused", "unavailable"].map(counter))),
            |[ok, refused, unavailable]| match sent {
                Sent::Ok => ok.inc(),
                Sent::Refused => refused.inc(),
                Sent::Unavailable => unavailable.inc(),
            },
        );
    }

    /// Counts an attempt that met an outage.
    pub(crate) fn retried(&self) {
        self.0.retries.inc();
    }
}
