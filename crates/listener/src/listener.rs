//! Serves a [`Handler`] over HTTP/1.1, with or without TLS: [`Listener`]. A connection carries one
//! request at a time in a small buffer, so the limit on connections also bounds memory.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use axum::response::IntoResponse;
use gts_gateway_identity::PeerChain;
use http::{Request, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::connections::{Activity, Connections, Slot};
use crate::handler::Handler;
use crate::tls::Acceptor;

/// Bounds a request's head, and how much of its body is read ahead.
const BUFFER_BYTES: usize = 32 << 10;
const BACKLOG: u32 = 4096;
/// How long active requests may take after shutdown starts.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(15);
/// The idle timeout during shutdown, for a client that has sent part of a request's head.
const DRAIN_IDLE_TIMEOUT: Duration = Duration::from_secs(1);
const LINGER_TIMEOUT: Duration = Duration::from_secs(10);
const LINGER_IDLE_TIMEOUT: Duration = Duration::from_secs(1);
const ACCEPT_BACKOFF: Duration = Duration::from_millis(20);

/// The limits on a listener's connections.
#[derive(Clone, Copy)]
pub(crate) struct ConnectionLimits {
    pub max_connections: usize,
    pub idle_timeout: Duration,
    /// Finishes a request whose client has closed its sending side. Leave it off for streaming
    /// responses, because a disconnect would then be noticed only at the next write.
    pub(crate) half_close: bool,
}

/// A bound socket that does not serve yet.
pub(crate) struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<Arc<Acceptor>>,
    limits: ConnectionLimits,
}

/// The state of one connection.
struct Connection {
    handler: Arc<dyn Handler>,
    tls: Option<Arc<Acceptor>>,
    stop: CancellationToken,
    limits: ConnectionLimits,
    activity: Arc<Activity>,
}

/// The address to bind for `HOST:PORT`. IPv4 goes first.
pub async fn resolve(listen: &str) -> io::Result<SocketAddr> {
    let found = tokio::net::lookup_host(listen).await?;
    Ok((found.min_by_key(SocketAddr::is_ipv6)).ok_or(io::ErrorKind::AddrNotAvailable)?)
}

