//! How a command reaches a running gateway. The main type is [`Connection`].

use std::path::PathBuf;

use gts_gateway_net::ClientTls;
use url::Url;

use crate::cli::{Failure, Global};

pub(super) const TOKEN_VARIABLE: &str = "GTS_TOKEN";

/// The options of a command that calls a running gateway.
#[derive(Debug, clap::Args)]
pub(crate) struct Connection {
    /// The gateway's admin listener [default: `admin.listen` of the configuration]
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

/// A [`Connection`] with its defaults filled in.
pub(crate) struct Target {
    pub(crate) url: Url,
    pub(crate) token: Option<String>,
    pub(crate) tls: ClientTls,
}

impl Connection {
    pub(crate) fn resolve(self, global: &Global) -> Result<Target, Failure> {
        let url = self.url.map_or_else(|| configured_url(global), Ok)?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("--url must start with http:// or https://".into());
        }
        let token = self.token.or_else(|| std::env::var(TOKEN_VARIABLE).ok());
        let token = token
            .map(|token| token.trim().to_owned())
            .filter(|token| !token.is_empty());
        let [ca, cert, key] = [self.ca, self.cert, self.key].map(|path| path.map(Into::into));
        Ok(Target {
            url,
            token,
            tls: ClientTls { ca, cert, key },
        })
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
