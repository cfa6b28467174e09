//! The settings that every listener has, with their defaults: [`verify_listener`].

use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Interval, Located};
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use url::Host;

/// The default of `max_connections`.
pub fn default_max_connections() -> usize {
    4096
}

/// The default of `idle_timeout`.
pub fn default_idle_timeout() -> Interval {
    Interval(Duration::from_secs(75))
}

/// Reports faults in the settings that every listener has.
pub fn verify_listener(
    listen: &Located<String>,
    tls: Option<&ServerTls>,
    jwt: &[JwtIssuer],
    faults: &mut Faults,
) {
    if split_address(listen).is_none() {
        faults.push(
            Fault::error(format!("`{}` is not an address and a port", **listen))
                .at(&listen.span)
                .help("write it as \"127.0.0.1:8080\", or \"0.0.0.0:8080\" for every interface"),
        );
    }
    if let Some(tls) = tls {
        tls.verify(faults);
    }
    JwtIssuer::verify_all(jwt, faults);
}

/// The host and port of `HOST:PORT`.
pub fn split_address(listen: &str) -> Option<(&str, u16)> {
    let (host, port) = listen.rsplit_once(':')?;
    Host::parse(host).ok()?;
    Some((host, port.parse().ok()?))
}
