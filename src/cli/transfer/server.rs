//! The registry at the other end. The main type is [`Server`].

use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use http::{Method, StatusCode, header};
use serde_json::Value;
use url::Url;

use crate::cli::{Failure, Global, block_on};
use crate::config::http::ClientTls;
use crate::transport::http::client::{Client, describe};

const TOKEN_VARIABLE: &str = "GTS_TOKEN";
const TIMEOUT: Duration = Duration::from_secs(300);

/// How to reach the registry.
#[derive(Debug, clap::Args)]
pub(super) struct Connection {
    /// The gateway's admin listener, or the root of any xRegistry [default: `admin.listen` of the configuration]
    #[arg(long, value_name = "URL")]
    url: Option<Url>,
    /// A bearer token. Other users can see a command line, so prefer $GTS_TOKEN
    #[arg(long)]
    token: Option<String>,
    /// A PEM file with the roots to trust, instead of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A PEM file with a client certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// A PEM file with that certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

pub(super) struct Server {
    root: Url,
    token: Option<String>,
    tls: ClientTls,
}

/// An answer that says yes.
pub(super) struct Reply {
    pub(super) body: Bytes,
    pub(super) warnings: Vec<String>,
}

impl Server {
    pub(super) fn new(connection: Connection, global: &Global) -> Result<Self, Failure> {
        let mut root = match connection.url {
            Some(url) => url,
            None => configured_url(global)?,
        };
        if !matches!(root.scheme(), "http" | "https") {
            return Err("--url must start with http:// or https://".into());
        }
        if matches!(root.path(), "/" | "/gts" | "/gts/") {
            root.set_path("/xregistry");
        }
        let token = connection
            .token
            .or_else(|| std::env::var(TOKEN_VARIABLE).ok())
            .filter(|token| !token.is_empty());
        let [ca, cert, key] =
            [connection.ca, connection.cert, connection.key].map(|path| path.map(Into::into));
        Ok(Self {
            root,
            token,
            tls: ClientTls { ca, cert, key },
        })
    }

    /// Sends a request below the root. The inner error is the server's reason to refuse it.
    pub(super) fn call(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<String>,
    ) -> Result<Result<Reply, String>, Failure> {
        let mut url = self.root.clone();
        url.set_path(&format!(
            "{}/{path}",
            self.root.path().trim_end_matches('/')
        ));
        url.query_pairs_mut().extend_pairs(query);
        let client = Client::new(url, self.tls.clone(), TIMEOUT)?;
        let mut request = client.request(method);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.trim());
        }
        if let Some(body) = body {
            request = request
                .header(header::CONTENT_TYPE, "application/json")
                .body(body);
        }
        let exchange = async {
            let response = request.send().await?;
            let (status, headers) = (response.status(), response.headers().clone());
            Ok::<_, reqwest::Error>((status, headers, response.bytes().await?))
        };
        let unreachable = |error| {
            format!(
                "cannot reach the registry at {}: {}",
                client.origin(),
                describe(error)
            )
        };
        let (status, headers, body) = block_on(async { Ok(exchange.await.map_err(unreachable)?) })?;
        if status.is_success() {
            let warnings = headers
                .get_all(header::WARNING)
                .iter()
                .filter_map(|value| value.to_str().ok());
            return Ok(Ok(Reply {
                body,
                warnings: warnings.map(unquote).collect(),
            }));
        }
        let reason = reason(status, &body);
        match status {
            StatusCode::UNAUTHORIZED => Ok(Err(format!(
                "{reason} (set ${TOKEN_VARIABLE}, or pass --token)"
            ))),
            StatusCode::NOT_FOUND => Err(format!(
                "{}{} is not the root of an xRegistry",
                client.origin(),
                self.root.path()
            )
            .into()),
            status if status.is_client_error() => Ok(Err(reason)),
            _ => Err(format!("the registry at {} failed: {reason}", client.origin()).into()),
        }
    }
}

fn configured_url(global: &Global) -> Result<Url, Failure> {
    let admin = global.config()?.admin;
    let scheme = if admin.tls.is_some() { "https" } else { "http" };
    let address = admin
        .listen
        .replace("0.0.0.0:", "127.0.0.1:")
        .replace("[::]:", "[::1]:");
    Ok(Url::parse(&format!("{scheme}://{address}"))
        .map_err(|error| format!("`admin.listen` gives no URL: {error}"))?)
}

/// The text of a `Warning` header.
fn unquote(value: &str) -> String {
    let quoted = value
        .split_once('"')
        .and_then(|(_, rest)| rest.strip_suffix('"'))
        .unwrap_or(value);
    let mut chars = quoted.chars();
    std::iter::from_fn(|| {
        chars
            .next()
            .and_then(|c| if c == '\\' { chars.next() } else { Some(c) })
    })
    .collect()
}

fn reason(status: StatusCode, body: &[u8]) -> String {
    let problem: Value = serde_json::from_slice(body).unwrap_or_default();
    let parts: Vec<&str> = ["title", "detail"]
        .iter()
        .filter_map(|name| problem.get(name)?.as_str())
        .collect();
    if parts.is_empty() {
        status.to_string()
    } else {
        crate::id::excerpt(&parts.join(": "), 20_000)
    }
}
