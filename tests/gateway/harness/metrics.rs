//! Reads what `/metrics` says. The main type is [`Metrics`].

/// One scrape: each series as it is written, with its value.
#[derive(Debug, Clone)]
pub(crate) struct Metrics {
    pub(crate) series: Vec<(String, f64)>,
}

impl Metrics {
    pub(super) fn parse(text: &str) -> Self {
        let samples = text.lines().filter(|line| !line.starts_with('#'));
        let samples = samples.filter_map(|line| line.rsplit_once(' '));
        Self {
            series: samples
                .map(|(name, value)| (name.to_owned(), value.parse().unwrap()))
                .collect(),
        }
    }

    /// The sum of the series of `gts_gateway_<name>` that have all of `labels`. With no such series
    /// it is NaN, so an assertion on it fails and a wait goes on.
    pub(crate) fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        self.total(name, labels).unwrap_or(f64::NAN)
    }

    /// The same for series that exist only once something has happened.
    pub(crate) fn sum_or_zero(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        self.total(name, labels).unwrap_or(0.0)
    }

    fn total(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let matching = self.series.iter().filter(|(series, _)| {
            let (metric, rest) = series.split_once('{').unwrap_or((series, ""));
            let rest = format!(",{rest}");
            metric.strip_prefix("gts_gateway_") == Some(name)
                && labels
                    .iter()
                    .all(|(label, value)| rest.contains(&format!(",{label}=\"{value}\"")))
        });
        matching.map(|(_, value)| *value).reduce(|a, b| a + b)
    }
}
