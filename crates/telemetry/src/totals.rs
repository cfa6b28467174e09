//! Adds up the counters of all sources, for the console. Main type: [`Totals`].

use std::collections::BTreeMap;

use prometheus::core::Collector;
use prometheus::proto::Metric;
use serde::Serialize;

use crate::families::Families;

/// Counts since the start.
#[derive(Debug, Serialize)]
pub struct Totals {
    routed: u64,
    /// Counts by reason. Reasons that never occurred are left out.
    rejected: BTreeMap<String, u64>,
    shadowed: u64,
    casts: u64,
    in_flight: u64,
}

impl Totals {
    pub(super) fn of(families: &Families) -> Self {
        let series = |family: &dyn Collector| {
            family
                .collect()
                .into_iter()
                .flat_map(|mut family| family.take_metric())
        };
        let count = |series: &Metric| series.get_counter().get_value() as u64;
        let mut by_reason = BTreeMap::new();
        for series in series(&families.events).filter(|series| count(series) > 0) {
            let reason = series
                .get_label()
                .iter()
                .find(|label| label.name() == "reason");
            *by_reason
                .entry(reason.map_or("", |label| label.value()).to_owned())
                .or_default() += count(&series);
        }
        Self {
            routed: by_reason.remove("").unwrap_or_default(),
            rejected: by_reason,
            shadowed: series(&families.shadowed)
                .map(|series| count(&series))
                .sum(),
            casts: series(&families.casts).map(|series| count(&series)).sum(),
            in_flight: series(&families.in_flight)
                .map(|series| series.get_gauge().get_value() as u64)
                .sum(),
        }
    }
}
