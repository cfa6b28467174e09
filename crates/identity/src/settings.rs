//! A listener's TLS and authentication settings: [`ServerTls`] and [`JwtIssuer`]. HTTP sources and
//! the admin listener share them.

use std::collections::BTreeMap;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults, FilePath, Interval, Located, Span};
use gts_gateway_net::web_url::{is_loopback, verify_url};
use schemars::JsonSchema;
use serde::Deserialize;

/// In a `principals` mapping, the part of a name that is copied into the principal.
pub(crate) const NAME_PLACEHOLDER: &str = "{name}";

/// Separates the issuer from the JWT subject in the name of an unmapped principal.
pub(crate) const ISSUER_SEPARATOR: char = '#';

/// TLS on a listener.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ServerTls {
    /// A PEM file with the listener's certificate, followed by any intermediates.
    pub cert: FilePath,
    /// A PEM file with the certificate's private key.
    pub key: FilePath,
    /// The certificate authorities whose client certificates are accepted.
    #[serde(default)]
    pub clients: Vec<ClientAuthority>,
}

/// An issuer of client certificates.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientAuthority {
    /// A PEM file with the authority's root certificates.
    pub ca: FilePath,
    /// Maps a certificate's URI or DNS name to a principal. `{name}` copies a part of the name.
    pub principals: Located<BTreeMap<String, String>>,
}

/// An issuer of JSON Web Tokens.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JwtIssuer {
    /// The exact value of `iss`.
    pub(crate) issuer: Located<String>,
    /// A value that `aud` must contain.
    pub(crate) audience: Located<String>,
    /// The claim that holds the audience, if not `aud`. Cognito's access tokens have `client_id`.
    pub(crate) audience_claim: Option<String>,
    /// Where the issuer's public keys are.
    pub(crate) jwks: Located<Jwks>,
    /// The algorithms that a token may use.
    #[serde(default = "default_algorithms")]
    pub(crate) algorithms: Vec<JwtAlgorithm>,
    /// The allowed clock skew for `exp` and `nbf`.
    #[serde(default = "default_leeway")]
    pub(crate) leeway: Interval,
    /// Which claims hold the name, the groups and the attributes.
    #[serde(default)]
    pub claims: Claims,
    /// Maps the name in a token to a principal. `{name}` copies a part of the name. An unmapped
    /// name becomes the principal `ISSUER#NAME`.
    #[serde(default)]
    pub principals: BTreeMap<String, String>,
    /// Maps each value of the `claims.roles` claim to the roles that it grants.
    #[serde(default)]
    pub roles: BTreeMap<String, Vec<Located<String>>>,
    /// The roles of every valid token of this issuer.
    #[serde(default)]
    pub default_roles: Vec<Located<String>>,
}

/// A JSON Web Key Set, in a file or at a URL.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Jwks {
    /// A file, read again when it changes.
    pub file: Option<FilePath>,
    /// A URL, fetched again after `refresh` and when a token names an unknown key.
    pub url: Option<String>,
    /// A PEM file with the roots to trust for `url`, instead of the system's.
    pub ca: Option<FilePath>,
    /// A file with a bearer token for `url`, read for each fetch.
    pub(crate) token_file: Option<FilePath>,
    /// How long keys from `url` are used before they are fetched again.
    #[serde(default = "default_refresh")]
    pub refresh: Interval,
}

/// Each value is the name of a claim or, if it starts with `/`, a JSON Pointer to a nested one.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Claims {
    /// The claim that names the caller.
    pub principal: String,
    /// The claim whose values `roles` maps: an array, or words separated by spaces.
    pub roles: Option<String>,
    /// Maps each attribute of the principal to the claim that holds it.
    pub attributes: BTreeMap<String, String>,
}

/// A public-key algorithm of JWS. Shared secrets and `none` are never accepted.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum JwtAlgorithm {
    /// RSA PKCS#1 v1.5 with SHA-256.
    Rs256,
    /// RSA PKCS#1 v1.5 with SHA-384.
    Rs384,
    /// RSA PKCS#1 v1.5 with SHA-512.
    Rs512,
    /// RSA-PSS with SHA-256.
    Ps256,
    /// RSA-PSS with SHA-384.
    Ps384,
    /// RSA-PSS with SHA-512.
    Ps512,
    /// ECDSA with P-256 and SHA-256.
    Es256,
    /// ECDSA with P-384 and SHA-384.
    Es384,
    /// Ed25519.
    #[serde(rename = "EdDSA")]
    EdDsa,
}

