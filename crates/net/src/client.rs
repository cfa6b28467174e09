//! The client for outgoing HTTP requests: [`Client`].

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use gts_gateway_document::Fault;
use http::Method;
use parking_lot::Mutex;
use reqwest::RequestBuilder;
use reqwest::redirect::Policy;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};
use url::Url;

use crate::{ClientTls, pem};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Shorter than the 5 s idle timeout of common servers, so that no request races a close.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(4);
/// The minimum time between two polls of the certificate files.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A client for one URL. It follows no redirect and uses no proxy, so that an event or a credential
/// goes only where the configuration says. It picks up renewed certificate files by itself.
pub struct Client {
    url: Url,
    tls: ClientTls,
    timeout: Duration,
    current: Mutex<CachedClient>,
}

struct CachedClient {
    client: reqwest::Client,
    modified: [Option<SystemTime>; 3],
    polled_at: Instant,
}

impl Client {
    /// Creates a client and loads its TLS files. `timeout` applies to each request.
    pub fn new(url: Url, tls: ClientTls, timeout: Duration) -> Result<Self, Fault> {
        let modified = modified(&tls);
        let cached = CachedClient {
            client: build(&url, &tls, timeout)?,
            modified,
            polled_at: Instant::now(),
        };
        Ok(Self {
            url,
            tls,
            timeout,
            current: Mutex::new(cached),
        })
    }

    /// Starts a request to the client's URL, after reloading TLS files that changed.
    pub fn request(&self, method: Method) -> RequestBuilder {
        let mut current = self.current.lock();
        if current.polled_at.elapsed() >= POLL_INTERVAL {
            current.polled_at = Instant::now();
            let modified = modified(&self.tls);
            if std::mem::replace(&mut current.modified, modified) != modified {
                match build(&self.url, &self.tls, self.timeout) {
                    Ok(client) => current.client = client,
                    Err(fault) => tracing::warn!(%fault, "keeping the last good certificates"),
                }
            }
        }
        current.client.request(method, self.url.clone())
    }

    /// The scheme, host and port: the part of the URL that is safe to log.
    pub fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }
}

pub(crate) fn modified(tls: &ClientTls) -> [Option<SystemTime>; 3] {
    [&tls.ca, &tls.cert, &tls.key].map(|file| file.as_ref()?.metadata().ok()?.modified().ok())
}

/// Reads a client's TLS files. The system's roots are read only if TLS `is_used`.
pub(crate) fn tls_config(tls: &ClientTls, is_used: bool) -> Result<ClientConfig, Fault> {
    let roots = match &tls.ca {
        Some(ca) => pem::roots(ca)?,
        None if is_used => system_roots(),
        None => RootCertStore::empty(),
    };
    let builder = ClientConfig::builder_with_provider(pem::provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| Fault::error(format!("cannot set up TLS: {error}")))?
        .with_root_certificates(roots);
    Ok(match (&tls.cert, &tls.key) {
        (Some(cert), Some(key)) => {
            let key = SingleCertAndKey::from(pem::certified_key(cert, key)?);
            builder.with_client_cert_resolver(Arc::new(key))
        }
        _ => builder.with_no_client_auth(),
    })
}

fn build(url: &Url, tls: &ClientTls, timeout: Duration) -> Result<reqwest::Client, Fault> {
    let unusable =
        |error: &dyn Error| Fault::error(format!("cannot set up an HTTP client: {error}"));
    let config = tls_config(tls, url.scheme() == "https")?;
    reqwest::Client::builder()
        .tls_backend_preconfigured(config)
        .redirect(Policy::none())
        .no_proxy()
        .user_agent(concat!("gts-gateway/", env!("CARGO_PKG_VERSION")))
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(POOL_IDLE_TIMEOUT)
        .timeout(timeout)
        .build()
        .map_err(|error| unusable(&error))
}

/// Why a request failed, without its URL, which may hold a secret.
pub fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer in time".to_owned();
    }
    let error = error.without_url();
    let mut cause: &dyn Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    explain_tls(cause.to_string())
}

/// Says what to do about a TLS error whose own text does not.
pub fn explain_tls(error: String) -> String {
    if !error.contains("CaUsedAsEndEntity") {
        return error;
    }
    "the server's certificate is marked as an authority's; sign one for the server with it, or make it with `-addext basicConstraints=critical,CA:FALSE`".to_owned()
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}
