//! The Kafka proxy: sockets and timers around the protocol crate's `Session`. Start it with [`start`].
//!
//! Each client connection has one task, and one connection to one broker. The port or the server
//! name that a client connects to says which broker that is.

mod cluster;
mod connection;
mod frames;
mod monitor;
mod settings;
mod upstream;

use std::collections::HashMap;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_kafka_protocol::{Logins, Sequences};
use gts_gateway_listener::split_address;
use gts_gateway_proxy::settings::{Login, ProxySettings};
use gts_gateway_proxy::{Host, Proxy};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::cluster::Cluster;
pub use self::settings::KafkaProxy;
use self::upstream::Upstream;

/// What the connections of one Kafka proxy share.
struct Shared {
    proxy: Arc<Proxy>,
    settings: KafkaProxy,
    /// The host of `listen`, as it is written.
    listen_host: String,
    logins: Logins,
    upstream: Upstream,
    cluster: Cluster,
    /// By principal.
    sequences: Mutex<HashMap<Arc<str>, Sequences>>,
}

/// Binds the proxy's ports, and serves until the drain. It does not wait for a broker.
pub async fn start(
    name: &str,
    common: &ProxySettings,
    settings: &KafkaProxy,
    host: Host<'_>,
) -> Result<Arc<Proxy>, Faults> {
    let upstream = Upstream::load(&settings.upstream)?;
    let logins = match (&common.principal, common.login) {
        (Some(_), _) => Logins::Off,
        (None, Login::Gateway) => Logins::Proxy,
        (None, Login::Broker) => Logins::Broker,
    };
    let has_certificate = (settings.upstream.tls.as_ref()).is_some_and(|it| it.cert.is_some());
    let lends_login = has_certificate || (upstream.has_login() && logins != Logins::Broker);
    let (proxy, listener) = Proxy::open(name, common, lends_login, host).await?;
    let listen_host = split_address(&common.listen).map_or("", |(host, _)| host);
    let shared = Arc::new(Shared {
        proxy: Arc::clone(&proxy),
        settings: settings.clone(),
        listen_host: listen_host.trim_matches(['[', ']']).to_owned(),
        logins,
        upstream,
        cluster: Cluster::default(),
        sequences: Mutex::default(),
    });
    shared.open_fixed_ports()?;
    shared.serve(listener, None, proxy.stop().clone());
    let stop = proxy.stop().clone();
    tokio::spawn(stop.run_until_cancelled_owned(monitor::run(shared)));
    Ok(proxy)
}

impl Shared {
    /// Serves the port of the broker `node_id`, or else the bootstrap port.
    fn serve(
        self: &Arc<Self>,
        listener: TcpListener,
        node_id: Option<i32>,
        stop: CancellationToken,
    ) {
        let shared = Arc::clone(self);
        self.proxy.serve(listener, stop, move |client, stream| {
            connection::serve(Arc::clone(&shared), client, stream, node_id)
        });
    }
}
