//! A connection with or without TLS. The main types are [`Stream`] and [`Connector`].

use std::io;
use std::time::Duration;

use gts_gateway_document::Fault;
use gts_gateway_net::client::explain_tls;
use gts_gateway_net::{ClientTls, TlsFiles};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// What a [`Stream`] can do.
pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// A connection to a client or a broker.
pub type Stream = Box<dyn Duplex>;

/// Opens connections to brokers.
pub struct Connector(Option<TlsFiles>);

impl Connector {
    /// Reads the TLS files, if TLS is on. It reads them again when they change.
    pub fn load(tls: Option<&ClientTls>) -> Result<Self, Fault> {
        tls.map(TlsFiles::load).transpose().map(Self)
    }

    /// Connects, and verifies that a broker's certificate is for `host`.
    pub async fn connect(&self, host: &str, port: u16) -> io::Result<Stream> {
        let connect = async {
            let stream = TcpStream::connect((host, port)).await?;
            stream.set_nodelay(true)?;
            let Some(tls) = &self.0 else {
                return Ok(Box::new(stream) as Stream);
            };
            let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
            let secured = TlsConnector::from(tls.current())
                .connect(name, stream)
                .await;
            let secured = secured.map_err(|it| io::Error::other(explain_tls(it.to_string())))?;
            Ok(Box::new(secured) as Stream)
        };
        // Boxed, because a handshake's future is large and a connection's is long-lived.
        timeout(CONNECT_TIMEOUT, Box::pin(connect)).await?
    }
}
