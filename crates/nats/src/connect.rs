//! Opens one connection to a NATS cluster. The main type is [`Connector`].

use std::io;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::{Buf, BytesMut};
use gts_gateway_nats_client::{CLIENT_NAME, ServerConfig};
use gts_gateway_nats_protocol::frame::{self, Frame};
use gts_gateway_net::client::explain_tls;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const TIMEOUT: Duration = Duration::from_secs(5);

/// TCP, with or without TLS.
pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// A connection whose handshake has succeeded.
pub(super) struct Connection {
    pub(super) socket: Box<dyn Socket>,
    /// Bytes that were read but not parsed yet.
    pub(super) buffer: BytesMut,
    pub(super) info: ServerInfo,
}

/// The server's `INFO` message.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct ServerInfo {
    pub(super) max_payload: usize,
    tls_required: bool,
    tls_available: bool,
    nonce: String,
    connect_urls: Vec<String>,
}

/// Connects to the configured servers, or to the cluster members that they advertise.
pub(super) struct Connector {
    config: ServerConfig,
    discovered: Vec<String>,
    /// The configured host that last answered. A server known only by its address must hold a
    /// certificate for this name.
    host: String,
    /// Set once a server has asked for TLS, so that credentials are never sent in plain text later.
    secure: bool,
}

impl Connector {
    pub(super) fn new(config: ServerConfig) -> Self {
        Self {
            secure: config.requires_tls(),
            config,
            discovered: Vec::new(),
            host: String::new(),
        }
    }

    /// Records the cluster members that a server advertises.
    pub(super) fn record_members(&mut self, info: &ServerInfo) {
        if !info.connect_urls.is_empty() {
            self.discovered.clone_from(&info.connect_urls);
        }
    }

    /// Tries each server once, the configured ones first.
    pub(super) async fn connect(&mut self) -> Result<Connection, String> {
        let configured = self.config.url.servers().iter().map(|url| {
            let host = url.host_str().unwrap_or_default();
            (
                format!("{host}:{}", url.port().unwrap_or_default()),
                host.trim_matches(['[', ']']).to_owned(),
            )
        });
        let mut servers: Vec<_> = configured.collect();
        fastrand::shuffle(&mut servers);
        servers.extend(
            self.discovered
                .iter()
                .map(|address| (address.clone(), self.host.clone())),
        );

        let mut first_error = None;
        for (address, host) in servers {
            let attempt = tokio::time::timeout(TIMEOUT, self.open(&address, &host)).await;
            match attempt.unwrap_or_else(|_| Err(io::Error::other("it does not answer"))) {
                Ok(connection) => {
                    self.record_members(&connection.info);
                    self.host = host;
                    return Ok(connection);
                }
                Err(error) => first_error
                    .get_or_insert(format!("cannot connect to NATS at {address}: {error}")),
            };
        }
        Err(first_error.unwrap_or_default())
    }

    async fn open(&mut self, address: &str, host: &str) -> io::Result<Connection> {
        let tcp = TcpStream::connect(address).await?;
        tcp.set_nodelay(true)?;
        let tls_first = self.config.tls.handshake_first;
        let socket = if tls_first {
            self.start_tls(Box::new(tcp), host).await?
        } else {
            Box::new(tcp)
        };
        let mut connection = Connection {
            socket,
            buffer: BytesMut::new(),
            info: ServerInfo::default(),
        };
        connection
            .read_until(|frame| matches!(frame, Frame::Info(_)))
            .await?;

        let ServerInfo {
            tls_required,
            tls_available,
            ..
        } = connection.info;
        if (self.secure || tls_required) && !tls_first {
            if !tls_required && !tls_available {
                return Err(io::Error::other(
                    "TLS is required, and the server does not offer it",
                ));
            }
            connection.buffer.clear();
            connection.socket = self.start_tls(connection.socket, host).await?;
            self.secure = true;
        }

        let auth = self
            .config
            .credentials(connection.info.nonce.as_bytes())
            .map_err(io::Error::other)?;
        let options = json!({
            "name": CLIENT_NAME, "lang": "rust", "version": env!("CARGO_PKG_VERSION"), "protocol": 1,
            "verbose": false, "pedantic": false, "headers": true, "no_responders": true,
            "tls_required": self.secure, "user": auth.username, "pass": auth.password,
            "auth_token": auth.token, "jwt": auth.jwt, "nkey": auth.nkey,
            "sig": auth.signature.map(|signature| URL_SAFE_NO_PAD.encode(signature)),
        });
        connection
            .socket
            .write_all(format!("CONNECT {options}\r\nPING\r\n").as_bytes())
            .await?;
        connection.socket.flush().await?;
        connection
            .read_until(|frame| matches!(frame, Frame::Pong))
            .await?;
        Ok(connection)
    }

    async fn start_tls(&self, socket: Box<dyn Socket>, host: &str) -> io::Result<Box<dyn Socket>> {
        let tls = self.config.tls_config().map_err(io::Error::other)?;
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        Ok(Box::new(
            TlsConnector::from(Arc::new(tls))
                .connect(name, socket)
                .await
                .map_err(|error| io::Error::other(explain_tls(error.to_string())))?,
        ))
    }
}

impl Connection {
    async fn read_until(&mut self, is_expected: impl Fn(&Frame<'_>) -> bool) -> io::Result<()> {
        loop {
            while let Some((frame, length)) =
                frame::parse(&self.buffer).map_err(io::Error::other)?
            {
                match frame {
                    Frame::Info(json) => self.info = serde_json::from_slice(json)?,
                    Frame::Error(text) => {
                        return Err(io::Error::other(String::from_utf8_lossy(text)));
                    }
                    _ => {}
                }
                let done = is_expected(&frame);
                self.buffer.advance(length);
                if done {
                    return Ok(());
                }
            }
            if self.socket.read_buf(&mut self.buffer).await? == 0 {
                return Err(io::Error::other("the server closed the connection"));
            }
        }
    }
}
