//! Verifies the URL of a webhook or a key set: [`verify_url`].

use gts_gateway_document::{Fault, Faults, Span};
use url::{Host, Url};

/// Parses an `http` or `https` URL. A fault never quotes it, as it may hold a password.
pub fn verify_url(text: &str, span: &Span, faults: &mut Faults) -> Option<Url> {
    let problem = match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => return Some(url),
        Ok(_) => "it must start with http:// or https://".to_owned(),
        Err(error) => error.to_string(),
    };
    faults.push(Fault::error(format!("`url` is not valid: {problem}")).at(span));
    None
}

/// Whether the URL's host is `localhost`, a loopback address or an unspecified address.
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback() || address.is_unspecified(),
        Some(Host::Ipv6(address)) => address.is_loopback() || address.is_unspecified(),
        None => false,
    }
}
