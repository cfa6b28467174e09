//! One client connection of a proxy. The main type is [`Client`].

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use gts_gateway_id::excerpt;
use gts_gateway_identity::PeerChain;
use gts_gateway_policy::Principal;
use gts_gateway_telemetry::{Cause, ProxyMetrics};
use parking_lot::Mutex;
use tokio::net::TcpStream;

use crate::connections::Slot;
use crate::login::Identity;
use crate::transfer::Peer;
use crate::{Direction, Hold, Proxy, Stream};

/// How often an idle connection's credential is verified again.
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// How long a client has for TLS and its login.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a client may pause in the middle of a request.
const REQUEST_PATIENCE: Duration = Duration::from_secs(30);
/// The most lines that one principal's refusals add to the log in a minute.
const MAX_LOG_LINES: u32 = 120;

/// Who is on a connection, and its share of the proxy's limits.
pub struct Client {
    pub(crate) proxy: Arc<Proxy>,
    pub(crate) peer: SocketAddr,
    slot: Slot,
    pub(crate) identity: Mutex<Option<Identity>>,
    /// Why its certificate gave no principal.
    pub(crate) certificate_fault: OnceLock<String>,
    /// How many of its requests wait for the broker.
    waiting: AtomicUsize,
    /// The nanoseconds that it has spent on events since it last let other tasks run.
    pub(crate) busy: AtomicU64,
}

impl Client {
    pub(crate) fn new(proxy: Arc<Proxy>, peer: SocketAddr, slot: Slot) -> Self {
        let client = Self {
            proxy,
            peer,
            slot,
            identity: Mutex::default(),
            certificate_fault: OnceLock::new(),
            waiting: AtomicUsize::new(0),
            busy: AtomicU64::new(0),
        };
        if let Some(name) = &client.proxy.principal {
            client.accept_name(name);
        }
        client
    }

    /// The metrics of its proxy.
    pub fn metrics(&self) -> &ProxyMetrics {
        &self.proxy.metrics
    }

    /// Its principal, once it has one.
    pub fn principal(&self) -> Option<Principal> {
        let identity = self.identity.lock();
        identity.as_ref().map(|it| it.principal.clone())
    }

    /// The name of its principal. It is empty without one.
    pub fn name(&self) -> Arc<str> {
        let identity = self.identity.lock();
        (identity.as_ref()).map_or_else(Arc::default, |it| Arc::clone(it.principal.shared_name()))
    }

    /// Does the TLS handshake, if the proxy has TLS, and takes the client's certificate. It also
    /// gives the server name that the client asked for.
    pub async fn secure(&self, stream: TcpStream) -> io::Result<(Stream, Option<String>)> {
        let Some(acceptor) = self.proxy.security.acceptor() else {
            return Ok((Box::new(stream), None));
        };
        // Boxed, because a handshake's future is large and a connection's is long-lived.
        let stream = Box::pin(acceptor.accept(stream)).await?;
        let (_, session) = stream.get_ref();
        if let Some(chain) = session.peer_certificates() {
            self.accept_certificate(PeerChain(chain.into()));
        }
        let name = session.server_name().map(str::to_owned);
        Ok((Box::new(stream), name))
    }

    /// Notes that a whole request has come, and is taken as one of a client that has logged in.
    pub fn note_request(&self) {
        let activity = &self.slot.activity;
        activity.touch(Instant::now());
        activity.owner.get_or_init(|| self.name());
    }

    /// Notes how many requests wait for the broker. A connection with any is not idle.
    pub fn set_waiting(&self, requests: usize) {
        self.waiting.store(requests, Relaxed);
    }

    /// Starts to account for the memory of one frame.
    pub fn hold(&self, direction: Direction) -> Hold {
        self.proxy.memory.hold(self.name(), direction)
    }

    /// The client as the other side of a transfer. It may take long to read, as a Kafka consumer
    /// does between two polls.
    pub fn as_peer(&self, direction: Direction) -> Peer {
        let idle_timeout = self.proxy.idle_timeout;
        Peer {
            patience: match direction {
                Direction::Request => REQUEST_PATIENCE.min(idle_timeout),
                Direction::Response => idle_timeout,
            },
            is_broker: false,
        }
    }

    /// Resolves when the connection must end: it is idle, it has not logged in in time, its
    /// credential no longer holds, or it has to make room. The cause is reported.
    pub async fn ended(&self) {
        let activity = &self.slot.activity;
        let watch = async {
            loop {
                tokio::time::sleep(WATCH_INTERVAL).await;
                let now = Instant::now();
                if self.waiting.load(Relaxed) > 0 {
                    activity.touch(now);
                }
                if now > activity.opened() + LOGIN_TIMEOUT && !self.is_logged_in() {
                    return self.report(Cause::Login, "it has not logged in in time");
                } else if now > activity.last_used() + self.proxy.idle_timeout
                    || !self.is_still_valid().await
                {
                    return;
                }
            }
        };
        tokio::select! {
            biased;
            () = activity.evicted.notified() => {}
            () = watch => {}
        }
    }

    /// Counts and logs a refusal of something other than an event.
    pub fn report(&self, cause: Cause, detail: &str) {
        self.proxy.metrics.refused(cause);
        self.log(cause, detail, "refused");
    }

    pub(crate) fn log(&self, cause: Cause, detail: &str, outcome: &str) {
        if self.may_log() {
            let (name, cause, detail) = (self.proxy.name(), cause.as_str(), excerpt(detail, 400));
            let principal = self.principal();
            let principal = principal.as_ref().map(Principal::name);
            tracing::warn!(name, client = %self.peer, principal, cause, detail, "{outcome}");
        }
    }

    pub(crate) fn may_log(&self) -> bool {
        let repeats = &self.proxy.repeats;
        repeats.is_among_first(MAX_LOG_LINES, ("log", self.name()))
    }
}
