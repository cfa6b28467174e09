//! Connects and logs in to a broker. The main type is [`Upstream`].

use std::time::{Duration, Instant};

use bytes::Bytes;
use gts_gateway_document::{Fault, Located, Secret};
use gts_gateway_kafka_protocol::broker::{Login, Progress, SaltedPassword};
use gts_gateway_kafka_protocol::{Address, Frame};
use gts_gateway_net::ClientTls;
use gts_gateway_net::client::{Client, describe};
use gts_gateway_proxy::{Connector, Stream};
use parking_lot::Mutex;
use serde::Deserialize;
use url::form_urlencoded;

use super::settings::{UpstreamSasl, UpstreamSettings};

/// The time limit for a login, and for a request to a token endpoint within it.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
const TOKEN_TIMEOUT: Duration = Duration::from_secs(5);
/// A session is renewed after this share of its lifetime, and a token after that.
const RENEW_SESSION_AFTER: f64 = 0.7;
const RENEW_TOKEN_AFTER: f64 = 0.5;
/// The lifetime of a token whose endpoint does not state one.
const DEFAULT_TOKEN_SECONDS: u32 = 60;

/// Sends a request of the proxy's own on a connection to a broker.
pub(super) trait Ask: Send {
    /// The response, or why there is none.
    fn ask(&mut self, request: Frame) -> impl Future<Output = Result<Bytes, String>> + Send;
}

/// The proxy's TLS files and its login.
pub(super) struct Upstream {
    connector: Connector,
    sasl: Option<UpstreamSasl>,
    token_endpoint: Option<Client>,
    /// The endpoint's last token, and when to get another.
    token: tokio::sync::Mutex<Option<(String, Instant)>>,
    salted: Mutex<SaltedPassword>,
}

#[derive(Deserialize)]
struct TokenResponse {
    access_token: String,
    /// Some endpoints send the number as a string.
    expires_in: Option<serde_json::Value>,
}

impl Upstream {
    /// Reads the TLS files. It connects to nothing.
    pub(super) fn load(settings: &Located<UpstreamSettings>) -> Result<Self, Fault> {
        let endpoint = |sasl: &UpstreamSasl| {
            let url = url::Url::parse(sasl.token_url.as_ref()?).ok();
            let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
            let tls = ClientTls {
                ca: sasl.token_ca.clone(),
                ..ClientTls::default()
            };
            let invalid =
                || Fault::error("`token_url` is no http:// or https:// URL").at(&settings.span);
            Some(
                url.ok_or_else(invalid)
                    .and_then(|url| Client::new(url, tls, TOKEN_TIMEOUT)),
            )
        };
        Ok(Self {
            connector: Connector::load(settings.tls.as_ref())?,
            token_endpoint: settings.sasl.as_ref().and_then(endpoint).transpose()?,
            sasl: settings.sasl.clone(),
            token: Default::default(),
            salted: Mutex::default(),
        })
    }

    pub(super) fn has_login(&self) -> bool {
        self.sasl.is_some()
    }

    pub(super) async fn connect(&self, Address { host, port }: &Address) -> Result<Stream, String> {
        let connected = self.connector.connect(host, *port).await;
        connected.map_err(|error| format!("cannot connect to {host}:{port}: {error}"))
    }

    /// Logs in, for the first time or again. It gives the time by which to do so once more.
    pub(super) async fn log_in(&self, link: &mut impl Ask) -> Result<Option<Instant>, String> {
        let Some(sasl) = &self.sasl else {
            return Ok(None);
        };
        let exchange = async {
            let (secret, started) = (self.secret(sasl).await?, Instant::now());
            let user = sasl.username.as_deref().unwrap_or_default();
            let nonce = uuid::Uuid::new_v4().simple().to_string();
            let (mut login, mut request) =
                Login::start(sasl.mechanism.into(), user, &secret, &nonce);
            loop {
                let response = link.ask(request).await?;
                let progress = login.answered(&response, &mut self.salted.lock())?;
                match progress {
                    Progress::Ask(next) => request = next,
                    Progress::Accepted(lifetime) => {
                        let renew =
                            |it: Duration| started.checked_add(it.mul_f64(RENEW_SESSION_AFTER));
                        return Ok(lifetime.and_then(renew));
                    }
                }
            }
        };
        let result = tokio::time::timeout(LOGIN_TIMEOUT, exchange).await;
        let result = result.unwrap_or_else(|_| Err("no answer in time".to_owned()));
        result.map_err(|cause: String| format!("cannot log in to the broker: {cause}"))
    }

    /// The password or the token, as it is now.
    async fn secret(&self, sasl: &UpstreamSasl) -> Result<String, String> {
        let secret = sasl.token.as_ref().or(sasl.password.as_ref());
        let secret = secret.map(current).unwrap_or_default();
        let Some(endpoint) = &self.token_endpoint else {
            return Ok(secret);
        };
        let mut cached = self.token.lock().await;
        if let Some((token, _)) = cached.as_ref().filter(|(_, due)| Instant::now() < *due) {
            return Ok(token.clone());
        }
        let fetched = fetch_token(endpoint, sasl, &secret).await;
        let fetched =
            fetched.map_err(|cause| format!("{} gave no token: {cause}", endpoint.origin()))?;
        Ok(cached.insert(fetched).0.clone())
    }
}

/// A secret's file may have been replaced since the start.
fn current(secret: &Secret) -> String {
    match secret.file().map(std::fs::read_to_string) {
        Some(Ok(text)) => text.trim_end_matches('\n').to_owned(),
        _ => secret.expose().to_owned(),
    }
}

/// The client credentials grant of RFC 6749.
async fn fetch_token(
    endpoint: &Client,
    sasl: &UpstreamSasl,
    secret: &str,
) -> Result<(String, Instant), String> {
    let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    let scope = sasl
        .scope
        .as_deref()
        .map(|it| format!("&scope={}", encode(it)));
    let request = (endpoint.request(http::Method::POST))
        .basic_auth(
            encode(sasl.username.as_deref().unwrap_or_default()),
            Some(encode(secret)),
        )
        .header(
            http::header::CONTENT_TYPE,
            "application/x-www-form-urlencoded",
        )
        .body(format!(
            "grant_type=client_credentials{}",
            scope.unwrap_or_default()
        ));
    let response = request.send().await.map_err(describe)?;
    if !response.status().is_success() {
        return Err(format!("it answered {}", response.status()));
    }
    let answer = response.json::<TokenResponse>().await;
    let answer = answer.map_err(|_| "its answer has no `access_token`")?;
    let stated = answer.expires_in.map(|it| it.to_string());
    let seconds = stated.and_then(|it| it.trim_matches('"').parse().ok());
    let lifetime = Duration::from_secs(seconds.unwrap_or(DEFAULT_TOKEN_SECONDS).into());
    Ok((
        answer.access_token,
        Instant::now() + lifetime.mul_f64(RENEW_TOKEN_AFTER),
    ))
}
