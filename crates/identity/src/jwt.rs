//! Verifies JSON Web Tokens and maps their claims: [`Issuers`]. A verified token is cached until it
//! expires or its issuer's keys change, so a repeat costs one hash and one lookup.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::Faults;
use gts_gateway_policy::{Policies, Principal};
use jsonwebtoken::Algorithm;
use quick_cache::sync::Cache;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::compact::{self, Compact};
use crate::jwks::{KeySet, KeySource};
use crate::names::NameMap;
use crate::settings::{ISSUER_SEPARATOR, JwtAlgorithm, JwtIssuer};
use crate::{AuthError, seconds};

const CACHED_TOKENS: usize = 4096;
const MAX_NAME_BYTES: usize = 512;
/// `nbf` may always be this many seconds in the future.
const MIN_NBF_LEEWAY: f64 = 5.0;
const UNKNOWN_TOKEN: &str = "the bearer token is not known";

/// The issuers that one listener trusts.
pub(super) struct Issuers {
    issuers: Vec<Arc<Issuer>>,
    verified: Cache<[u8; 32], Arc<Verified>>,
}

struct Issuer {
    config: JwtIssuer,
    keys: KeySource,
    names: NameMap,
}

/// A cached valid token, with everything that can invalidate it.
struct Verified {
    principal: Principal,
    expires: f64,
    issuer: Arc<Issuer>,
    keys: Arc<KeySet>,
    policies: u64,
}

#[derive(Deserialize)]
struct TokenHeader {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

/// When a JSON Web Token says that it expires. This verifies nothing.
pub fn expiry_of(token: &str) -> Option<SystemTime> {
    let claims: Value = compact::decode(Compact::split(token)?.payload)?;
    let since = std::time::Duration::try_from_secs_f64(claims.get("exp")?.as_f64()?).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(since)
}

impl Issuers {
    pub(super) fn load(configs: &[JwtIssuer], faults: &mut Faults) -> Self {
        let load = |config: &JwtIssuer| {
            let keys = faults.take(KeySource::load(&config.jwks))?;
            let names = NameMap::new(&config.principals);
            Some(Arc::new(Issuer {
                config: config.clone(),
                keys,
                names,
            }))
        };
        Self {
            issuers: configs.iter().filter_map(load).collect(),
            verified: Cache::new(CACHED_TOKENS),
        }
    }

    pub(super) fn key_sources(&self) -> impl Iterator<Item = &KeySource> {
        self.issuers.iter().map(|issuer| &issuer.keys)
    }

    /// Returns the principal of a cached token, unless it expired or the keys or policies changed.
    pub(super) async fn cached(&self, token: &str, policies: &Policies) -> Option<Principal> {
        if self.issuers.is_empty() {
            return None;
        }
        let entry = self.verified.get(&fingerprint(token))?;
        let is_valid = entry.policies == policies.generation()
            && entry.issuer.keys.refresh_and_compare(&entry.keys).await
            && seconds(SystemTime::now()) < entry.expires;
        is_valid.then(|| entry.principal.clone())
    }

    pub(super) async fn verify(
        &self,
        token: &str,
        policies: &Policies,
    ) -> Result<Principal, AuthError> {
        let parts = Compact::split(token)
            .filter(|_| !self.issuers.is_empty())
            .ok_or(UNKNOWN_TOKEN)?;
        let header: TokenHeader = compact::decode(parts.header).ok_or(UNKNOWN_TOKEN)?;
        let claims: Value =
            compact::decode(parts.payload).ok_or("the token's claims are not JSON")?;
        let named = claims.get("iss").and_then(Value::as_str);
        let issuer = self
            .issuers
            .iter()
            .find(|issuer| named == Some(issuer.config.issuer.as_str()));
        let issuer = issuer.ok_or("the token's issuer is not trusted")?;

        let keys = issuer.verify_signature(&header, &parts).await?;
        let expires = issuer.verify_claims(&claims, seconds(SystemTime::now()))?;
        let principal = issuer.principal(&claims, policies)?;
        let verified = Verified {
            principal: principal.clone(),
            expires,
            issuer: Arc::clone(issuer),
            keys,
            policies: policies.generation(),
        };
        self.verified.insert(fingerprint(token), Arc::new(verified));
        Ok(principal)
    }
}

impl Issuer {
    async fn verify_signature(
        &self,
        header: &TokenHeader,
        parts: &Compact<'_>,
    ) -> Result<Arc<KeySet>, AuthError> {
        if header.alg.eq_ignore_ascii_case("none") || parts.signature.is_empty() {
            return Err("the token is not signed".into());
        }
        if header.crit.is_some() {
            return Err("the token has critical extensions, which are not supported".into());
        }
        let allowed = |used: &Algorithm| {
            self.config
                .algorithms
                .iter()
                .any(|it| algorithm(*it) == *used)
        };
        // RFC 9864 gives EdDSA on this curve a name of its own.
        let name = if header.alg == "Ed25519" {
            "EdDSA"
        } else {
            &header.alg
        };
        let used = name.parse().ok().filter(allowed);
        let used = used.ok_or("the token's algorithm is not allowed for its issuer")?;
        let id = header.kid.as_deref();
        let set = self
            .keys
            .for_token(id)
            .await
            .ok_or(AuthError::KeysUnavailable)?;
        let mut candidates = set.keys.iter().filter(|key| key.matches_id(id));
        if !candidates.any(|key| key.verifies(used, parts.message.as_bytes(), parts.signature)) {
            return Err("the token's signature fits no key of its issuer".into());
        }
        Ok(set)
    }

