//! The keys that only a Kafka proxy has. The main type is [`KafkaProxy`].

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_document::{Fault, Faults, FilePath, Located, Secret, Span};
use gts_gateway_kafka_protocol::Mechanism;
use gts_gateway_listener::split_address;
use gts_gateway_net::ClientTls;
use gts_gateway_proxy::settings::{ProxySettings, verify_bytes};
use schemars::JsonSchema;
use serde::Deserialize;

use super::upstream::Upstream;
use crate::settings::Brokers;

/// Stands for a broker's node id in `advertise.names`.
pub(super) const NODE_ID: &str = "{id}";

/// Stands between Kafka's clients and its brokers.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KafkaProxy {
    /// The bootstrap brokers, each as `host:port`. Separate several with commas, or give a list.
    pub(super) brokers: Brokers,
    /// How the proxy connects and logs in to the brokers.
    #[serde(default)]
    #[schemars(!default)]
    pub(super) upstream: Located<UpstreamSettings>,
    /// The addresses that clients are given for the brokers. By default each gets a free port.
    #[serde(default)]
    #[schemars(!default)]
    pub(super) advertise: Located<Advertise>,
    /// The largest request, in bytes. A fetch asks the broker for no more.
    #[serde(default = "default_max_request_bytes")]
    pub(super) max_request_bytes: usize,
    /// The most bytes that one compressed batch may inflate to.
    #[serde(default = "default_max_inflated_bytes")]
    pub(super) max_inflated_bytes: usize,
}

fn default_max_request_bytes() -> usize {
    16 << 20
}

fn default_max_inflated_bytes() -> usize {
    32 << 20
}

/// How the proxy connects and logs in to the brokers.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UpstreamSettings {
    /// Turns TLS on. `{}` trusts the system's certificate authorities.
    pub(super) tls: Option<ClientTls>,
    /// The proxy's own login. With `login: broker` it serves only to watch the cluster.
    pub(super) sasl: Option<UpstreamSasl>,
}

/// The proxy's own SASL login.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UpstreamSasl {
    /// The SASL mechanism.
    pub(super) mechanism: UpstreamMechanism,
    /// The user's name, or the client id for `token_url`.
    pub(super) username: Option<String>,
    /// The user's password, or the client secret for `token_url`. A `{file: PATH}` is read at each login.
    pub(super) password: Option<Secret>,
    /// A bearer token. A `{file: PATH}` is read at each login.
    pub(super) token: Option<Secret>,
    /// An OAuth token endpoint, which is asked with the client credentials grant.
    pub(super) token_url: Option<String>,
    /// The scope to ask `token_url` for.
    pub(super) scope: Option<String>,
    /// A PEM file with the roots to trust for `token_url`, instead of the system's.
    pub(super) token_ca: Option<FilePath>,
}

/// A SASL mechanism. Kafka's own upper-case spelling is also accepted.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
pub(super) enum UpstreamMechanism {
    /// Sends the password as it is. Use it only with TLS.
    #[serde(rename = "plain", alias = "PLAIN")]
    Plain,
    /// SCRAM with SHA-256.
    #[serde(rename = "scram-sha-256", alias = "SCRAM-SHA-256")]
    ScramSha256,
    /// SCRAM with SHA-512.
    #[serde(rename = "scram-sha-512", alias = "SCRAM-SHA-512")]
    ScramSha512,
    /// Sends a bearer token. Use it only with TLS.
    #[serde(rename = "oauthbearer", alias = "OAUTHBEARER")]
    OAuthBearer,
}

impl From<UpstreamMechanism> for Mechanism {
    fn from(mechanism: UpstreamMechanism) -> Self {
        match mechanism {
            UpstreamMechanism::Plain => Self::Plain,
            UpstreamMechanism::ScramSha256 => Self::ScramSha256,
            UpstreamMechanism::ScramSha512 => Self::ScramSha512,
            UpstreamMechanism::OAuthBearer => Self::OAuthBearer,
        }
    }
}

/// The addresses that clients are given for the brokers.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(super) struct Advertise {
    /// The host of every broker. By default it is the one that the client connected to.
    pub(super) host: Option<String>,
    /// The port for each broker, by its node id.
    pub(super) ports: BTreeMap<String, u16>,
    /// Gives each broker this port plus its node id.
    pub(super) first_port: Option<u16>,
    /// A host name with `{id}` for the node id. All brokers then share `listen`, and are told apart by SNI.
    pub(super) names: Option<String>,
    /// The port that goes with `names`, if clients do not use that of `listen`.
    pub(super) port: Option<u16>,
}

