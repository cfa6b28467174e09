//! The `telemetry` section: caps on metric labels, and span export. Main type: [`TelemetryConfig`].

use std::collections::BTreeMap;

use gts_gateway_document::FilePath;
use gts_gateway_document::{Fault, Faults, Located, Secret};
use schemars::JsonSchema;
use serde::Deserialize;

/// Metrics and traces.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TelemetryConfig {
    /// How many registered types get metric series of their own. The rest count as `(other)`.
    pub(crate) max_types: usize,
    /// How many configured principals get metric series of their own. The rest count as `(other)`.
    pub(crate) max_principals: usize,
    /// Exports a span for each event. Unset, nothing is exported.
    pub(crate) otlp: Option<OtlpConfig>,
}

impl Default for TelemetryConfig {
    fn default() -> Self {
        Self {
            max_types: 1000,
            max_principals: 1000,
            otlp: None,
        }
    }
}

/// An OpenTelemetry collector that takes OTLP over HTTP.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OtlpConfig {
    /// The collector, such as `http://127.0.0.1:4318`. A URL without a path gets `/v1/traces`.
    pub url: Located<String>,
    /// Headers of each export request, such as `authorization`.
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    /// The share, from 0 to 1, of events without a `traceparent` that get a span. The default is 1.
    /// An event with one follows its sampled flag.
    pub sample: Option<Located<f64>>,
    /// The spans' `service.name`. The default is `gts-gateway`.
    pub(crate) service_name: Option<String>,
}

impl TelemetryConfig {
    /// Reports the section's faults. It uses no network.
    pub fn verify(&self, faults: &mut Faults) {
        let Some(otlp) = &self.otlp else { return };
        if let Err(fault) = otlp.traces_url() {
            faults.push(fault);
        }
        if let Some(sample) = &otlp.sample
            && !(0.0..=1.0).contains(&**sample)
        {
            let fault = Fault::error(format!("`sample` is {}, which is not a share", **sample));
            faults.push(
                fault
                    .at(&sample.span)
                    .help("use a number from 0 to 1, such as 0.01"),
            );
        }
        for (name, value) in &otlp.headers {
            if http::HeaderName::try_from(name).is_err()
                || http::HeaderValue::try_from(value.expose()).is_err()
            {
                let message =
                    format!("the OTLP header {name:?} has a name or value that HTTP cannot carry");
                faults.push(Fault::error(message).at(&otlp.url.span));
            }
        }
    }
}

impl OtlpConfig {
    /// Where spans are posted.
    pub(crate) fn traces_url(&self) -> Result<url::Url, Fault> {
        let fault = |message: &str, help: &str| Fault::error(message).at(&self.url.span).help(help);
        let mut url = url::Url::parse(&self.url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| {
                fault(
                    "the OTLP `url` is not an http or https URL",
                    "name the collector's OTLP/HTTP port, as in http://127.0.0.1:4318",
                )
            })?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(fault(
                "the OTLP `url` holds credentials",
                "put them in `headers`",
            ));
        }
        if url.path() == "/" {
            url.set_path("/v1/traces");
        }
        Ok(url)
    }
}

/// The audit log, in JSON Lines.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct AuditConfig {
    /// The file to append to; standard error by default.
    pub path: Option<FilePath>,
    /// The share of allowed requests to record, from 0 to 1. Denials and registry writes are always
    /// recorded.
    pub sample: f64,
}
