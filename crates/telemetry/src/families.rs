//! Declares every metric, with its labels and help. Main type: [`Families`].

use crate::NAMESPACE;
use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result,
};

use crate::output::DROPPED;

const DECISION_BUCKETS: &[f64] = &[
    1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 1e-3, 5e-3, 0.025, 0.1,
];
const DELIVERY_BUCKETS: &[f64] = &[
    2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0,
];

/// The metrics, before their labels have values.
///
/// The client library identifies a series by its concatenated label values, so `a`, `bc` and `ab`,
/// `c` would collide. A label with fixed values therefore sits between the route and the sink.
pub(super) struct Families {
    pub(super) registry: Registry,
    pub(super) events: IntCounterVec,
    pub(super) type_events: IntCounterVec,
    pub(super) principal_events: IntCounterVec,
    pub(super) shadowed: IntCounterVec,
    pub(super) throttled: IntCounterVec,
    pub(super) undelivered: IntCounterVec,
    pub(super) dead_letters: IntCounterVec,
    pub(super) casts: IntCounterVec,
    pub(super) type_casts: IntCounterVec,
    pub(super) deliveries: IntCounterVec,
    pub(super) delivery_retries: IntCounterVec,
    pub(super) decision_seconds: HistogramVec,
    pub(super) delivery_seconds: HistogramVec,
    pub(super) in_flight: IntGaugeVec,
    pub(super) source_lag: IntGaugeVec,
    pub(super) source_shared_lag: IntGaugeVec,
    pub(super) schema_cache: IntCounterVec,
    pub(super) registered_types: IntGauge,
    pub(super) reloads: IntCounterVec,
    pub(super) last_reload_successful: IntGauge,
    pub(super) last_reload_success_time: IntGauge,
    pub(super) restart_required: IntGauge,
    pub(super) ready: IntGauge,
    pub(super) transport_up: IntGaugeVec,
    pub(super) spans: IntCounterVec,
    pub(super) presented: IntCounterVec,
    pub(super) proxy_connections: IntGaugeVec,
    pub(super) proxy_buffered_bytes: IntGaugeVec,
    pub(super) proxy_bytes: IntCounterVec,
    pub(super) proxy_refusals: IntCounterVec,
    pub(super) refused_with_batch: IntCounterVec,
    pub(super) dropped_letters: IntCounterVec,
}

