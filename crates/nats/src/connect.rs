//! Opens one connection to a NATS cluster. The main type is [`Connector`].

use std::io;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::{Buf, BytesMut};
use gts_gateway_document::Secret;
use gts_gateway_nats_client::{CLIENT_NAME, ServerConfig};
use gts_gateway_nats_protocol::frame::{self, Frame};
use gts_gateway_nats_protocol::greeting::Connect;
use gts_gateway_net::client::explain_tls;
use gts_gateway_proxy::Stream;
use nkeys::KeyPair;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const TIMEOUT: Duration = Duration::from_secs(5);

/// A connection whose handshake has succeeded.
pub(super) struct Connection {
    pub(super) socket: Stream,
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
    pub(super) nonce: String,
    connect_urls: Vec<String>,
    /// The other fields.
    #[serde(flatten)]
    pub(super) rest: Map<String, Value>,
}

/// Connects to the configured servers, or to the cluster members that they advertise.
#[derive(Clone)]
pub(super) struct Connector {
    config: ServerConfig,
    /// The seed of the key by which the server knows a proxy.
    pub(super) proxy_key: Option<Secret>,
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
            proxy_key: None,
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
        self.reach(true).await
    }

    /// The same, but unless it `logs_in`, the server still awaits `CONNECT`.
    pub(super) async fn reach(&mut self, logs_in: bool) -> Result<Connection, String> {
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
            let attempt = tokio::time::timeout(TIMEOUT, self.open(&address, &host, logs_in)).await;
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

    async fn open(&mut self, address: &str, host: &str, logs_in: bool) -> io::Result<Connection> {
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

        if logs_in {
            let options = Connect {
                name: Some(CLIENT_NAME.to_owned()),
                lang: Some("rust".to_owned()),
                version: Some(env!("CARGO_PKG_VERSION").to_owned()),
                protocol: 1,
                verbose: Some(false),
                headers: true,
                no_responders: true,
                ..Connect::default()
            };
            let options = self.with_credentials(options, &connection.info)?;
            connection.log_in(&options).await?;
        }
        Ok(connection)
    }

    /// These options with the configured credentials.
    pub(super) fn with_credentials(
        &self,
        options: Connect,
        info: &ServerInfo,
    ) -> io::Result<Connect> {
        let auth = self.config.credentials(info.nonce.as_bytes());
        let auth = auth.map_err(io::Error::other)?;
        Ok(Connect {
            user: auth.username,
            pass: auth.password,
            auth_token: auth.token,
            jwt: auth.jwt,
            nkey: auth.nkey,
            sig: auth.signature.map(|it| URL_SAFE_NO_PAD.encode(it)),
            ..self.signed(options, info)?
        })
    }

    /// These options with the signature of a proxy that the server trusts, if there is a key for it.
    pub(super) fn signed(&self, options: Connect, info: &ServerInfo) -> io::Result<Connect> {
        let sign = |seed: &Secret| KeyPair::from_seed(seed.expose())?.sign(info.nonce.as_bytes());
        let signature = self.proxy_key.as_ref().map(sign).transpose();
        Ok(Connect {
            proxy_sig: signature
                .map_err(io::Error::other)?
                .map(|it| URL_SAFE_NO_PAD.encode(it)),
            ..options
        })
    }

    async fn start_tls(&self, socket: Stream, host: &str) -> io::Result<Stream> {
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
    /// Sends `CONNECT`, and waits until the server has accepted it.
    pub(super) async fn log_in(&mut self, options: &Connect) -> io::Result<()> {
        self.ping_after(&options.line()).await
    }

    /// Sends these bytes, and waits until the server has read them.
    pub(super) async fn ping_after(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.send(&[bytes, b"PING\r\n"].concat()).await?;
        self.read_until(|frame| matches!(frame, Frame::Pong)).await
    }

    pub(super) async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.socket.write_all(bytes).await?;
        self.socket.flush().await
    }

    /// An `-ERR` is an error of the kind `PermissionDenied`, with the server's text.
    pub(super) async fn read_until(
        &mut self,
        mut is_expected: impl FnMut(&Frame<'_>) -> bool,
    ) -> io::Result<()> {
        loop {
            while let Some((frame, length)) =
                frame::parse(&self.buffer).map_err(io::Error::other)?
            {
                match frame {
                    Frame::Info(json) => self.info = serde_json::from_slice(json)?,
                    Frame::Error(text) => {
                        let text = String::from_utf8_lossy(text);
                        return Err(io::Error::new(io::ErrorKind::PermissionDenied, text));
                    }
                    _ => {}
                }
                let done = is_expected(&frame);
                let is_ping = frame == Frame::Ping;
                self.buffer.advance(length);
                if is_ping {
                    self.send(b"PONG\r\n").await?;
                }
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
