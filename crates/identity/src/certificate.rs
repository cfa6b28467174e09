//! Maps a client's certificate chain to a principal's name: [`Authorities`]. Each authority has its
//! own mapping, so one authority cannot claim another's names.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_document::{Fault, Faults};
use gts_gateway_net::pem;
use quick_cache::sync::Cache;
use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use sha2::{Digest, Sha256};
use x509_parser::extensions::GeneralName;

use crate::AuthError;
use crate::names::NameMap;
use crate::settings::ClientAuthority;

const CACHED_CHAINS: usize = 4096;
/// How long a verified chain is cached. A certificate can work this long past its expiry.
const CACHE_TTL: Duration = Duration::from_secs(1);

/// The certificate authorities that one listener trusts. A reload replaces the whole value.
pub(super) struct Authorities {
    authorities: Vec<Authority>,
    verified: Cache<[u8; 32], (Arc<str>, Instant)>,
}

struct Authority {
    file: PathBuf,
    verifier: Arc<dyn ClientCertVerifier>,
    names: NameMap,
}

impl Authorities {
    pub(super) fn load(configs: &[ClientAuthority], faults: &mut Faults) -> Self {
        let load = |config| faults.take(Authority::load(config));
        Self {
            authorities: configs.iter().filter_map(load).collect(),
            verified: Cache::new(CACHED_CHAINS),
        }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.authorities
            .iter()
            .map(|authority| authority.file.clone())
    }

    pub(super) fn principal(&self, chain: &PeerChain) -> Result<Arc<str>, AuthError> {
        let (leaf, intermediates) = chain
            .0
            .split_first()
            .ok_or("the client certificate is empty")?;
        let fingerprint: [u8; 32] = Sha256::digest(leaf).into();
        if let Some((name, at)) = self.verified.get(&fingerprint)
            && at.elapsed() < CACHE_TTL
        {
            return Ok(name);
        }
        let name: Arc<str> = self.verify(leaf, intermediates)?.into();
        self.verified
            .insert(fingerprint, (Arc::clone(&name), Instant::now()));
        Ok(name)
    }

    fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
    ) -> Result<String, AuthError> {
        let mut why = None;
        let mut principals = Vec::new();
        for authority in &self.authorities {
            match authority
                .verifier
                .verify_client_cert(leaf, intermediates, UnixTime::now())
            {
                Ok(_) => {
                    principals.extend(
                        names(leaf)
                            .iter()
                            .filter_map(|name| authority.names.principal(name)),
                    );
                    why = Some(
                        "no URI or DNS name of the client certificate is mapped to a principal",
                    );
                }
                Err(error) => why = why.or(cause(&error)),
            }
        }
        principals.dedup();
        match (principals.pop(), principals.is_empty()) {
            (Some(principal), true) => Ok(principal),
            (Some(_), false) => Err("the client certificate names more than one principal".into()),
            (None, _) => Err(why
                .unwrap_or("the client certificate is not from a trusted authority")
                .into()),
        }
    }
}

impl Authority {
    fn load(config: &ClientAuthority) -> Result<Self, Fault> {
        let roots = Arc::new(pem::roots(&config.ca)?);
        let verifier = WebPkiClientVerifier::builder_with_provider(roots, pem::provider())
            .build()
            .map_err(|error| {
                Fault::error(format!("cannot use this authority: {error}")).at(config.ca.span())
            })?;
        Ok(Self {
            file: config.ca.to_path_buf(),
            verifier,
            names: NameMap::new(&config.principals),
        })
    }
}

fn cause(error: &rustls::Error) -> Option<&'static str> {
    let rustls::Error::InvalidCertificate(error) = error else {
        return None;
    };
    match error {
        CertificateError::Expired | CertificateError::ExpiredContext { .. } => {
            Some("the client certificate has expired")
        }
        CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. } => {
            Some("the client certificate is not valid yet")
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            Some("the certificate is not meant for client authentication")
        }
        _ => None,
    }
}

/// The URI and DNS names of a certificate. Its common name is free text, and is never read.
fn names(leaf: &CertificateDer<'_>) -> Vec<String> {
    let Ok((_, certificate)) = x509_parser::parse_x509_certificate(leaf) else {
        return Vec::new();
    };
    let Ok(Some(alternatives)) = certificate.subject_alternative_name() else {
        return Vec::new();
    };
    let text = |name: &GeneralName<'_>| match name {
        GeneralName::URI(uri) => Some((*uri).to_owned()),
        GeneralName::DNSName(host) => Some(host.to_ascii_lowercase()),
        _ => None,
    };
    alternatives
        .value
        .general_names
        .iter()
        .filter_map(text)
        .collect()
}

/// The certificate chain that a client presented, leaf first. The client holds the leaf's private
/// key, but the issuer is not verified yet. Every request on the connection carries the chain as an
/// extension.
#[derive(Clone)]
pub struct PeerChain(pub Arc<[CertificateDer<'static>]>);