impl Families {
    pub(super) fn new() -> Result<Self> {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace(NAMESPACE);
        let counters = |name, labels: &[&str], help| {
            add(&registry, IntCounterVec::new(opts(name, help), labels))
        };
        let gauges = |name, labels: &[&str], help| {
            add(&registry, IntGaugeVec::new(opts(name, help), labels))
        };
        let gauge = |name, help| add(&registry, IntGauge::with_opts(opts(name, help)));
        let histograms = |name, label, buckets: &[f64], help| {
            let opts = HistogramOpts::from(opts(name, help)).buckets(buckets.to_vec());
            add(&registry, HistogramVec::new(opts, &[label]))
        };

        let dropped = DROPPED.as_ref();
        let dropped = dropped.map_err(|error| prometheus::Error::Msg(error.to_string()))?;
        registry.register(Box::new(dropped.clone()))?;
        #[cfg(target_os = "linux")]
        registry.register(Box::new(
            prometheus::process_collector::ProcessCollector::for_self(),
        ))?;
        gauges(
            "build_info",
            &["version"],
            "Always 1; the label is the gateway's version.",
        )?
        .with_label_values(&[env!("CARGO_PKG_VERSION")])
        .set(1);

        Ok(Self {
            events: counters(
                "events_total",
                &["source", "outcome", "reason"],
                "Events whose outcome is final.",
            )?,
            type_events: counters(
                "type_events_total",
                &["type", "outcome", "reason"],
                "Events by registered type.",
            )?,
            principal_events: counters(
                "principal_events_total",
                &["principal", "outcome", "reason"],
                "Events by configured principal.",
            )?,
            shadowed: counters(
                "shadowed_total",
                &["source", "reason"],
                "Events that shadow mode delivered and enforcement would reject.",
            )?,
            throttled: counters(
                "throttled_total",
                &["source"],
                "Times that a subject or partition waited for a rule's rate.",
            )?,
            undelivered: counters(
                "undelivered_total",
                &["route", "reason"],
                "Routed events that a matching route did not deliver.",
            )?,
            dead_letters: counters(
                "dead_letters_total",
                &["source"],
                "Dead letters that their sink confirmed.",
            )?,
            casts: counters(
                "casts_total",
                &["direction"],
                "Deliveries that were cast to another minor.",
            )?,
            type_casts: counters(
                "type_casts_total",
                &["route", "type", "to"],
                "Casts by route, the type that came in and the minor that went out.",
            )?,
            deliveries: counters(
                "deliveries_total",
                &["route", "result", "sink"],
                "Deliveries that a sink confirmed, refused or was unavailable for.",
            )?,
            delivery_retries: counters(
                "delivery_retries_total",
                &["sink"],
                "Failed delivery attempts that are retried.",
            )?,
            decision_seconds: histograms(
                "decision_seconds",
                "source",
                DECISION_BUCKETS,
                "Time from an event's bytes to its verdict.",
            )?,
            delivery_seconds: histograms(
                "delivery_seconds",
                "sink",
                DELIVERY_BUCKETS,
                "Time from handing a delivery to a sink until its final answer.",
            )?,
            in_flight: gauges(
                "in_flight",
                &["source"],
                "Events received whose outcome is not yet final.",
            )?,
            source_lag: gauges("source_lag", &["source"], "Events that wait in the broker.")?,
            source_shared_lag: gauges(
                "source_shared_lag",
                &["source"],
                "The part of source_lag that every replica reports.",
            )?,
            schema_cache: counters(
                "schema_cache_total",
                &["result"],
                "Lookups in the remote registry's cache.",
            )?,
            registered_types: gauge("registered_types", "Types in the active snapshot.")?,
            reloads: counters("config_reloads_total", &["result"], "Reloads of the files.")?,
            last_reload_successful: gauge(
                "config_last_reload_successful",
                "0 if the last reload was refused, else 1.",
            )?,
            last_reload_success_time: gauge(
                "config_last_reload_success_timestamp_seconds",
                "When the active files were loaded.",
            )?,
            restart_required: gauge(
                "config_restart_required",
                "1 if the files hold a change that needs a restart.",
            )?,
            ready: gauge("ready", "1 if /readyz passes.")?,
            transport_up: gauges(
                "transport_up",
                &["kind", "name"],
                "1 if the source or sink is usable.",
            )?,
            spans: counters(
                "spans_total",
                &["result"],
                "Spans that were sent to the collector.",
            )?,
            presented: counters(
                "presented_total",
                &["proxy", "result"],
                "Events that a proxy presented to a reader.",
            )?,
            proxy_connections: gauges("proxy_connections", &["proxy"], "Open client connections.")?,
            proxy_buffered_bytes: gauges(
                "proxy_buffered_bytes",
                &["proxy"],
                "Bytes of requests and responses that a proxy holds.",
            )?,
            proxy_bytes: counters(
                "proxy_bytes_total",
                &["proxy", "direction"],
                "Bytes from and to a proxy's clients.",
            )?,
            proxy_refusals: counters(
                "proxy_refusals_total",
                &["proxy", "cause"],
                "Logins, requests, batches and connections that a proxy refused.",
            )?,
            refused_with_batch: counters(
                "proxy_refused_with_batch_total",
                &["proxy"],
                "Good events that were refused with a bad one in their batch.",
            )?,
            dropped_letters: counters(
                "proxy_dead_letters_dropped_total",
                &["proxy"],
                "Dead letters that were dropped, as their sink was down or behind.",
            )?,
            registry,
        })
    }
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, family: Result<C>) -> Result<C> {
    let family = family?;
    registry.register(Box::new(family.clone()))?;
    Ok(family)
}
