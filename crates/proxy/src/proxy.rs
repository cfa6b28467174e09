//! What the connections of one proxy share. The main type is [`Proxy`].

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_listener::{Security, cap_by_file_limit, listen, resolve};
use gts_gateway_relay::{LetterQueue, Pipeline, Status};
use gts_gateway_state::{Decider, GatewayState};
use gts_gateway_telemetry::{Cause, ProxyMetrics};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::Client;
use crate::connections::Connections;
use crate::memory::Memory;
use crate::repeats::Repeats;
use crate::settings::{Login, ProxySettings};

const ACCEPT_BACKOFF: Duration = Duration::from_millis(20);

/// The parts of the gateway that a proxy runs in.
pub struct Host<'a> {
    /// The active policies and schemas.
    pub state: &'a Arc<GatewayState>,
    /// Has the sink for dead letters, and reports the proxy's health.
    pub pipeline: &'a mut Pipeline,
    /// Starts the drain.
    pub stop: &'a CancellationToken,
}

/// One entry of `proxies`, while it runs.
pub struct Proxy {
    pub(crate) name: String,
    address: SocketAddr,
    pub(crate) state: Arc<GatewayState>,
    pub(crate) decider: Decider,
    pub(crate) metrics: ProxyMetrics,
    pub(crate) security: Security,
    pub(crate) principal: Option<String>,
    pub(crate) login: Login,
    /// Whether its connections to the broker carry a credential of its own.
    pub(crate) lends_login: bool,
    pub(crate) idle_timeout: Duration,
    pub(crate) letters: Option<LetterQueue>,
    pub(crate) memory: Arc<Memory>,
    pub(crate) repeats: Repeats,
    connections: Arc<Connections>,
    status: Status,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl Proxy {
    /// Reads the certificates and key sets, and binds the address. With `lends_login`, the proxy
    /// has a credential for the broker, so that even shadow mode lets in no unknown client.
    pub async fn open(
        name: &str,
        settings: &ProxySettings,
        lends_login: bool,
        host: Host<'_>,
    ) -> Result<(Arc<Self>, TcpListener), Faults> {
        let mut faults = Faults::default();
        let security = settings.endpoint().load(&mut faults);
        faults.into_result()?;
        let bound = resolve(&settings.listen).await.and_then(listen);
        let bound = bound.and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (address, listener) = bound.map_err(|error| {
            let message = format!("`{name}` cannot listen on {}: {error}", settings.listen);
            Fault::error(message).at(&settings.listen.span)
        })?;
        tracing::info!(name, %address, tls = settings.tls.is_some(), "listening");

        let (metrics, status) = (
            host.state.telemetry().proxy(name),
            Status::new("proxy", name),
        );
        status.connecting();
        host.pipeline.add_proxy(status.clone());
        // Each client takes two files: its own socket, and one to the broker.
        let limit = cap_by_file_limit(settings.max_connections.saturating_mul(2)).div_ceil(2);
        let proxy = Self {
            name: name.to_owned(),
            address,
            state: Arc::clone(host.state),
            decider: host.state.decider(name),
            security,
            principal: settings.principal.as_ref().map(ToString::to_string),
            login: settings.login,
            lends_login,
            idle_timeout: settings.idle_timeout.0,
            letters: host.pipeline.letter_queue(&metrics.source),
            memory: Memory::new(settings.max_buffered_bytes, metrics.buffered_bytes.clone()),
            repeats: Repeats::default(),
            connections: Connections::new(limit, metrics.connections.clone()),
            metrics,
            status,
            stop: host.stop.clone(),
            tasks: TaskTracker::new(),
        };
        Ok((Arc::new(proxy), listener))
    }

    /// Its name in the configuration.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The active policies, schemas and settings.
    pub fn active(&self) -> gts_gateway_state::Active {
        self.state.active()
    }

    /// The address that `listen` is bound to.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its certificate and authenticator, for a reload.
    pub fn security(&self) -> Security {
        self.security.clone()
    }

    /// Whether it reaches its broker. The driver sets it.
    pub fn status(&self) -> &Status {
        &self.status
    }

    /// Is cancelled when the drain starts.
    pub fn stop(&self) -> &CancellationToken {
        &self.stop
    }

    /// Whether to log about `subject`, which is logged at most once a minute.
    pub fn is_news(&self, subject: impl std::hash::Hash) -> bool {
        self.repeats.is_first(subject)
    }

    /// Gives each connection to `handle`, in a task of its own, until `stop` is cancelled.
    /// All listeners of a proxy share its limit on connections.
    pub fn serve<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        listener: TcpListener,
        stop: CancellationToken,
        handle: impl Fn(Client, TcpStream) -> F + Send + 'static,
    ) {
        let proxy = Arc::clone(self);
        self.tasks.spawn(async move {
            while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
                let (stream, peer) = match accepted {
                    Ok(accepted) => accepted,
                    Err(error) => {
                        tracing::debug!(%error, "cannot accept a connection");
                        if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) {
                            proxy.connections.evict();
                        }
                        tokio::time::sleep(ACCEPT_BACKOFF).await;
                        continue;
                    }
                };
                stream.set_nodelay(true).ok();
                let (slot, has_evicted) = proxy.connections.acquire();
                if has_evicted {
                    proxy.metrics.refused(Cause::ConnectionLimit);
                    if proxy.is_news(Cause::ConnectionLimit) {
                        let name = proxy.name();
                        tracing::warn!(name, "at `max_connections`; closing idle connections");
                    }
                }
                let client = Client::new(Arc::clone(&proxy), peer, slot);
                proxy.tasks.spawn(handle(client, stream));
            }
        });
    }

    /// Resolves once the drain has closed every connection, and stored the last dead letters.
    pub async fn stopped(&self) {
        self.tasks.close();
        self.tasks.wait().await;
        if let Some(letters) = &self.letters
            && !letters.drain().await
        {
            tracing::warn!(name = self.name, "the last dead letters were not confirmed");
        }
    }
}
