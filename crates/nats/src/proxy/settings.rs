//! The keys that only a NATS proxy has. The main type is [`NatsProxy`].

use gts_gateway_document::{Fault, Faults, Located, Secret, Span};
use gts_gateway_listener::verify_listener;
use gts_gateway_nats_client::{NatsAuth, NatsTls, NatsUrl, verify_server};
use gts_gateway_proxy::settings::ProxySettings;
use schemars::JsonSchema;
use serde::Deserialize;

/// Stands between NATS clients and their servers.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsProxy {
    /// The URL of a server, or a list of servers in one cluster.
    pub(super) url: NatsUrl,
    /// How the proxy connects and logs in to the servers.
    #[serde(default)]
    #[schemars(!default)]
    pub(super) upstream: Upstream,
    /// With `tls`, clients start TLS before they get `INFO`.
    #[serde(default)]
    pub(super) handshake_first: bool,
    /// A second listener, for clients that use WebSocket. It shares `tls`.
    pub(super) websocket: Option<WebSocket>,
    /// The prefixes of clients' inboxes, besides those that start with `_INBOX`.
    #[serde(default)]
    pub(super) inboxes: Vec<Located<String>>,
    /// The most subscriptions on one connection.
    #[serde(default = "default_max_subscriptions")]
    pub(super) max_subscriptions: usize,
}

fn default_max_subscriptions() -> usize {
    10_000
}

/// How the proxy connects and logs in to the servers.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Upstream {
    /// The proxy's own login. With `login: broker` it serves only to watch the cluster.
    #[serde(default)]
    pub(super) auth: NatsAuth,
    /// Certificates for TLS.
    #[serde(default)]
    pub(super) tls: NatsTls,
    /// The seed of a key that the servers list under `proxies.trusted`, for `proxy_required`.
    pub(super) proxy_key: Option<Secret>,
}

/// The listener for WebSocket.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WebSocket {
    /// The address that clients connect to.
    pub(super) listen: Located<String>,
    /// The origins of the web pages that may connect, such as `https://app.example.com`.
    #[serde(default)]
    pub(super) origins: Vec<String>,
}

impl NatsProxy {
    /// Reports what would keep the proxy from working.
    pub fn verify(&self, common: &ProxySettings, span: &Span, faults: &mut Faults) {
        let Upstream {
            auth,
            tls,
            proxy_key,
        } = &self.upstream;
        verify_server(&self.url, auth, tls, span, faults);
        let is_seed = |seed: &Secret| nkeys::KeyPair::from_seed(seed.expose()).is_ok();
        let is_own = |url: &url::Url| {
            format!(
                "{}:{}",
                url.host_str().unwrap_or_default(),
                url.port().unwrap_or_default()
            ) == *common.listen
        };
        let mistakes = [
            (
                !proxy_key.as_ref().is_none_or(is_seed),
                "`upstream.proxy_key` is not the seed of an nkey, which starts with `S`",
            ),
            (
                self.handshake_first && common.tls.is_none(),
                "`handshake_first` needs `tls`",
            ),
            (
                self.max_subscriptions == 0,
                "`max_subscriptions` cannot be 0",
            ),
            (
                self.url.servers().iter().any(is_own),
                "`url` is the proxy's own address, and not a server's",
            ),
        ];
        for (_, mistake) in mistakes.into_iter().filter(|(is_made, _)| *is_made) {
            faults.push(Fault::error(mistake).at(span));
        }
        if let Some(WebSocket { listen, .. }) = &self.websocket {
            verify_listener(listen, None, &[], faults);
            if **listen == *common.listen && !listen.ends_with(":0") {
                faults.push(Fault::error("WebSocket needs a port of its own").at(&listen.span));
            }
        }
        for prefix in &self.inboxes {
            let is_token =
                |token: &str| !token.is_empty() && !token.contains(['*', '>', '$', ' ', '\t']);
            if !prefix.split('.').all(is_token) || prefix.split('.').take(2).eq(["_INBOX", "gts"]) {
                let fault = Fault::error(format!("`{}` cannot be the prefix of inboxes", **prefix));
                faults.push(
                    fault
                        .at(&prefix.span)
                        .help("write it as the clients do, with no wildcard and no dot at its end"),
                );
            }
        }
    }
}
