//! The brokers' own addresses, and the proxy's address for each. The main type is [`Cluster`].

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_kafka_protocol::{Address, Addresses};
use gts_gateway_listener::listen;
use gts_gateway_proxy::Stream;
use parking_lot::Mutex;
use tokio_util::sync::DropGuard;

use super::Shared;
use super::settings::NODE_ID;

/// A broker that has been gone this long loses its port, unless that is a fixed one.
const FORGET_AFTER: Duration = Duration::from_secs(3600);
/// Where a broker's free port is looked for first: below those that the system gives out.
const PREFERRED_PORTS: std::ops::Range<u64> = 20_000..30_000;

/// The brokers that have been seen, by node id.
#[derive(Default)]
pub(super) struct Cluster {
    nodes: Mutex<BTreeMap<i32, Node>>,
    /// Which of the bootstrap addresses has answered last.
    bootstrap: AtomicUsize,
}

#[derive(Default)]
struct Node {
    /// Its own address, and when a broker last gave that.
    own: Option<(Address, Instant)>,
    /// The proxy's port for it. Dropping the guard closes the port.
    port: Option<(u16, DropGuard)>,
}

/// The proxy's addresses as one client reaches them.
pub(super) struct Advertised<'a> {
    pub(super) shared: &'a Arc<Shared>,
    pub(super) host: String,
}

impl Addresses for Advertised<'_> {
    fn advertise(&self, node_id: i32, own: Address) -> Option<Address> {
        let port = self.shared.learn(node_id, own)?;
        let host = match &self.shared.settings.advertise.names {
            Some(names) => names.replace(NODE_ID, &node_id.to_string()),
            None => self.host.clone(),
        };
        Some(Address { host, port })
    }
}

impl Shared {
    /// Binds the ports of `advertise.ports`. A client may come to one before any broker is seen.
    pub(super) fn open_fixed_ports(self: &Arc<Self>) -> Result<(), Fault> {
        let advertise = &self.settings.advertise;
        for (node_id, port) in advertise.fixed_ports() {
            let opened = self.open_port(node_id, port).map_err(|error| {
                let name = self.proxy.name();
                let message = format!("`{name}` cannot listen on the port {port}: {error}");
                Fault::error(message).at(&advertise.span)
            })?;
            self.cluster.nodes.lock().entry(node_id).or_default().port = Some(opened);
        }
        Ok(())
    }

    fn open_port(self: &Arc<Self>, node_id: i32, port: u16) -> io::Result<(u16, DropGuard)> {
        let listener = listen(SocketAddr::new(self.proxy.address().ip(), port))?;
        let (address, stop) = (listener.local_addr()?, self.proxy.stop().child_token());
        tracing::info!(proxy = self.proxy.name(), node_id, %address, "serving a broker");
        self.serve(listener, Some(node_id), stop.clone());
        Ok((address.port(), stop.drop_guard()))
    }

    /// Notes a broker's address, and gives the port at which clients reach it, if there is one.
    pub(super) fn learn(self: &Arc<Self>, node_id: i32, own: Address) -> Option<u16> {
        let (advertise, own_port) = (&self.settings.advertise, self.proxy.address().port());
        let mut nodes = self.cluster.nodes.lock();
        let node = nodes.entry(node_id).or_default();
        node.own = Some((own, Instant::now()));
        if advertise.names.is_some() {
            return Some(advertise.port.unwrap_or(own_port));
        } else if let Some((port, _)) = &node.port {
            return Some(*port);
        }
        let opened = match advertise.first_port {
            Some(first) => u16::try_from(i64::from(first) + i64::from(node_id))
                .map_err(|_| io::Error::other("its node id is too large for `first_port`"))
                .and_then(|port| self.open_port(node_id, port)),
            None if !advertise.ports.is_empty() => {
                Err(io::Error::other("`advertise.ports` lacks it"))
            }
            // Clients keep a broker's address through a restart of the proxy, so it tries the same.
            None => {
                let hash = foldhash::quality::FixedState::default().hash_one((own_port, node_id));
                let (first, count) = (
                    PREFERRED_PORTS.start,
                    PREFERRED_PORTS.end - PREFERRED_PORTS.start,
                );
                let preferred = self.open_port(node_id, (first + hash % count) as u16);
                preferred.or_else(|_| self.open_port(node_id, 0))
            }
        };
        match opened {
            Ok(opened) => Some(node.port.insert(opened).0),
            Err(error) => {
                if self.proxy.is_news(("no port", node_id)) {
                    let name = self.proxy.name();
                    tracing::error!(name, node_id, %error, "a broker has no port, so clients cannot reach it");
                }
                None
            }
        }
    }

    /// Closes the ports of brokers that have left the cluster for good.
    pub(super) fn forget_old_brokers(&self) {
        let has_fixed_ports = !self.settings.advertise.ports.is_empty();
        let is_old = |node: &Node| {
            node.own
                .as_ref()
                .is_some_and(|(_, seen)| seen.elapsed() > FORGET_AFTER)
        };
        let mut nodes = self.cluster.nodes.lock();
        nodes.retain(|_, node| !is_old(node) || (has_fixed_ports && node.port.is_some()));
    }

    /// The broker that a TLS server name stands for.
    pub(super) fn node_of(&self, server_name: &str) -> Option<i32> {
        let names = self.settings.advertise.names.as_ref()?.to_ascii_lowercase();
        let (before, after) = names.split_once(NODE_ID)?;
        let name = server_name.to_ascii_lowercase();
        let node_id = name.strip_prefix(before)?.strip_suffix(after)?.parse().ok();
        node_id.filter(|id| *id >= 0)
    }

    pub(super) fn address_of(&self, node_id: i32) -> Option<Address> {
        let nodes = self.cluster.nodes.lock();
        Some(nodes.get(&node_id)?.own.as_ref()?.0.clone())
    }

    /// Connects to a broker whose address is known. After a failure the address is asked for anew.
    pub(super) async fn connect_to(
        &self,
        node_id: i32,
        address: &Address,
    ) -> Result<Stream, String> {
        let connected = self.upstream.connect(address).await;
        if connected.is_err()
            && !self.can_list_brokers()
            && let Some(node) = self.cluster.nodes.lock().get_mut(&node_id)
        {
            node.own = None;
        }
        connected
    }

    /// Connects to any broker: one of `brokers`, or else one that has been seen.
    pub(super) async fn connect_to_any(&self) -> Result<(Stream, Address), String> {
        let mut addresses: Vec<Address> = (self.settings.brokers.addresses())
            .map(|(host, port)| Address { host, port })
            .collect();
        let seen: Vec<Address> = (self.cluster.nodes.lock().values())
            .filter_map(|node| Some(node.own.as_ref()?.0.clone()))
            .filter(|address| !addresses.contains(address))
            .collect();
        addresses.extend(seen);
        let (first, count) = (self.cluster.bootstrap.load(Relaxed), addresses.len());
        let mut first_error = None;
        for (index, address) in addresses.iter().enumerate().cycle().skip(first).take(count) {
            match self.upstream.connect(address).await {
                Ok(stream) => {
                    self.cluster.bootstrap.store(index, Relaxed);
                    return Ok((stream, address.clone()));
                }
                Err(error) => _ = first_error.get_or_insert(error),
            }
        }
        Err(first_error.unwrap_or_default())
    }

    /// Makes the next bootstrap connection start with another broker.
    pub(super) fn pass_over_bootstrap(&self) {
        self.cluster.bootstrap.fetch_add(1, Relaxed);
    }
}
