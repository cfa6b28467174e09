//! The settings of remote registries: [`RemoteConfig`] and [`ConfluentConfig`].

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_document::{Fault, Faults, FilePath, Interval, Located, Secret, Span};
use gts_gateway_net::ClientTls;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::confluent::SubjectMap;

/// Defaults, in seconds.
const TTL: u64 = 300;
const NEGATIVE_TTL: u64 = 2;
const TIMEOUT: u64 = 5;

/// A registry to ask for the types that this one does not have.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoteConfig {
    /// The root of an xRegistry or of a GTS operations API.
    pub url: Located<String>,
    /// Which API the URL serves. By default, it is detected.
    pub api: Option<RemoteApi>,
    /// The name for Basic authentication.
    pub user: Option<String>,
    /// The password of `user`.
    pub password: Option<Secret>,
    /// A bearer token to send.
    pub token: Option<Secret>,
    /// TLS for connections to the registry.
    #[serde(default)]
    pub tls: ClientTls,
    /// How often cached types are fetched again, to learn of new minors. By default, `5m`.
    #[serde(default = "seconds::<TTL>")]
    pub(crate) ttl: Interval,
    /// How long "no such type" is cached, at most `ttl`. By default, `2s`.
    #[serde(default = "seconds::<NEGATIVE_TTL>")]
    pub(crate) negative_ttl: Interval,
    /// How long one request may take. By default, `5s`.
    #[serde(default = "seconds::<TIMEOUT>")]
    pub timeout: Interval,
    /// How many bytes of schema text are cached. Each type counts with all its dependencies.
    #[serde(default = "default_cache_bytes")]
    pub(crate) cache_bytes: u32,
    /// A folder that keeps the cache across restarts.
    pub(crate) cache_dir: Option<FilePath>,
}

/// The API that a remote registry speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RemoteApi {
    /// The xRegistry Schema Registry API.
    Xregistry,
    /// The GTS operations API.
    Gts,
}

/// Confluent-style subjects, and an existing registry that has them.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ConfluentConfig {
    /// The GTS types of subjects. Any other subject gets a type under `gts.confluent.`.
    pub subjects: SubjectMap,
    /// The root of an existing registry, to read schema ids from.
    pub url: Option<Located<String>>,
    /// The name or API key for Basic authentication.
    user: Option<String>,
    /// The password or API secret of `user`.
    password: Option<Secret>,
    /// A bearer token to send.
    token: Option<Secret>,
    /// TLS for connections to the registry.
    tls: ClientTls,
    /// How often cached subjects are listed again, to learn of new versions. By default, `5m`.
    ttl: Option<Interval>,
    /// How long "no such id" is cached, at most `ttl`. By default, `2s`.
    negative_ttl: Option<Interval>,
    /// How long one request may take. By default, `5s`.
    timeout: Option<Interval>,
    /// How many bytes of schema text are cached. By default, 64 MiB.
    cache_bytes: Option<u32>,
    /// A folder that keeps the cache across restarts.
    cache_dir: Option<FilePath>,
}

fn default_cache_bytes() -> u32 {
    64 << 20
}

fn seconds<const N: u64>() -> Interval {
    Interval(Duration::from_secs(N))
}

impl ConfluentConfig {
    /// The settings of the existing registry, if there is one.
    pub fn remote(&self) -> Option<RemoteConfig> {
        let own = self.clone();
        let defaults = RemoteConfig::at(own.url?);
        Some(RemoteConfig {
            user: own.user,
            password: own.password,
            token: own.token,
            tls: own.tls,
            ttl: own.ttl.unwrap_or(defaults.ttl),
            negative_ttl: own.negative_ttl.unwrap_or(defaults.negative_ttl),
            timeout: own.timeout.unwrap_or(defaults.timeout),
            cache_bytes: own.cache_bytes.unwrap_or(defaults.cache_bytes),
            cache_dir: own.cache_dir,
            ..defaults
        })
    }

    pub(super) fn verify(&self, span: &Span, faults: &mut Faults) {
        self.subjects.verify(faults);
        let only_subjects = || Self {
            subjects: self.subjects.clone(),
            ..Self::default()
        };
        match self.remote() {
            Some(remote) => remote.verify(faults),
            None if *self == only_subjects() => {}
            None => faults.push(
                Fault::error("`confluent` has settings for an existing registry, but no `url`")
                    .at(span),
            ),
        }
    }
}

impl RemoteConfig {
    /// The default settings for the registry at `url`.
    pub fn at(url: Located<String>) -> Self {
        Self {
            url,
            api: None,
            user: None,
            password: None,
            token: None,
            tls: ClientTls::default(),
            ttl: seconds::<TTL>(),
            negative_ttl: seconds::<NEGATIVE_TTL>(),
            timeout: seconds::<TIMEOUT>(),
            cache_bytes: default_cache_bytes(),
            cache_dir: None,
        }
    }

    /// The value of the `Authorization` header.
    pub fn authorization(&self) -> Option<String> {
        if let (Some(user), Some(password)) = (&self.user, &self.password) {
            let pair = format!("{user}:{}", password.expose());
            return Some(format!("Basic {}", STANDARD.encode(pair)));
        }
        Some(format!("Bearer {}", self.token.as_ref()?.expose()))
    }

    /// The parsed `url`. A fault never quotes it, as it may hold a password.
    pub fn root(&self) -> Result<Url, Fault> {
        let fault = |problem: &str| {
            Fault::error(format!("the remote registry's `url` {problem}")).at(&self.url.span)
        };
        let example = "write it as `http://registry:9464/xregistry` or `http://registry:8081`";
        let url = Url::parse(&self.url)
            .map_err(|error| fault(&format!("is not valid: {error}")).help(example))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(fault("must start with `http://` or `https://`").help(example));
        }
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
            return Err(fault("may hold neither credentials nor a query")
                .help("give credentials as `token`, or as `user` and `password`"));
        }
        Ok(url)
    }

    pub(super) fn verify(&self, faults: &mut Faults) {
        let url = faults.take(self.root());
        if url.is_some_and(|url| url.scheme() == "http") && self.tls != ClientTls::default() {
            faults.push(Fault::error("`tls` needs an `https` URL").at(&self.url.span));
        }
        if self.tls.cert.is_some() != self.tls.key.is_some() {
            faults.push(
                Fault::error("`tls` needs both `cert` and `key`, or neither").at(&self.url.span),
            );
        }
        let has_basic = self.user.is_some();
        if has_basic != self.password.is_some() || (has_basic && self.token.is_some()) {
            let message = "the remote registry takes a `token`, or both `user` and `password`";
            faults.push(Fault::error(message).at(&self.url.span));
        }
        let zeros = [
            ("ttl", self.ttl.0.is_zero()),
            ("negative_ttl", self.negative_ttl.0.is_zero()),
            ("timeout", self.timeout.0.is_zero()),
            ("cache_bytes", self.cache_bytes == 0),
        ];
        for (key, _) in zeros.into_iter().filter(|(_, is_zero)| *is_zero) {
            faults.push(
                Fault::error(format!(
                    "the remote registry's `{key}` must be more than zero"
                ))
                .at(&self.url.span),
            );
        }
    }
}