impl KafkaProxy {
    /// Reports what would keep the proxy from working. It connects to nothing.
    pub fn verify(&self, shared: &ProxySettings, span: &Span, faults: &mut Faults) {
        verify_bytes("max_request_bytes", self.max_request_bytes, span, faults);
        verify_bytes("max_inflated_bytes", self.max_inflated_bytes, span, faults);
        let advertise = self.advertise.fault(shared);
        faults.extend(advertise.map(|it| Fault::error(it).at(&self.advertise.span)));
        match self.upstream.fault() {
            Some(fault) => faults.push(Fault::error(fault).at(&self.upstream.span)),
            None => _ = faults.take(Upstream::load(&self.upstream)),
        }
        if self.brokers.include(&shared.listen) {
            let fault = Fault::error("`brokers` names the proxy's own address, which makes a loop");
            faults.push(fault.at(span));
        }
    }
}

impl UpstreamSettings {
    fn fault(&self) -> Option<&'static str> {
        if (self.tls.as_ref()).is_some_and(|tls| tls.cert.is_some() != tls.key.is_some()) {
            return Some("`tls.cert` and `tls.key` go together");
        }
        let sasl = self.sasl.as_ref()?;
        let user = [sasl.username.is_some(), sasl.password.is_some()];
        let has_options = sasl.scope.is_some() || sasl.token_ca.is_some();
        let is_bearer = sasl.mechanism == UpstreamMechanism::OAuthBearer;
        match (
            is_bearer,
            user,
            sasl.token.is_some(),
            sasl.token_url.is_some(),
        ) {
            (true, [true, true], false, true) => None,
            _ if has_options => {
                Some("`scope` and `token_ca` go with `token_url`, `username` and `password`")
            }
            (false, [true, true], false, false) | (true, [false, false], true, false) => None,
            (false, ..) => Some("this mechanism takes `username` and `password`, and no token"),
            (true, ..) => Some(
                "`oauthbearer` takes either `token`, or `token_url` with `username` and `password`",
            ),
        }
    }
}

impl Advertise {
    /// The fixed ports by node id.
    pub(super) fn fixed_ports(&self) -> impl Iterator<Item = (i32, u16)> {
        let ports = self.ports.iter();
        ports.filter_map(|(id, port)| Some((id.parse().ok().filter(|id| *id >= 0)?, *port)))
    }

    fn fault(&self, shared: &ProxySettings) -> Option<&'static str> {
        let ways = [
            !self.ports.is_empty(),
            self.first_port.is_some(),
            self.names.is_some(),
        ];
        let ports: BTreeSet<u16> = self.fixed_ports().map(|(_, port)| port).collect();
        let own_port = split_address(&shared.listen).map_or(0, |(_, port)| port);
        let is_host = |host: &str| {
            host.parse::<std::net::IpAddr>().is_ok()
                || split_address(&format!("{host}:1")).is_some()
        };
        let names = self.names.as_deref();
        Some(if ways.into_iter().filter(|is_set| *is_set).count() > 1 {
            "`advertise` takes only one of `ports`, `first_port` and `names`"
        } else if self.fixed_ports().count() != self.ports.len() {
            "each key of `advertise.ports` is a broker's node id, such as 1"
        } else if ports.len() != self.ports.len() || ports.contains(&own_port) {
            "each broker needs a port of its own, which is not that of `listen`"
        } else if ports.contains(&0) || self.first_port == Some(0) || self.port == Some(0) {
            "a port in `advertise` cannot be 0"
        } else if self.host.as_deref().is_some_and(|host| !is_host(host)) {
            "`advertise.host` is a host name or an IP address, without a port"
        } else if names.is_some_and(|it| {
            it.matches(NODE_ID).count() != 1 || !is_host(&it.replace(NODE_ID, "1"))
        }) {
            "`advertise.names` is a host name with one `{id}`, such as `broker-{id}.example.com`"
        } else if names.is_some() && (shared.tls.is_none() || self.host.is_some()) {
            "`advertise.names` needs `tls`, which carries the name, and takes no `host`"
        } else if names.is_none() && self.port.is_some() {
            "`advertise.port` goes with `names`; without them, set `ports` or `first_port`"
        } else {
            return None;
        })
    }
}