fn default_algorithms() -> Vec<JwtAlgorithm> {
    vec![
        JwtAlgorithm::Rs256,
        JwtAlgorithm::Es256,
        JwtAlgorithm::EdDsa,
    ]
}

fn default_leeway() -> Interval {
    Interval(Duration::ZERO)
}

fn default_refresh() -> Interval {
    Interval(Duration::from_secs(300))
}

impl Default for Claims {
    fn default() -> Self {
        Self {
            principal: "sub".to_owned(),
            roles: None,
            attributes: BTreeMap::new(),
        }
    }
}

impl ServerTls {
    /// Reports faults in the settings. The files are read later.
    pub fn verify(&self, faults: &mut Faults) {
        for client in &self.clients {
            let span = &client.principals.span;
            if client.principals.is_empty() {
                faults.push(
                    Fault::error("`principals` is empty, so no certificate names a principal")
                        .at(span)
                        .help("map a name, as in `\"spiffe://example.org/abc\": abc-app`"),
                );
            }
            verify_mapping(&client.principals, span, faults);
        }
    }
}

impl JwtIssuer {
    /// Reports faults in the issuers of one listener.
    pub fn verify_all(issuers: &[Self], faults: &mut Faults) {
        for (index, entry) in issuers.iter().enumerate() {
            if issuers
                .iter()
                .take(index)
                .any(|other| *other.issuer == *entry.issuer)
            {
                let message = format!("the issuer `{}` is listed twice", *entry.issuer);
                faults.push(Fault::error(message).at(&entry.issuer.span));
            }
            entry.verify(faults);
            entry.jwks.verify(&entry.jwks.span, faults);
        }
    }

    fn verify(&self, faults: &mut Faults) {
        let span = &self.issuer.span;
        if self.issuer.is_empty() || self.issuer.contains(ISSUER_SEPARATOR) {
            let message = format!("`issuer` must not be empty or hold `{ISSUER_SEPARATOR}`");
            faults.push(Fault::error(message).at(span));
        }
        if self.audience.is_empty() {
            faults.push(Fault::error("`audience` must not be empty").at(&self.audience.span));
        }
        if self.algorithms.is_empty() {
            faults.push(Fault::error("`algorithms` is empty, so no token is valid").at(span));
        }
        if self.roles.is_empty() != self.claims.roles.is_none() {
            faults.push(
                Fault::error("`claims.roles` and `roles` work only together")
                    .at(span)
                    .help("`claims.roles` names the claim; `roles` maps its values to roles"),
            );
        }
        verify_mapping(&self.principals, span, faults);
    }
}

impl Jwks {
    fn verify(&self, span: &Span, faults: &mut Faults) {
        match (&self.file, &self.url) {
            (Some(_), None) if self.ca.is_some() || self.token_file.is_some() => {
                faults.push(Fault::error("`ca` and `token_file` go with `url` only").at(span));
            }
            (Some(_), None) => {}
            (None, Some(url)) => {
                let url = verify_url(url, span, faults);
                if url.is_some_and(|url| url.scheme() == "http" && !is_loopback(&url)) {
                    faults.push(
                        Fault::warning("the keys are fetched without TLS")
                            .at(span)
                            .help("whoever can change them on the way can forge tokens"),
                    );
                }
            }
            _ => faults.push(Fault::error("`jwks` needs either `file` or `url`").at(span)),
        }
    }
}

fn verify_mapping(mapping: &BTreeMap<String, String>, span: &Span, faults: &mut Faults) {
    for (name, principal) in mapping {
        let placeholders = name.matches(NAME_PLACEHOLDER).count();
        let problem = if name.is_empty() || principal.is_empty() {
            "neither side may be empty"
        } else if placeholders > 1 {
            "`{name}` may appear once on the left"
        } else if placeholders == 0 && principal.contains(NAME_PLACEHOLDER) {
            "`{name}` on the right needs one on the left"
        } else if name.contains('*') {
            "`*` is no wildcard here; write `{name}`"
        } else {
            continue;
        };
        faults.push(
            Fault::error(format!("cannot map `{name}` to `{principal}`: {problem}")).at(span),
        );
    }
}
