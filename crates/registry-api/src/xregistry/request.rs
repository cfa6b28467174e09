//! A request without its body. The main type is [`Request`].

use http::request::Parts;
use http::uri::Authority;
use http::{HeaderMap, Method, header};

use super::flags::Flags;
use super::path::Target;
use super::problem::Problem;

/// Where the API is served.
pub(super) const PREFIX: &str = "/xregistry";

#[derive(Debug)]
pub(super) struct Request {
    pub(super) method: Method,
    pub(super) target: Target,
    /// Whether a schema's or version's attributes are the body, instead of its document.
    pub(super) details: bool,
    pub(super) flags: Flags,
    pub(super) headers: HeaderMap,
    /// The URL of the API's root, as the caller reaches it.
    pub(super) base: String,
    path: String,
    query: String,
}

/// The scheme and host that the caller used. A TLS-terminating proxy sets `X-Forwarded-Proto`.
pub(super) fn origin(parts: &Parts, is_tls: bool) -> String {
    let text = |name: &str| {
        parts
            .headers
            .get(name)
            .and_then(|value| value.to_str().ok())
    };
    let is_secure = is_tls || text("x-forwarded-proto") == Some("https");
    let named = text(header::HOST.as_str()).and_then(|host| host.parse::<Authority>().ok());
    let host = parts
        .uri
        .authority()
        .or(named.as_ref())
        .map_or("localhost", Authority::as_str);
    format!("{}://{host}", if is_secure { "https" } else { "http" })
}

impl Request {
    pub(super) fn read(parts: Parts, origin: &str) -> Result<Self, Problem> {
        let path = parts
            .uri
            .path()
            .strip_prefix(PREFIX)
            .unwrap_or_default()
            .to_owned();
        let query = parts.uri.query().unwrap_or_default().to_owned();
        let (target, details) = Target::parse(&path)?;
        if !target.allows(&parts.method) {
            return Err(Problem::method_not_allowed(
                &parts.method,
                parts.uri.path(),
                target.methods(),
            ));
        }
        let flags = Flags::parse(&query, &target)?;
        let (details, base) = (details || flags.doc, format!("{origin}{PREFIX}"));
        Ok(Self {
            method: parts.method,
            target,
            details,
            flags,
            headers: parts.headers,
            base,
            path,
            query,
        })
    }

    /// Whether the body, in both directions, is a schema's document.
    pub(super) fn carries_document(&self) -> bool {
        self.target.has_document() && !self.details
    }

    /// The URL of the same request for the page that starts at `offset`.
    pub(super) fn url_at(&self, offset: usize) -> String {
        let kept =
            url::form_urlencoded::parse(self.query.as_bytes()).filter(|(name, _)| name != "offset");
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query
            .extend_pairs(kept)
            .append_pair("offset", &offset.to_string());
        format!("{}{}?{}", self.base, self.path, query.finish())
    }
}
