//! Reads certificates and private keys from PEM files. No fault quotes a file's content.

use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_files as files;
use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

/// The crypto provider for every HTTPS connection.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, which the security page says"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The certificates of a file, as roots to trust.
pub fn roots(path: &Path) -> Result<RootCertStore, Fault> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| {
            Fault::error(format!("a certificate cannot serve as a root: {error}")).in_file(path)
        })?;
    }
    Ok(roots)
}

/// Reads a certificate chain and its private key, and verifies that they match.
pub fn certified_key(cert: &Path, key: &Path) -> Result<CertifiedKey, Fault> {
    let chain = certificates(cert)?;
    let private = PrivateKeyDer::from_pem_slice(files::read_text(key)?.as_bytes())
        .map_err(|_| Fault::error("the file holds no unencrypted PEM private key").in_file(key))?;
    CertifiedKey::from_der(chain, private, &provider()).map_err(|error| {
        let message = format!(
            "this key does not fit the certificate {}: {error}",
            cert.display()
        );
        Fault::error(message).in_file(key)
    })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let text = files::read_text(path)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(Fault::error("the file holds no PEM certificate").in_file(path)),
        Err(_) => Err(Fault::error("a PEM section is cut short or not base64").in_file(path)),
    }
}
