//! The TLS side of a listener: [`Acceptor`], whose certificate can be replaced while it serves.

use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use gts_gateway_document::Fault;
use gts_gateway_identity::settings::ServerTls;
use gts_gateway_net::pem;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

/// The TLS configuration for new connections.
pub(crate) struct Acceptor {
    config: ServerTls,
    current: ArcSwap<ServerConfig>,
}

impl Acceptor {
    pub(crate) fn load(config: &ServerTls) -> Result<Self, Fault> {
        Ok(Self {
            current: ArcSwap::from_pointee(read(config)?),
            config: config.clone(),
        })
    }

    /// Reads the files again. On a fault the last good certificate stays.
    pub(crate) fn reload(&self) -> Result<(), Fault> {
        self.current.store(Arc::new(read(&self.config)?));
        Ok(())
    }

    pub(crate) fn files(&self) -> [PathBuf; 2] {
        [
            self.config.cert.to_path_buf(),
            self.config.key.to_path_buf(),
        ]
    }

    pub(super) fn current(&self) -> TlsAcceptor {
        TlsAcceptor::from(self.current.load_full())
    }
}

fn read(config: &ServerTls) -> Result<ServerConfig, Fault> {
    let key = pem::certified_key(&config.cert, &config.key)?;
    let provider = pem::provider();
    let verifier = KeyPossessionVerifier(provider.signature_verification_algorithms);
    let builder = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| {
            Fault::error(format!("cannot set up TLS: {error}")).at(config.cert.span())
        })?;
    let builder = if config.clients.is_empty() {
        builder.with_no_client_auth()
    } else {
        builder.with_client_cert_verifier(Arc::new(verifier))
    };
    let mut server = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(key)));
    server.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(server)
}

/// Verifies only that a client holds the key of the certificate that it presents. Trust is decided
/// per request. So a bad certificate gets a counted, audited 401 with its cause instead of a failed
/// handshake, and removing an authority also stops connections that are already open.
#[derive(Debug)]
struct KeyPossessionVerifier(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for KeyPossessionVerifier {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _leaf: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, leaf, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, leaf, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
