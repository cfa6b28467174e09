//! Exports a span for each event over OTLP. Main type: [`Spans`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use gts_gateway_document::Fault;
use gts_gateway_event::Event;
use opentelemetry::trace::{SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceState};
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, IdGenerator, RandomIdGenerator, SpanData, SpanExporter,
    SpanProcessor,
};
use prometheus::IntCounter;

use crate::families::Families;
use crate::settings::OtlpConfig;
use crate::tap_record::{Outcome, VerdictRef};
use crate::traceparent::TraceParent;

const NAME: &str = "gts-gateway";
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// New spans are dropped while this many are unsent, so a slow collector never slows events.
const BACKLOG: usize = 4096;
const EXPORT_EVERY: Duration = Duration::from_secs(1);
const LAST_EXPORT_WAIT: Duration = Duration::from_secs(2);

pub(super) struct Spans {
    processor: BatchSpanProcessor,
    scope: InstrumentationScope,
    sample: f64,
}

impl Spans {
    pub(super) fn new(config: &OtlpConfig, families: &Families) -> Result<Self, Fault> {
        // The exporter's HTTP client uses the process's crypto provider. An error means that one is
        // already installed.
        #[expect(deprecated, reason = "ring has no post-quantum key exchange")]
        rustls::crypto::ring::default_provider()
            .install_default()
            .ok();
        let headers = config
            .headers
            .iter()
            .map(|(name, value)| (name.clone(), value.expose().to_owned()));
        let otlp = opentelemetry_otlp::SpanExporter::builder()
            .with_http()
            .with_protocol(Protocol::HttpBinary)
            .with_endpoint(config.traces_url()?)
            .with_headers(headers.collect())
            .build()
            .map_err(|error| {
                Fault::error(format!("cannot export spans: {error}")).at(&config.url.span)
            })?;
        let exporter = CountingExporter {
            otlp,
            exported: families.spans.with_label_values(&["exported"]),
            failed: families.spans.with_label_values(&["failed"]),
            failing: AtomicBool::new(false),
        };
        let batches = BatchConfigBuilder::default()
            .with_max_queue_size(BACKLOG)
            .with_scheduled_delay(EXPORT_EVERY);
        let mut processor = BatchSpanProcessor::new(exporter, batches.build());
        let service = config
            .service_name
            .clone()
            .unwrap_or_else(|| NAME.to_owned());
        let resource = Resource::builder().with_service_name(service);
        processor.set_resource(
            &resource
                .with_attribute(KeyValue::new("service.version", VERSION))
                .build(),
        );
        Ok(Self {
            processor,
            scope: InstrumentationScope::builder(NAME)
                .with_version(VERSION)
                .build(),
            sample: config.sample.as_deref().copied().unwrap_or(1.0),
        })
    }

    /// Queues the span of an event that was received at `since`, if it is sampled.
    pub(super) fn record(
        &self,
        source: &Arc<str>,
        verdict: &VerdictRef<'_>,
        event: &Event,
        since: SystemTime,
    ) {
        let parent = TraceParent::of(event);
        if !parent.map_or_else(|| fastrand::f64() < self.sample, |parent| parent.sampled) {
            return;
        }
        let ids = RandomIdGenerator::default();
        let trace_id = parent.map_or_else(|| ids.new_trace_id(), |parent| parent.trace_id.into());
        self.processor.on_end(SpanData {
            span_context: SpanContext::new(
                trace_id,
                ids.new_span_id(),
                TraceFlags::SAMPLED,
                false,
                TraceState::NONE,
            ),
            parent_span_id: parent.map_or(SpanId::INVALID, |parent| parent.span_id.into()),
            parent_span_is_remote: parent.is_some(),
            span_kind: SpanKind::Consumer,
            name: format!("process {source}").into(),
            start_time: since,
            end_time: SystemTime::now(),
            attributes: attributes(source, verdict),
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: match verdict.outcome {
                Outcome::Rejected(reason) => Status::error(reason.as_str()),
                Outcome::Routed | Outcome::Shadowed(_) => Status::Unset,
            },
            instrumentation_scope: self.scope.clone(),
        });
    }

    /// Blocks until the queued spans are exported, or a short timeout passes.
    pub(super) fn shutdown(&self) {
        if let Err(error) = self.processor.shutdown_with_timeout(LAST_EXPORT_WAIT) {
            tracing::warn!(%error, "the last spans were not exported");
        }
    }
}

/// A span's attributes. They omit the body, and also the rejection's detail, which may quote it.
fn attributes(source: &str, verdict: &VerdictRef<'_>) -> Vec<KeyValue> {
    let routes: Vec<&str> = verdict
        .deliveries
        .iter()
        .map(|delivery| &**delivery.route())
        .collect();
    let routes = routes.join(",");
    let pairs = [
        ("gts.source", Some(source)),
        ("gts.outcome", Some(verdict.outcome.outcome())),
        (
            "gts.reason",
            verdict.outcome.reason().map(|reason| reason.as_str()),
        ),
        (
            "gts.principal",
            verdict.principal.map(|principal| principal.name()),
        ),
        ("gts.type", verdict.type_id.map(|id| id.as_str())),
        ("gts.rule", verdict.rule.map(|rule| &**rule)),
        (
            "gts.routes",
            Some(routes.as_str()).filter(|routes| !routes.is_empty()),
        ),
    ];
    pairs
        .into_iter()
        .filter_map(|(key, value)| Some(KeyValue::new(key, value?.to_owned())))
        .collect()
}

/// Counts exported and failed spans, and logs when the export fails or recovers.
#[derive(Debug)]
struct CountingExporter {
    otlp: opentelemetry_otlp::SpanExporter,
    exported: IntCounter,
    failed: IntCounter,
    failing: AtomicBool,
}

impl SpanExporter for CountingExporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len() as u64;
        let result = self.otlp.export(batch).await;
        match (
            &result,
            self.failing.swap(result.is_err(), Ordering::Relaxed),
        ) {
            (Err(error), false) => {
                tracing::warn!(%error, "the collector takes no spans; they are dropped")
            }
            (Ok(()), true) => tracing::info!("the collector takes spans again"),
            _ => {}
        }
        if result.is_ok() {
            &self.exported
        } else {
            &self.failed
        }
        .inc_by(spans);
        result
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.otlp.set_resource(resource);
    }
}
