//! Finds the principal of an HTTP request: [`Authenticator`].

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use gts_gateway_document::Faults;
use gts_gateway_policy::{Policies, Principal};
use http::HeaderMap;
use http::header::{AUTHORIZATION, HOST, ORIGIN};
use http::request::Parts;

use crate::certificate::Authorities;
use crate::jwks::KeySource;
use crate::jwt::Issuers;
use crate::settings::{ClientAuthority, JwtIssuer, ServerTls};
use crate::{AuthError, PeerChain};

/// Verifies the credentials that one listener accepts: the policies' bearer tokens, JWTs from its
/// issuers, and client certificates from its authorities.
pub struct Authenticator {
    issuers: Issuers,
    clients: Vec<ClientAuthority>,
    authorities: ArcSwap<Authorities>,
}

impl Authenticator {
    /// Reads the configured certificate and key set files. It fetches nothing.
    pub fn load(tls: Option<&ServerTls>, jwt: &[JwtIssuer], faults: &mut Faults) -> Self {
        let clients = tls.map(|tls| tls.clients.clone()).unwrap_or_default();
        let authorities = ArcSwap::from_pointee(Authorities::load(&clients, faults));
        Self {
            issuers: Issuers::load(jwt, faults),
            clients,
            authorities,
        }
    }

    /// Returns the request's principal, or `None` if it has no credentials. A token takes priority
    /// over a certificate, which may be a proxy's. A bad token never falls back to the certificate.
    pub async fn authenticate(
        &self,
        request: &Parts,
        policies: &Policies,
    ) -> Result<Option<Principal>, AuthError> {
        if let Some(token) = bearer(&request.headers)? {
            return self.by_token(token, policies).await.map(Some);
        }
        let Some(chain) = request.extensions.get::<PeerChain>() else {
            return Ok(None);
        };
        reject_cross_site(&request.headers)?;
        self.by_certificate(chain, policies).map(Some)
    }

    /// The principal of a bearer token: one of the policies' own, or a JSON Web Token.
    pub async fn by_token(&self, token: &str, policies: &Policies) -> Result<Principal, AuthError> {
        if let Some(principal) = self.issuers.cached(token, policies).await {
            return Ok(principal);
        }
        match policies.by_token(token) {
            Some(principal) => Ok(principal),
            // Boxed, so that the rare path does not make every request's future large.
            None => Box::pin(self.issuers.verify(token, policies)).await,
        }
    }

    /// The principal of a client certificate.
    pub fn by_certificate(
        &self,
        chain: &PeerChain,
        policies: &Policies,
    ) -> Result<Principal, AuthError> {
        let name = self.authorities.load().principal(chain)?;
        Ok(policies.principal(&name))
    }

    /// Reloads the files. A faulty file keeps its last good content.
    pub fn reload(&self, faults: &mut Faults) {
        faults.extend(
            self.issuers
                .key_sources()
                .filter_map(|keys| keys.reload().err()),
        );
        let mut found = Faults::default();
        let authorities = Authorities::load(&self.clients, &mut found);
        if !found.has_errors() {
            self.authorities.store(Arc::new(authorities));
        }
        faults.extend(found.into_vec());
    }

    /// The files that `reload` reads.
    pub fn files(&self) -> Vec<PathBuf> {
        let key_sets = self
            .issuers
            .key_sources()
            .filter_map(KeySource::file)
            .map(Path::to_path_buf);
        key_sets.chain(self.authorities.load().files()).collect()
    }
}

/// Rejects a cross-site browser request. Such a request must not use an identity that needs no
/// token: the listener's fixed principal, or the browser's client certificate.
pub fn reject_cross_site(headers: &HeaderMap) -> Result<(), AuthError> {
    let Some(origin) = headers.get(ORIGIN) else {
        return Ok(());
    };
    let site = origin
        .to_str()
        .ok()
        .and_then(|origin| origin.split_once("://"));
    match (site, headers.get(HOST)) {
        (Some((_, site)), Some(host)) if host == site => Ok(()),
        _ => Err("a page of another site must bring a token of its own".into()),
    }
}

fn bearer(headers: &HeaderMap) -> Result<Option<&str>, AuthError> {
    let mut values = headers.get_all(AUTHORIZATION).into_iter();
    let Some(value) = values.next() else {
        return Ok(None);
    };
    if values.next().is_some() {
        return Err("the request has more than one Authorization header".into());
    }
    match value
        .to_str()
        .ok()
        .and_then(|value| value.trim().split_once(' '))
    {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
            Ok(Some(token.trim_start()))
        }
        _ => Err("the Authorization header is not `Bearer TOKEN`".into()),
    }
}
