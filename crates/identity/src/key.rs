//! The keys of JWS: [`PublicKey`] verifies, [`PrivateKey`] signs. Only public-key algorithms exist
//! here, so a public key can never be taken for a shared secret.

use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, KeyOperations, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, DecodingKeyKind, EncodingKey, crypto};

const RSA_2048_BYTES: usize = 256;
const ED25519_BYTES: usize = 32;
const P256_POINT_BYTES: usize = 65;
const P384_POINT_BYTES: usize = 97;
const KINDS: &str = "Ed25519, P-256, P-384, or RSA with at least 2048 bits";

/// A key that is fit to verify with.
pub struct PublicKey {
    key: DecodingKey,
    id: Option<String>,
    /// The one algorithm that the key's publisher allows, if it named one.
    algorithm: Option<Algorithm>,
}

/// A key to sign with, and the algorithm that goes with it.
pub struct PrivateKey {
    key: EncodingKey,
    algorithm: Algorithm,
}

impl PublicKey {
    /// Reads a `PUBLIC KEY` section. An error never quotes the text, which may be a private key.
    pub fn from_pem(pem: &str) -> Result<Self, String> {
        if pem.contains("PRIVATE KEY-----") {
            return Err(
                "this is a private key; `openssl pkey -pubout` gives its public key".into(),
            );
        }
        if pem.matches("-----BEGIN ").count() != 1 || !pem.contains("PUBLIC KEY-----") {
            return Err("expected one PEM section, `-----BEGIN PUBLIC KEY-----`".into());
        }
        DecodingKey::from_ed_pem(pem.as_bytes())
            .or_else(|_| DecodingKey::from_ec_pem(pem.as_bytes()))
            .or_else(|_| DecodingKey::from_rsa_pem(pem.as_bytes()))
            .ok()
            .filter(is_fit)
            .map(|key| Self {
                key,
                id: None,
                algorithm: None,
            })
            .ok_or_else(|| format!("the public key is damaged, or is not {KINDS}"))
    }

    /// Nothing for a key that is not meant for signatures, or is of a kind that we do not take.
    pub(super) fn from_jwk(jwk: &Jwk) -> Option<Self> {
        let common = &jwk.common;
        let verifies = common
            .public_key_use
            .as_ref()
            .is_none_or(|it| *it == PublicKeyUse::Signature)
            && common
                .key_operations
                .as_ref()
                .is_none_or(|it| it.contains(&KeyOperations::Verify))
            && !matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_));
        let algorithm = common
            .key_algorithm
            .map(Algorithm::try_from)
            .transpose()
            .ok()?;
        let key = DecodingKey::from_jwk(jwk)
            .ok()
            .filter(|key| verifies && is_fit(key))?;
        Some(Self {
            key,
            id: common.key_id.clone(),
            algorithm,
        })
    }

    /// Whether a signature that names the key `id`, or none, could be this key's.
    pub(super) fn answers_to(&self, id: Option<&str>) -> bool {
        id.is_none() || self.id.is_none() || self.id.as_deref() == id
    }

    /// Whether `signature`, in base64url, is this key's over `message`.
    pub(super) fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &str) -> bool {
        algorithm.family() == self.key.family()
            && self.algorithm.is_none_or(|allowed| allowed == algorithm)
            && crypto::verify(signature, message, &self.key, algorithm).unwrap_or(false)
    }
}

/// Also keeps a short Ed25519 key from `jsonwebtoken`, which would panic on it.
fn is_fit(key: &DecodingKey) -> bool {
    let length = match key.kind() {
        DecodingKeyKind::SecretOrDer(bytes) => bytes.len(),
        DecodingKeyKind::RsaModulusExponent { n, .. } => n.len(),
    };
    match key.family() {
        AlgorithmFamily::Rsa => length >= RSA_2048_BYTES,
        AlgorithmFamily::Ec => length == P256_POINT_BYTES || length == P384_POINT_BYTES,
        AlgorithmFamily::Ed => length == ED25519_BYTES,
        AlgorithmFamily::Hmac => false,
    }
}

impl PrivateKey {
    /// Reads an unencrypted PKCS#8 key, or a PKCS#1 one for RSA.
    pub fn from_pem(pem: &str) -> Result<Self, String> {
        if pem.contains("EC PRIVATE KEY-----") || pem.contains("ENCRYPTED") {
            return Err(
                "the key must be unencrypted PKCS#8; `openssl pkey -in FILE` converts it".into(),
            );
        }
        let bytes = pem.as_bytes();
        let key = EncodingKey::from_ed_pem(bytes)
            .or_else(|_| EncodingKey::from_ec_pem(bytes))
            .or_else(|_| EncodingKey::from_rsa_pem(bytes));
        let unfit = || format!("expected a PEM private key: {KINDS}");
        let key = key.map_err(|_| unfit())?;
        [
            Algorithm::EdDSA,
            Algorithm::ES256,
            Algorithm::ES384,
            Algorithm::RS256,
        ]
        .into_iter()
        .filter(|algorithm| algorithm.family() == key.family())
        .find(|algorithm| crypto::sign(b"", &key, *algorithm).is_ok())
        .map(|algorithm| Self { key, algorithm })
        .ok_or_else(unfit)
    }

    pub(super) fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The signature over `message`, in base64url.
    pub(super) fn sign(&self, message: &[u8]) -> Result<String, String> {
        crypto::sign(message, &self.key, self.algorithm)
            .map_err(|error| format!("cannot sign: {error}"))
    }
}
