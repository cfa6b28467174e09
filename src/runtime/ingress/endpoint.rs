//! A listener together with its identity: [`Endpoint`] before it serves, [`Serving`] while it does.
//! HTTP sources and the admin listener are both one.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::http::{HttpSource, default_idle_timeout, default_max_connections};
use crate::config::identity::{JwtIssuer, ServerTls};
use crate::document::Located;
use crate::fault::{Fault, Faults};
use crate::identity::Authenticator;
use crate::transport::http::{Acceptor, ConnectionLimits, Handler, Listener};

/// The keys of a listener, wherever in the configuration they stand.
pub(crate) struct EndpointConfig<'a> {
    listen: &'a Located<String>,
    tls: Option<&'a ServerTls>,
    jwt: &'a [JwtIssuer],
    limits: ConnectionLimits,
}

/// A bound listener.
pub(crate) struct Endpoint {
    name: String,
    listener: Listener,
    trust: Trust,
}

/// A listener that serves until its token is cancelled.
#[derive(Clone)]
pub(crate) struct Serving {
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
    pub(crate) fn new(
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

    pub(crate) fn of_source(source: &'a HttpSource) -> Self {
        let limits = ConnectionLimits {
            max_connections: source.max_connections,
            idle_timeout: source.idle_timeout.0,
            half_close: true,
        };
        Self {
            listen: &source.listen,
            tls: source.tls.as_ref(),
            jwt: &source.jwt,
            limits,
        }
    }

    /// Reads the certificates and key sets as `open` would, without binding or fetching.
    pub(crate) fn check_files(&self, faults: &mut Faults) {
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
    pub(crate) async fn open(name: &str, config: EndpointConfig<'_>) -> Result<Self, Faults> {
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

    pub(crate) fn authenticator(&self) -> Arc<Authenticator> {
        Arc::clone(&self.trust.authenticator)
    }

    pub(crate) fn serve(self, handler: impl Handler, stop: CancellationToken) -> Serving {
        let address = self.listener.address();
        tracing::info!(name = self.name, %address, tls = self.trust.acceptor.is_some(), "listening");
        let task = TaskTracker::new();
        task.spawn(self.listener.serve(Arc::new(handler), stop));
        task.close();
        Serving {
            address,
            trust: self.trust,
            task,
        }
    }
}

impl Serving {
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// The files whose change calls for `reload`.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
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
    pub(crate) fn reload(&self, faults: &mut Faults) {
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
    pub(crate) async fn stopped(&self) {
        self.task.wait().await;
    }
}
