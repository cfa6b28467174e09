//! Metrics, logs, spans and live verdicts. Main type: [`Telemetry`].
//!
//! Sources and sinks take their handles once, so counting an event is a few atomic additions. A
//! label's value always comes from the configuration or the registry, never from an event.

mod audit;
mod cache;
mod families;
mod handles;
mod labels;
mod logs;
mod output;
mod proxy;
mod recent;
pub mod settings;
mod sink;
mod source;
mod spans;
mod tap_record;
mod taps;
mod timings;
mod totals;
mod traceparent;
mod usage;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use gts_gateway_document::Fault;
use gts_gateway_engine::Snapshot;
use gts_gateway_id::Id;

use self::families::Families;
use self::recent::Recent;
use self::spans::Spans;
use self::taps::Taps;
use self::usage::Usage;
use crate::settings::TelemetryConfig;

pub use audit::{Audit, EventOrigin, ProxyAct};
pub use cache::{CacheMetrics, Lookup};
pub use logs::{init_logs, log_faults};
pub use output::{drop_logs_when_blocked, flush_logs, write_stderr};
pub use proxy::{Cause, Presented, ProxyMetrics};
pub use sink::{Sent, SinkCounts, SinkMetrics};
pub use source::{Received, SourceMetrics};
pub use tap_record::{Outcome, TapRecord, VerdictRef};
pub use taps::Tap;
pub use timings::Timings;
pub use totals::Totals;

/// The prefix of every metric.
const NAMESPACE: &str = "gts_gateway";

/// The metrics, spans and taps of one gateway.
pub struct Telemetry {
    families: Arc<Families>,
    observers: Arc<Observers>,
    started: Instant,
}

/// The consumers of verdicts that all sources share.
struct Observers {
    usage: Usage,
    taps: Taps,
    recent: Recent,
    spans: Option<Spans>,
}

impl Telemetry {
    /// Sets up the metrics. It opens no connection: the span exporter connects when it has spans.
    pub fn new(config: &TelemetryConfig) -> Result<Self, Fault> {
        let families = Families::new()
            .map_err(|error| Fault::error(format!("cannot set up the metrics: {error}")))?;
        let families = Arc::new(families);
        families.last_reload_successful.set(1);
        families.last_reload_success_time.set(unix_seconds());
        for result in ["ok", "failed"] {
            families.reloads.with_label_values(&[result]);
        }
        // Made now, so that the series exist without a remote registry too.
        CacheMetrics::new(&families);
        let observers = Observers {
            usage: Usage::new(config, &families),
            taps: Taps::default(),
            recent: Recent::default(),
            spans: config
                .otlp
                .as_ref()
                .map(|otlp| Spans::new(otlp, &families))
                .transpose()?,
        };
        Ok(Self {
            families,
            observers: Arc::new(observers),
            started: Instant::now(),
        })
    }

    /// The metrics of a source. Calls with the same name share their series.
    pub fn source(&self, name: &str) -> SourceMetrics {
        SourceMetrics::new(name, &self.families, &self.observers, Outcome::SHADOWED)
    }

    /// The metrics of a proxy.
    pub fn proxy(&self, name: &str) -> ProxyMetrics {
        ProxyMetrics::new(name, &self.families, &self.observers)
    }

    /// The handles of a sink.
    pub fn sink(&self, name: &str) -> SinkMetrics {
        SinkMetrics::new(name, &self.families)
    }

    /// The handles of the remote registry's cache.
    pub fn schema_cache(&self) -> CacheMetrics {
        CacheMetrics::new(&self.families)
    }

    /// Sets the active snapshot. Only its types and principals may become labels.
    pub fn set_snapshot(&self, snapshot: &Arc<Snapshot>) {
        self.observers.usage.set_snapshot(snapshot);
    }

    /// Counts a reload, and records whether it succeeded.
    pub fn reloaded(&self, ok: bool) {
        self.families
            .reloads
            .with_label_values(&[if ok { "ok" } else { "failed" }])
            .inc();
        self.families.last_reload_successful.set(ok.into());
        if ok {
            self.families.last_reload_success_time.set(unix_seconds());
        }
    }

    /// Records whether the files hold a change that needs a restart.
    pub fn restart_required(&self, required: bool) {
        self.families.restart_required.set(required.into());
    }

    /// The metrics in Prometheus's text format. A transport is its kind, its name and whether it is up.
    pub fn scrape<'a>(
        &self,
        ready: bool,
        transports: impl Iterator<Item = (&'a str, &'a str, bool)>,
    ) -> prometheus::Result<String> {
        self.families.ready.set(ready.into());
        for (kind, name, up) in transports {
            self.families
                .transport_up
                .with_label_values(&[kind, name])
                .set(up.into());
        }
        let types = self.observers.usage.registered_types();
        self.families
            .registered_types
            .set(types.try_into().unwrap_or(i64::MAX));
        prometheus::TextEncoder::new().encode_to_string(&self.families.registry.gather())
    }

    /// The counts of all sources together.
    pub fn totals(&self) -> Totals {
        Totals::of(&self.families)
    }

    /// How many events of a type were routed. `None` if the type is past the cap.
    pub fn routed(&self, type_id: Id<'_>) -> Option<u64> {
        self.observers.usage.routed(type_id)
    }

    /// The time since the counters were zero.
    pub fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// A sample of the latest rejections, newest first, each with a rising sequence number.
    pub fn recent_rejections(&self) -> Vec<(u64, Arc<TapRecord>)> {
        self.observers.recent.all()
    }

    /// Opens a tap on the verdicts that `wanted` accepts. Returns `None` if too many taps are open,
    /// in total or for `owner`.
    pub fn tap(
        &self,
        owner: Arc<str>,
        wanted: impl Fn(&VerdictRef<'_>) -> bool + Send + Sync + 'static,
    ) -> Option<Tap> {
        self.observers.taps.open(owner, Box::new(wanted))
    }

    /// Closes the taps, and waits briefly for the last spans to be exported.
    pub async fn shutdown(&self) {
        self.observers.taps.close();
        let observers = self.observers.clone();
        let flush = move || observers.spans.iter().for_each(Spans::shutdown);
        tokio::task::spawn_blocking(flush).await.ok();
    }
}

fn unix_seconds() -> i64 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since.as_secs().try_into().unwrap_or(i64::MAX)
}
