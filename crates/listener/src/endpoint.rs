//! A listener with its TLS and authentication: [`Endpoint`] before it serves, and
//! [`RunningListener`] while it serves. HTTP sources and the admin listener both use it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Located};
use gts_gateway_identity::Authenticator;
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::{
    Acceptor, ConnectionLimits, Handler, Listener, default_idle_timeout, default_max_connections,
};

/// The settings of one listener, from a source or from `admin`.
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
    security: Security,
}

/// A listener that serves until its token is cancelled.
#[derive(Clone)]
pub struct RunningListener {
    address: SocketAddr,
    security: Security,
    task: TaskTracker,
}

/// A listener's TLS certificate and authenticator, which are loaded from files.
#[derive(Clone)]
pub struct Security {
    acceptor: Option<Arc<Acceptor>>,
    authenticator: Arc<Authenticator>,
}

impl<'a> EndpointConfig<'a> {
    /// Creates the settings with the default connection limits.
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

    /// Applies a source's own limits. A client of a source may half-close after its request.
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

    /// Reads the certificates and key sets. It fetches nothing.
    pub fn load(&self, faults: &mut Faults) -> Security {
        let acceptor = self.tls.and_then(|tls| faults.take(Acceptor::load(tls)));
        let authenticator = Arc::new(Authenticator::load(self.tls, self.jwt, faults));
        Security {
            acceptor: acceptor.map(Arc::new),
            authenticator,
        }
    }
}

impl Endpoint {
    /// Loads the certificates and key sets, and binds the address.
    pub async fn open(name: &str, config: EndpointConfig<'_>) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let security = config.load(&mut faults);
        if faults.has_errors() {
            return Err(faults);
        }
        match Listener::bind(config.listen, security.acceptor.clone(), config.limits).await {
            Ok(listener) => Ok(Self {
                name: name.to_owned(),
                listener,
                security,
            }),
            Err(error) => {
                let message = format!("`{name}` cannot listen on {}: {error}", **config.listen);
                faults.push(Fault::error(message).at(&config.listen.span));
                Err(faults)
            }
        }
    }

    /// The authenticator for this listener's requests.
    pub fn authenticator(&self) -> Arc<Authenticator> {
        Arc::clone(&self.security.authenticator)
    }

    /// Serves requests with `handler` in a new task, until `stop` is cancelled.
    pub fn serve(self, handler: impl Handler, stop: CancellationToken) -> RunningListener {
        let address = self.listener.address();
        tracing::info!(name = self.name, %address, tls = self.security.acceptor.is_some(), "listening");
        let task = TaskTracker::new();
        task.spawn(self.listener.serve(Arc::new(handler), stop));
        task.close();
        RunningListener {
            address,
            security: self.security,
            task,
        }
    }
}

impl RunningListener {
    /// The bound address.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its certificate and authenticator.
    pub fn security(&self) -> Security {
        self.security.clone()
    }

    /// Resolves once the listener was told to stop and has answered its last request.
    pub async fn stopped(&self) {
        self.task.wait().await;
    }
}

impl Security {
    /// Accepts TLS with the current certificate, if the listener has one.
    pub fn acceptor(&self) -> Option<TlsAcceptor> {
        self.acceptor.as_deref().map(Acceptor::current)
    }

    /// Verifies the credentials of the listener's clients.
    pub fn authenticator(&self) -> &Authenticator {
        &self.authenticator
    }

    /// The files to watch. Call `reload` when one changes.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut files = self.authenticator.files();
        files.extend(self.acceptor.iter().flat_map(|acceptor| acceptor.files()));
        files
    }

    /// Reloads the certificate, the authorities and the key sets. A faulty file keeps its last good
    /// content.
    pub fn reload(&self, faults: &mut Faults) {
        if let Some(Err(fault)) = self.acceptor.as_ref().map(|acceptor| acceptor.reload()) {
            faults.push(fault);
        }
        self.authenticator.reload(faults);
    }
}
