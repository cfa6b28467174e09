//! The keys of an HTTP source ([`HttpSource`]) and an HTTP sink ([`HttpSink`]).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Interval, Located, Secret, Span};
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use gts_gateway_listener::EndpointConfig;
use gts_gateway_listener::{
    default_idle_timeout, default_max_connections, split_address, verify_listener,
};
use gts_gateway_net::ClientTls;
use gts_gateway_net::web_url::{is_loopback, verify_url};
use http::{HeaderName, HeaderValue};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

/// A listener that takes events at `POST /events`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpSource {
    /// The address and port to listen on. Port 0 takes a free one.
    pub listen: Located<String>,
    /// Serves HTTPS, and can take client certificates.
    pub tls: Option<ServerTls>,
    /// The issuers whose JSON Web Tokens name a principal.
    #[serde(default)]
    pub jwt: Vec<JwtIssuer>,
    /// How many connections stay open. One more closes the one that has been idle longest.
    #[serde(default = "default_max_connections")]
    pub(crate) max_connections: usize,
    /// How many bytes of large requests are held at once. One principal gets half of them.
    #[serde(default = "default_max_buffered_bytes")]
    pub(crate) max_buffered_bytes: u32,
    /// How many events one batch may hold.
    #[serde(default = "default_max_batch_events")]
    pub(crate) max_batch_events: u32,
    /// How long a request's body may take to arrive.
    #[serde(default = "default_timeout")]
    pub(crate) read_timeout: Interval,
    /// How long a connection may go without a complete request head.
    #[serde(default = "default_idle_timeout")]
    pub(crate) idle_timeout: Interval,
}

/// A webhook that gets each delivery as one `POST`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpSink {
    /// Where to post. It may hold a secret, so logs show only its host and port.
    pub url: Located<Secret>,
    /// A bearer token for the webhook.
    pub token: Option<Located<Secret>>,
    /// Headers for every request. They replace an event's headers of the same name.
    #[serde(default)]
    pub headers: BTreeMap<String, Located<Secret>>,
    /// The roots to trust, and a client certificate.
    #[serde(default)]
    pub tls: ClientTls,
    /// How long one request may take before it is tried again.
    #[serde(default = "default_timeout")]
    pub timeout: Interval,
    /// How many requests are open at once.
    #[serde(default = "default_concurrency")]
    pub(crate) concurrency: u16,
    /// Statuses that refuse an event for good, beside 400, 413, 415, 422 and 431.
    #[serde(default)]
    pub(crate) refuse_statuses: Vec<u16>,
    /// Statuses among those five that are retried instead.
    #[serde(default)]
    pub(crate) retry_statuses: Vec<u16>,
    /// Sends `Idempotency-Key` between quotes, as the IETF draft has it.
    #[serde(default)]
    pub(crate) quote_idempotency_key: bool,
}

fn default_max_buffered_bytes() -> u32 {
    64 << 20
}

fn default_max_batch_events() -> u32 {
    100_000
}

fn default_timeout() -> Interval {
    Interval(Duration::from_secs(30))
}

fn default_concurrency() -> u16 {
    32
}

impl HttpSource {
    /// The keys of its listener.
    pub fn endpoint(&self) -> EndpointConfig<'_> {
        EndpointConfig::new(&self.listen, self.tls.as_ref(), &self.jwt)
            .for_source(self.max_connections, self.idle_timeout.0)
    }

    /// Reports what is wrong with the keys themselves; the files are read later.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        verify_listener(&self.listen, self.tls.as_ref(), &self.jwt, faults);
        let zeros = [
            ("max_connections", self.max_connections == 0),
            ("max_buffered_bytes", self.max_buffered_bytes == 0),
            ("max_batch_events", self.max_batch_events == 0),
            ("read_timeout", self.read_timeout.0.is_zero()),
            ("idle_timeout", self.idle_timeout.0.is_zero()),
        ];
        report_zeros(&zeros, span, faults);
    }

    /// Whether tokens of an issuer or client certificates name this source's principals. A fixed
    /// `principal` beside them would accept callers that have neither.
    pub fn names_principal(&self) -> bool {
        !self.jwt.is_empty() || self.tls.as_ref().is_some_and(|tls| !tls.clients.is_empty())
    }

    /// Whether what `sink` posts arrives here, as far as that shows without resolving names.
    pub fn is_fed_by(&self, sink: &HttpSink) -> bool {
        let (Ok(url), Some((host, port))) =
            (Url::parse(sink.url.expose()), split_address(&self.listen))
        else {
            return false;
        };
        let own = host.trim_matches(['[', ']']).parse::<IpAddr>();
        let same_host = url
            .host_str()
            .is_some_and(|name| name.eq_ignore_ascii_case(host));
        let by_loopback = match own {
            Ok(own) if own.is_unspecified() => is_loopback(&url),
            Ok(own) => own.is_loopback() && url.host_str() == Some("localhost"),
            Err(_) => host == "localhost" && is_loopback(&url),
        };
        url.port_or_known_default() == Some(port) && (same_host || by_loopback)
    }
}

impl HttpSink {
    /// Reports what is wrong with the keys themselves, without quoting any that may be secret.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        let url = verify_url(self.url.expose(), &self.url.span, faults);
        if url.is_some_and(|url| url.scheme() == "http") && self.tls != ClientTls::default() {
            faults.push(Fault::error("`tls` needs an `https` URL").at(&self.url.span));
        }
        if self.tls.cert.is_some() != self.tls.key.is_some() {
            faults.push(Fault::error("`tls.cert` and `tls.key` work only together").at(span));
        }
        for (name, value) in &self.headers {
            if HeaderName::from_bytes(name.as_bytes()).is_err() {
                faults.push(Fault::error(format!("`{name}` is not a header name")).at(&value.span));
            }
        }
        for value in self.headers.values().chain(&self.token) {
            if HeaderValue::from_str(value.expose()).is_err() {
                let message = "this value holds a control character, which a header cannot";
                faults.push(Fault::error(message).at(&value.span));
            }
        }
        for status in self.refuse_statuses.iter().chain(&self.retry_statuses) {
            if !(300..=599).contains(status) {
                let message = format!("{status} is no status of a failure, which is 300 to 599");
                faults.push(Fault::error(message).at(span));
            }
        }
        let zeros = [
            ("timeout", self.timeout.0.is_zero()),
            ("concurrency", self.concurrency == 0),
        ];
        report_zeros(&zeros, span, faults);
    }
}

fn report_zeros(keys: &[(&str, bool)], span: &Span, faults: &mut Faults) {
    for (key, _) in keys.iter().filter(|(_, is_zero)| *is_zero) {
        faults.push(Fault::error(format!("`{key}` must be more than zero")).at(span));
    }
}