    /// Verifies the audience, `exp` and `nbf`. Returns when the token expires.
    fn verify_claims(&self, claims: &Value, now: f64) -> Result<f64, AuthError> {
        let audience = self.config.audience.as_str();
        let has_audience = match claims.get(self.config.audience_claim.as_deref().unwrap_or("aud"))
        {
            Some(Value::Array(audiences)) => audiences.iter().any(|it| it == audience),
            other => other.is_some_and(|it| it == audience),
        };
        if !has_audience {
            return Err(format!("the token's audience is not `{audience}`").into());
        }
        let leeway = self.config.leeway.0.as_secs_f64();
        let expires = claims
            .get("exp")
            .and_then(Value::as_f64)
            .ok_or("the token has no expiry")?;
        if now >= expires + leeway {
            return Err("the token has expired".into());
        }
        // An issuer whose clock is slightly ahead issues tokens with `nbf` in the future.
        let has_begun = |start: &Value| {
            start
                .as_f64()
                .is_some_and(|start| start <= now + leeway.max(MIN_NBF_LEEWAY))
        };
        if !claims.get("nbf").is_none_or(has_begun) {
            return Err("the token is not valid yet".into());
        }
        Ok(expires + leeway)
    }

    fn principal(&self, claims: &Value, policies: &Policies) -> Result<Principal, AuthError> {
        let config = &self.config;
        let subject = claim(claims, &config.claims.principal)
            .and_then(Value::as_str)
            .filter(|name| {
                (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
            })
            .ok_or_else(|| {
                format!(
                    "the token's claim `{}` holds no name",
                    config.claims.principal
                )
            })?;
        let unmapped = || format!("{}{ISSUER_SEPARATOR}{subject}", *config.issuer);
        let name = self.names.principal(subject).unwrap_or_else(unmapped);

        let groups = match config
            .claims
            .roles
            .as_ref()
            .and_then(|name| claim(claims, name))
        {
            Some(Value::Array(groups)) => groups.iter().filter_map(Value::as_str).collect(),
            Some(Value::String(groups)) => groups.split(' ').collect(),
            _ => Vec::new(),
        };
        let granted = groups
            .into_iter()
            .filter_map(|group| config.roles.get(group))
            .flatten();
        let roles: Vec<String> = granted
            .chain(&config.default_roles)
            .map(|role| role.to_string())
            .collect();

        let attribute = |(attribute, name): (&String, &String)| {
            Some((
                attribute.clone(),
                claim(claims, name)
                    .filter(|value| !value.is_null())?
                    .clone(),
            ))
        };
        let attributes: BTreeMap<String, Value> = config
            .claims
            .attributes
            .iter()
            .filter_map(attribute)
            .collect();
        Ok(policies.claimed(&name, roles, attributes))
    }
}

fn claim<'a>(claims: &'a Value, name: &str) -> Option<&'a Value> {
    if name.starts_with('/') {
        claims.pointer(name)
    } else {
        claims.get(name)
    }
}

fn fingerprint(token: &str) -> [u8; 32] {
    Sha256::digest(token).into()
}

fn algorithm(configured: JwtAlgorithm) -> Algorithm {
    match configured {
        JwtAlgorithm::Rs256 => Algorithm::RS256,
        JwtAlgorithm::Rs384 => Algorithm::RS384,
        JwtAlgorithm::Rs512 => Algorithm::RS512,
        JwtAlgorithm::Ps256 => Algorithm::PS256,
        JwtAlgorithm::Ps384 => Algorithm::PS384,
        JwtAlgorithm::Ps512 => Algorithm::PS512,
        JwtAlgorithm::Es256 => Algorithm::ES256,
        JwtAlgorithm::Es384 => Algorithm::ES384,
        JwtAlgorithm::EdDsa => Algorithm::EdDSA,
    }
}