/// Binds a socket that a restarted process can bind again at once.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Listener {
    pub(crate) async fn bind(
        listen: &str,
        tls: Option<Arc<Acceptor>>,
        limits: ConnectionLimits,
    ) -> io::Result<Self> {
        let socket = self::listen(resolve(listen).await?)?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            tls,
            limits,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop`, then refuses new connections and finishes the active requests.
    pub(crate) async fn serve(self, handler: Arc<dyn Handler>, stop: CancellationToken) {
        let connections = Connections::new(cap_by_file_limit(self.limits.max_connections));
        let mut tasks = JoinSet::new();
        while let Some(accepted) = stop.run_until_cancelled(self.socket.accept()).await {
            let stream = match accepted {
                Ok((stream, _)) => stream,
                Err(error) => {
                    tracing::debug!(%error, "cannot accept a connection");
                    if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) {
                        connections.evict(Instant::now());
                    }
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                    continue;
                }
            };
            let Some(slot) = connections.acquire(Instant::now()) else {
                continue;
            };
            // Use a child token, because each poll of a token takes its lock.
            let connection = Connection {
                handler: Arc::clone(&handler),
                tls: self.tls.clone(),
                stop: stop.child_token(),
                limits: self.limits,
                activity: Arc::clone(&slot.activity),
            };
            while tasks.try_join_next().is_some() {}
            tasks.spawn(connection.run(stream, slot));
        }
        drop(self.socket);
        let finished = async { while tasks.join_next().await.is_some() {} };
        if timeout(DRAIN_TIMEOUT, finished).await.is_err() {
            tracing::warn!(
                connections = tasks.len(),
                "closing connections that did not finish"
            );
            tasks.shutdown().await;
        }
    }
}

impl Connection {
    async fn run(self, stream: TcpStream, slot: Slot) {
        let serve = async {
            // Allocate no buffers until the client sends something.
            if let Some(Ok(())) = self.stop.run_until_cancelled(stream.readable()).await {
                Box::pin(self.serve(stream)).await;
            }
        };
        tokio::select! {
            biased;
            () = serve => {}
            () = slot.activity.expired(self.limits.idle_timeout) => {}
        }
    }

    async fn serve(&self, mut stream: TcpStream) {
        // A failure here only adds latency.
        let _ = stream.set_nodelay(true);
        let refused = match &self.tls {
            None => self.serve_requests(&mut stream, None).await,
            Some(tls) => {
                let handshake = tls.current().accept(&mut stream);
                match self.stop.run_until_cancelled(handshake).await {
                    Some(Ok(secured)) => {
                        let chain = secured.get_ref().1.peer_certificates();
                        let chain = chain.map(|chain| PeerChain(chain.into()));
                        self.serve_requests(secured, chain).await
                    }
                    Some(Err(error)) => {
                        tracing::debug!(%error, "a TLS handshake failed");
                        false
                    }
                    None => false,
                }
            }
        };
        if refused {
            let _ = timeout(LINGER_TIMEOUT, linger(&mut stream)).await;
        }
    }

    /// Serves requests until the connection ends. Returns whether the last one was refused.
    async fn serve_requests(
        &self,
        io: impl AsyncRead + AsyncWrite + Unpin,
        chain: Option<PeerChain>,
    ) -> bool {
        let refused = AtomicBool::new(false);
        let service = service_fn(|mut request: Request<Incoming>| {
            let busy = self.activity.begin();
            if let Some(chain) = &chain {
                request.extensions_mut().insert(chain.clone());
            }
            // hyper applies its limit only to a head that is still incomplete after a read.
            let sizes = request
                .headers()
                .iter()
                .map(|(name, value)| name.as_str().len() + value.len());
            let fits = sizes.sum::<usize>() <= BUFFER_BYTES;
            let (response, refused) = (fits.then(|| self.handler.handle(request)), &refused);
            async move {
                let response = match response {
                    Some(response) => response.await,
                    None => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE.into_response(),
                };
                refused.store(!response.status().is_success(), Relaxed);
                // The body owns the guard, so a streaming response does not count as idle.
                Ok::<_, Infallible>(response.map(|body| {
                    body.map_err(move |error| {
                        let _held = &busy;
                        error
                    })
                }))
            }
        });
        let mut served = pin!(
            http1::Builder::new()
                .header_read_timeout(None)
                .half_close(self.limits.half_close)
                // Copying a short response costs less than a vectored write.
                .writev(false)
                .max_buf_size(BUFFER_BYTES)
                .serve_connection(TokioIo::new(io), service)
        );
        let result = match self.stop.run_until_cancelled(served.as_mut()).await {
            Some(result) => result,
            None => {
                served.as_mut().graceful_shutdown();
                tokio::select! {
                    biased;
                    result = served => result,
                    () = self.activity.expired(DRAIN_IDLE_TIMEOUT) => return false,
                }
            }
        };
        result.is_err_and(|error| error.is_parse()) || refused.load(Relaxed)
    }
}

/// Discards what a refused client is still sending. Closing with unread bytes resets the
/// connection, so a client that writes everything before it reads would never see the response.
async fn linger(stream: &mut TcpStream) {
    let _ = stream.shutdown().await;
    let mut discarded = vec![0; BUFFER_BYTES];
    while let Ok(Ok(1..)) = timeout(LINGER_IDLE_TIMEOUT, stream.read(&mut discarded)).await {}
}

/// Raises the open-file limit as far as allowed, and caps `connections` at half of it. The other
/// half is left for brokers and sinks.
pub fn cap_by_file_limit(connections: usize) -> usize {
    let files = rlimit::increase_nofile_limit(u64::MAX).ok();
    let half = files.and_then(|files| usize::try_from(files / 2).ok());
    half.map_or(connections, |half| connections.min(half))
}
