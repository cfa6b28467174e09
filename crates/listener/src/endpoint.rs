//! A listener together with its identity: [`Endpoint`] before it serves, [`RunningListener`] while it does.
//! HTTP sources and the admin listener are both one.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Located};
use gts_gateway_identity::Authenticator;
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::{
    Acceptor, ConnectionLimits, Handler, Listener, default_idle_timeout, default_max_connections,
};

/// The keys of a listener, wherever in the configuration they stand.
pub struct EndpointConfig<'a> {
    listen: &'a Located<String>,
    tls: Option<&'a ServerTls>,
    jwt: &'a [JwtIssuer],
    limits: ConnectionLimits,
}

/// A bound listener.
pub struct Endpoint {
    name: String,
    listener: Listener,
    trust: Trust,
}

/// A listener that serves until its token is cancelled.
#[derive(Clone)]
pub struct RunningListener {
    address: SocketAddr,
    trust: Trust,
    task: TaskTracker,
}

/// What a listener reads from files.
#[derive(Clone)]
struct Trust {
    acceptor: Option<Arc<Acceptor>>,
    authenticator: Arc<Authenticator>,
}

impl<'a> EndpointConfig<'a> {
    /// A listener with the default guards.
    pub fn new(
        listen: &'a Located<String>,
        tls: Option<&'a ServerTls>,
        jwt: &'a [JwtIssuer],
    ) -> Self {
        let limits = ConnectionLimits {
            max_connections: default_max_connections(),
            idle_timeout: default_idle_timeout().0,
            half_close: false,
        };
        Self {
            listen,
            tls,
            jwt,
            limits,
        }
    }

    /// The same with a source's own limits. A client of a source may half-close after its request.
    pub fn for_source(self, max_connections: usize, idle_timeout: Duration) -> Self {
        let limits = ConnectionLimits {
            max_connections,
            idle_timeout,
            half_close: true,
        };
        Self { limits, ..self }
    }

    /// Reads the certificates and key sets as `open` would, without binding or fetching.
    pub fn verify_files(&self, faults: &mut Faults) {
        self.load(faults);
    }

    fn load(&self, faults: &mut Faults) -> Trust {
        let acceptor = self.tls.and_then(|tls| faults.take(Acceptor::load(tls)));
        let authenticator = Arc::new(Authenticator::load(self.tls, self.jwt, faults));
        Trust {
            acceptor: acceptor.map(Arc::new),
            authenticator,
        }
    }
}

impl Endpoint {
    pub async fn open(name: &str, config: EndpointConfig<'_>) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let trust = config.load(&mut faults);
        if faults.has_errors() {
            return Err(faults);
        }
        match Listener::bind(config.listen, trust.acceptor.clone(), config.limits).await {
            Ok(listener) => Ok(Self {
                name: name.to_owned(),
                listener,
                trust,
            }),
            Err(error) => {
                let message = format!("`{name}` cannot listen on {}: {error}", **config.listen);
                faults.push(Fault::error(message).at(&config.listen.span));
                Err(faults)
            }
        }
    }

    pub fn authenticator(&self) -> Arc<Authenticator> {
        Arc::clone(&self.trust.authenticator)
    }

    pub fn serve(self, handler: impl Handler, stop: CancellationToken) -> RunningListener {
        let address = self.listener.address();
        tracing::info!(name = self.name, %address, tls = self.trust.acceptor.is_some(), "listening");
        let task = TaskTracker::new();
        task.spawn(self.listener.serve(Arc::new(handler), stop));
        task.close();
        RunningListener {
            address,
            trust: self.trust,
            task,
        }
    }
}

impl RunningListener {
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The files whose change calls for `reload`.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut files = self.trust.authenticator.files();
        files.extend(
            self.trust
                .acceptor
                .iter()
                .flat_map(|acceptor| acceptor.files()),
        );
        files
    }

    /// Reads the certificate, the authorities and the key sets again. What has a fault keeps its
    /// last good content.
    pub fn reload(&self, faults: &mut Faults) {
        if let Some(Err(fault)) = self
            .trust
            .acceptor
            .as_ref()
            .map(|acceptor| acceptor.reload())
        {
            faults.push(fault);
        }
        self.trust.authenticator.reload(faults);
    }

    /// Resolves once the listener was told to stop and has answered its last request.
    pub async fn stopped(&self) {
        self.task.wait().await;
    }
}
