//! Calls the xRegistry API of a running gateway. Main type: [`RegistryClient`].

use std::time::Duration;

use bytes::Bytes;
use gts_gateway_net::client::{Client, describe};
use http::{Method, StatusCode, header};
use serde_json::Value;

use super::connection::TOKEN_VARIABLE;
use super::{Connection, Target};
use crate::cli::{Failure, Global, block_on};

const TIMEOUT: Duration = Duration::from_secs(300);

pub(super) struct RegistryClient(Target);

/// A successful response.
pub(super) struct Reply {
    pub(super) body: Bytes,
    pub(super) warnings: Vec<String>,
}

impl RegistryClient {
    pub(super) fn new(connection: Connection, global: &Global) -> Result<Self, Failure> {
        let mut target = connection.resolve(global)?;
        let is_bare = target.url.path() == "/";
        if is_bare || matches!(target.url.path(), "/gts" | "/gts/") {
            target.url.set_path("/xregistry");
        }
        let mut client = Self(target);
        // A gateway has its registry at /xregistry. Another server may have it at the root.
        if is_bare && client.has("")? == Ok(false) {
            client.0.url.set_path("/");
        }
        Ok(client)
    }

    /// Whether the server has `path`, or its reason not to say.
    pub(super) fn has(&self, path: &str) -> Result<Result<bool, String>, Failure> {
        let reply = self.send(Method::GET, path, &[], None)?;
        Ok(reply.transpose().map(|reply| reply.is_some()))
    }

    /// Sends a request below the root. The inner error is the server's reason to refuse it.
    pub(super) fn call(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<String>,
    ) -> Result<Result<Reply, String>, Failure> {
        let root = &self.0.url;
        self.send(method, path, query, body)?.ok_or_else(|| {
            let origin = root.origin().ascii_serialization();
            format!("{origin}{} is not the root of an xRegistry", root.path()).into()
        })
    }

    /// `None` if the server does not have `path`.
    fn send(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<String>,
    ) -> Result<Option<Result<Reply, String>>, Failure> {
        let Target {
            url: root,
            token,
            tls,
        } = &self.0;
        let mut url = root.clone();
        url.set_path(&format!("{}/{path}", root.path().trim_end_matches('/')));
        url.query_pairs_mut().extend_pairs(query);
        let client = Client::new(url, tls.clone(), TIMEOUT)?;
        let mut request = client.request(method);
        if let Some(token) = token {
            request = request.bearer_auth(token);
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
            return Ok(Some(Ok(Reply {
                body,
                warnings: warnings.map(unquote).collect(),
            })));
        }
        let reason = reason(status, &body);
        match status {
            StatusCode::UNAUTHORIZED => Ok(Some(Err(format!(
                "{reason} (set ${TOKEN_VARIABLE}, or pass --token)"
            )))),
            StatusCode::NOT_FOUND => Ok(None),
            status if status.is_client_error() => Ok(Some(Err(reason))),
            _ => Err(format!("the registry at {} failed: {reason}", client.origin()).into()),
        }
    }
}

/// The text of a `Warning` header.
fn unquote(value: &str) -> String {
    let quoted = value
        .split_once('"')
        .and_then(|(_, rest)| rest.strip_suffix('"'))
        .unwrap_or(value);
    gts_gateway_net::unescape(quoted)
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
        gts_gateway_id::excerpt(&parts.join(": "), 20_000)
    }
}
