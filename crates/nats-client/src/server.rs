//! Builds the credentials and TLS settings for a NATS connection.
//! The main type is [`ServerConfig`].

use std::path::Path;
use std::sync::Arc;

use async_nats::{Auth, AuthError, Client, ConnectOptions};
use gts_gateway_files::read_text;
use gts_gateway_net::pem;
use nkeys::KeyPair;
use percent_encoding::percent_decode_str;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};

use crate::{NatsAuth, NatsTls, NatsUrl, Violations};

/// The name under which the server lists our connections.
pub const CLIENT_NAME: &str = "gts-gateway";

/// The servers, credentials and certificates of one source, sink or store. Files are read at each
/// connection, so that they can be rotated.
#[derive(Clone)]
pub struct ServerConfig {
    /// The configured servers.
    pub url: NatsUrl,
    auth: NatsAuth,
    /// The TLS settings.
    pub tls: NatsTls,
}

/// Connects an `async-nats` client, for work other than moving producers' events. It tries each
/// server once. After the first connection, it reconnects without limit.
pub async fn connect(
    url: &NatsUrl,
    auth: &NatsAuth,
    tls: &NatsTls,
) -> Result<(Client, Violations), String> {
    let config = ServerConfig::new(url, auth, tls);
    let signer = config.clone();
    let mut options = ConnectOptions::with_auth_callback(move |nonce| {
        std::future::ready(signer.credentials(&nonce).map_err(AuthError::new))
    });
    if config.requires_tls() {
        options = options
            .require_tls(true)
            .tls_client_config(config.tls_config()?);
    }
    if tls.handshake_first {
        options = options.tls_first();
    }
    let servers = url.to_string();
    let violations = Violations::default();
    let noted = violations.clone();
    let connected = options
        .event_callback(move |event| {
            noted.note(event);
            std::future::ready(())
        })
        .name(CLIENT_NAME)
        .connect(servers.split(',').collect::<Vec<_>>())
        .await;
    let client = connected.map_err(|error| format!("cannot connect to NATS at {url}: {error}"))?;
    Ok((client, violations))
}

impl ServerConfig {
    /// Copies the connection keys of a source, sink or store.
    pub fn new(url: &NatsUrl, auth: &NatsAuth, tls: &NatsTls) -> Self {
        Self {
            url: url.clone(),
            auth: auth.clone(),
            tls: tls.clone(),
        }
    }

    /// Whether a server that offers no TLS must be refused.
    pub fn requires_tls(&self) -> bool {
        self.tls != NatsTls::default() || self.url.servers().iter().any(|url| url.scheme() == "tls")
    }

    /// The credentials for `CONNECT`. An nkey signs the server's `nonce`.
    pub fn credentials(&self, nonce: &[u8]) -> Result<Auth, String> {
        let NatsAuth {
            credentials,
            nkey,
            token,
            user,
            password,
        } = &self.auth;
        let mut auth = Auth::new();
        auth.token = token.as_ref().map(|token| token.expose().to_owned());
        auth.username = user.clone();
        auth.password = password
            .as_ref()
            .map(|password| password.expose().to_owned());
        if let Some(url) = self
            .url
            .servers()
            .iter()
            .find(|url| !url.username().is_empty())
        {
            let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
            match url.password() {
                Some(password) => {
                    (auth.username, auth.password) =
                        (Some(decode(url.username())), Some(decode(password)))
                }
                None => auth.token = Some(decode(url.username())),
            }
        }
        let key = if let Some(path) = credentials {
            let (jwt, key) = read_credentials(path)?;
            auth.jwt = Some(jwt);
            key
        } else if let Some(seed) = nkey {
            let key = KeyPair::from_seed(seed.expose()).map_err(|_| "`auth.nkey` is not a seed")?;
            auth.nkey = Some(key.public_key());
            key
        } else {
            return Ok(auth);
        };
        auth.signature = Some(
            key.sign(nonce)
                .map_err(|error| format!("cannot sign in: {error}"))?,
        );
        Ok(auth)
    }

    /// Reads the certificate files, and builds the TLS configuration.
    pub fn tls_config(&self) -> Result<ClientConfig, String> {
        let roots = match &self.tls.ca {
            Some(path) => pem::roots(path).map_err(|fault| fault.to_string())?,
            None => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
                roots
            }
        };
        let builder = ClientConfig::builder_with_provider(pem::provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots);
        let (Some(cert), Some(key)) = (&self.tls.cert, &self.tls.key) else {
            return Ok(builder.with_no_client_auth());
        };
        let key = pem::certified_key(cert, key).map_err(|fault| fault.to_string())?;
        Ok(builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))))
    }
}

/// Reads the JWT and the key from a `.creds` file. Each follows a `BEGIN` line.
fn read_credentials(path: &Path) -> Result<(String, KeyPair), String> {
    let text = read_text(path).map_err(|_| format!("cannot read {}", path.display()))?;
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
    let is_begin = |line: &str| line.starts_with("---") && line.contains("BEGIN");
    let mut values = lines()
        .zip(lines().skip(1))
        .filter(|(line, _)| is_begin(line))
        .map(|(_, value)| value);
    let (jwt, key) = (
        values.next(),
        values.next().and_then(|seed| KeyPair::from_seed(seed).ok()),
    );
    jwt.map(str::to_owned)
        .zip(key)
        .ok_or_else(|| format!("{} holds no user JWT and seed", path.display()))
}
