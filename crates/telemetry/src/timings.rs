//! Adds the durations of a batch to a histogram in one update. The main type is [`Timings`].

use std::time::Duration;

use prometheus::Histogram;
use prometheus::local::LocalHistogram;

/// Collects durations. Dropping it adds them to their histogram.
pub struct Timings<'a> {
    histogram: &'a Histogram,
    /// A batch of one event needs no buffer, so the first duration goes straight to the histogram.
    is_first: bool,
    buffer: Option<LocalHistogram>,
}

impl<'a> Timings<'a> {
    #[inline]
    pub(crate) fn new(histogram: &'a Histogram) -> Self {
        Self {
            histogram,
            is_first: true,
            buffer: None,
        }
    }

    /// Adds one duration.
    #[inline]
    pub fn observe(&mut self, took: Duration) {
        if std::mem::take(&mut self.is_first) {
            self.histogram.observe(took.as_secs_f64());
        } else {
            self.buffer
                .get_or_insert_with(|| self.histogram.local())
                .observe(took.as_secs_f64());
        }
    }
}
