//! The NATS proxy: sockets and timers around the protocol crate's `Session`. Start it with [`start`].
//!
//! Each client connection has one task, and one connection to one server. When either ends, so does
//! the other, and the client reconnects as it would without a proxy.

mod connection;
mod flow;
mod handshake;
mod judge;
mod link;
mod login;
mod monitor;
mod settings;
mod websocket;

use std::hash::RandomState;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_listener::{listen, resolve};
use gts_gateway_nats_client::{NatsAuth, ServerConfig};
use gts_gateway_proxy::settings::{Login, ProxySettings};
use gts_gateway_proxy::{Host, Proxy};
use parking_lot::Mutex;
use tokio::net::TcpListener;

use self::handshake::Transport;
pub use self::settings::NatsProxy;
use crate::connect::Connector;

/// What the connections of one NATS proxy share.
struct Shared {
    proxy: Arc<Proxy>,
    common: ProxySettings,
    settings: NatsProxy,
    /// Knows the cluster's members, as the monitor last heard of them.
    connector: Mutex<Connector>,
    /// Whether the proxy has a user, a token or a key for the server.
    has_login: bool,
    /// Signs the reply subjects that responders get.
    key: RandomState,
}

/// Binds the proxy's ports, and serves until the drain. It does not wait for a server.
pub async fn start(
    name: &str,
    common: &ProxySettings,
    settings: &NatsProxy,
    host: Host<'_>,
) -> Result<Arc<Proxy>, Faults> {
    let upstream = &settings.upstream;
    let has_user = settings
        .url
        .servers()
        .iter()
        .any(|url| !url.username().is_empty());
    let has_login = has_user || upstream.auth != NatsAuth::default();
    let lends_login = upstream.tls.cert.is_some() || (has_login && common.login == Login::Gateway);
    let (proxy, listener) = Proxy::open(name, common, lends_login, host).await?;
    let mut connector = Connector::new(ServerConfig::new(
        &settings.url,
        &upstream.auth,
        &upstream.tls,
    ));
    connector.proxy_key.clone_from(&upstream.proxy_key);
    let shared = Arc::new(Shared {
        proxy: Arc::clone(&proxy),
        common: common.clone(),
        settings: settings.clone(),
        connector: Mutex::new(connector),
        has_login,
        key: RandomState::new(),
    });
    if let Some(websocket) = &settings.websocket {
        let bound = resolve(&websocket.listen).await.and_then(listen);
        let bound = bound.and_then(|listener| Ok((listener.local_addr()?, listener)));
        let (address, listener) = bound.map_err(|error| {
            let message = format!("`{name}` cannot listen on {}: {error}", websocket.listen);
            Fault::error(message).at(&websocket.listen.span)
        })?;
        tracing::info!(name = format!("{name}.websocket"), %address, tls = common.tls.is_some(), "listening");
        shared.serve(listener, Transport::WebSocket);
    }
    shared.serve(listener, Transport::Tcp);
    let stop = proxy.stop().clone();
    tokio::spawn(stop.run_until_cancelled_owned(monitor::run(shared)));
    Ok(proxy)
}

impl Shared {
    fn serve(self: &Arc<Self>, listener: TcpListener, transport: Transport) {
        let (shared, stop) = (Arc::clone(self), self.proxy.stop().clone());
        self.proxy.serve(listener, stop, move |client, stream| {
            connection::serve(Arc::clone(&shared), client, stream, transport)
        });
    }
}
