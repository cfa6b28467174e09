//! [`Gateway`]: starts every listener, source and sink in order, and drains them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use gts_gateway_document::{Fault, Faults};
use gts_gateway_listener::{Endpoint, EndpointConfig, RunningListener};
use gts_gateway_proxy::Proxy;
use gts_gateway_registry::Registry;
use gts_gateway_registry_api::Api;
use gts_gateway_relay::{Pipeline, supervise};
use gts_gateway_state::GatewayState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::admin::{Admin, StartupHandler};
use crate::config::{Config, SourceKind};
use crate::runtime::{
    ConfigFingerprint, Reloader, Rules, admin_endpoint, open_state, start_pipeline, start_proxies,
};

/// The drain's time limit. It fits in the 30 seconds that Kubernetes grants by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(22);
/// The time limit for exporting the last spans and closing the admin listener.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// A running gateway.
pub(crate) struct Gateway {
    state: Arc<GatewayState>,
    pipeline: Arc<Pipeline>,
    admin: RunningListener,
    sources: BTreeMap<String, RunningListener>,
    proxies: Vec<Arc<Proxy>>,
    stop_sources: CancellationToken,
    stop_admin: CancellationToken,
    hangups: Signal,
    reloads: mpsc::SyncSender<()>,
}

impl Gateway {
    pub(crate) async fn start(path: &Path) -> Result<Self, Faults> {
        let failed =
            |what: &str, error| Faults::from(Fault::error(format!("cannot {what}: {error}")));
        let hangups =
            signal(SignalKind::hangup()).map_err(|error| failed("listen for SIGHUP", error))?;
        let (began, mut faults) = (SystemTime::now(), Faults::default());
        let Some(config) = Config::load(path, &mut faults) else {
            return Err(faults);
        };
        let files = ConfigFingerprint::of(&config);
        let rules = Rules::read(&config, &config, &mut faults);
        if faults.has_errors() {
            Registry::load(&config.registry, &mut faults);
            faults.sort();
            return Err(faults);
        }

        // The probes answer while the registry loads, or waits for its store.
        let (stop_admin, stop_sources) = (CancellationToken::new(), CancellationToken::new());
        let stop_on_failure = (
            stop_admin.clone().drop_guard(),
            stop_sources.clone().drop_guard(),
        );
        let endpoint = Endpoint::open("admin", admin_endpoint(&config)).await?;
        let (startup, authenticator) = (StartupHandler::default(), endpoint.authenticator());
        let metrics = StartupHandler::default();
        if let Some(listen) = &config.admin.metrics_listen {
            let endpoint =
                Endpoint::open("metrics", EndpointConfig::new(listen, None, &[])).await?;
            endpoint.serve(metrics.clone(), stop_admin.clone());
        }
        let admin = endpoint.serve(startup.clone(), stop_admin.clone());

        let (state, registry) = open_state(&config, rules, faults).await?;

        let mut pipeline = start_pipeline(&config, state.clone()).await?;
        let proxies = start_proxies(&config, &state, &mut pipeline, &stop_sources).await?;
        let pipeline = Arc::new(pipeline);
        let mut sources = BTreeMap::new();
        for (name, source) in &config.sources {
            if let SourceKind::Http(http) = &source.kind {
                let principal = source.principal.as_ref().map(ToString::to_string);
                let serving = gts_gateway_http::source::start(
                    name,
                    principal,
                    http,
                    state.clone(),
                    &pipeline,
                    stop_sources.clone(),
                );
                sources.insert(name.clone(), serving.await?);
            }
        }
        let api = Api {
            state: state.clone(),
            registry: registry.clone(),
            authenticator,
            anonymous: config
                .admin
                .principal
                .as_ref()
                .map(|name| name.as_str().into()),
            is_tls: config.admin.tls.is_some(),
        };
        let routes = Admin {
            api,
            pipeline: pipeline.clone(),
        };
        let with_metrics = config.admin.metrics_listen.is_none();
        startup.set_router(
            routes
                .clone()
                .router(crate::console::router(), with_metrics),
        );
        metrics.set_router(routes.metrics_router());

        let listeners = sources
            .values()
            .chain([&admin])
            .map(RunningListener::security);
        let listeners = listeners
            .chain(proxies.iter().map(|it| it.security()))
            .collect();
        let reloader = Reloader::new(state.clone(), registry, listeners, config, files);
        let (reloads, requests) = mpsc::sync_channel(1);
        let thread = std::thread::Builder::new().name("reload".into());
        thread
            // As much as the main thread has, which reads the same files at the start.
            .stack_size(8 << 20)
            .spawn(move || reloader.run(began, &requests))
            .map_err(|error| failed("start a thread", error))?;
        let (stop_admin, stop_sources) = (stop_on_failure.0.disarm(), stop_on_failure.1.disarm());
        tracing::info!(
            version = env!("CARGO_PKG_VERSION"),
            policy_hash = state.snapshot().policies().hash(),
            "started"
        );
        Ok(Self {
            state,
            pipeline,
            admin,
            sources,
            proxies,
            stop_sources,
            stop_admin,
            hangups,
            reloads,
        })
    }

    /// Where an HTTP source, or `admin`, listens.
    pub(crate) fn address(&self, name: &str) -> Option<SocketAddr> {
        self.sources
            .get(name)
            .or((name == "admin").then_some(&self.admin))
            .map(RunningListener::address)
    }

    /// Serves until `stop` resolves, and then drains.
    ///
    /// A panic in a source or sink also ends it, with an error. A restart brings that part back.
    pub(crate) async fn serve_until(
        mut self,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Faults> {
        let mut stop = std::pin::pin!(stop);
        let result = loop {
            tokio::select! {
                () = &mut stop => break Ok(()),
                () = supervise::panicked() => break Err(Fault::error("an internal error stopped a source or a sink").into()),
                // If the channel is full, a reload is already pending and will read these files
                // too.
                _ = self.hangups.recv() => drop(self.reloads.try_send(())),
            }
        };
        tracing::info!("draining");
        self.pipeline.begin_drain();
        self.stop_sources.cancel();
        let answered =
            futures_util::future::join_all(self.sources.values().map(RunningListener::stopped));
        if tokio::time::timeout(DRAIN_TIMEOUT, async {
            let proxies = self.proxies.iter().map(|proxy| proxy.stopped());
            tokio::join!(answered, futures_util::future::join_all(proxies));
            self.pipeline.drain().await
        })
        .await
        .is_err()
        {
            tracing::warn!(
                "the drain ran out of time; what was not confirmed stays with its source"
            );
        }
        let shutdown = async {
            self.state.telemetry().shutdown().await;
            self.stop_admin.cancel();
            self.admin.stopped().await;
        };
        tokio::time::timeout(SHUTDOWN_TIMEOUT, shutdown).await.ok();
        tracing::info!("stopped");
        result
    }
}
