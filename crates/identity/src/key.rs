//! JWS keys: [`PublicKey`] verifies and [`PrivateKey`] signs. Only public-key algorithms are
//! supported, so a public key can never be used as a shared secret.
//!
//! `jsonwebtoken` uses RustCrypto, because `ring` cannot sign with some keys that are supported
//! here: an EC key without its optional public point, and an RSA key that has over 4096 bits, a
//! size that is not a multiple of 1024, or an exponent under 65537.

use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, KeyOperations, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, DecodingKeyKind, EncodingKey, crypto};

const RSA_2048_BYTES: usize = 256;
const ED25519_BYTES: usize = 32;
const P256_POINT_BYTES: usize = 65;
const P384_POINT_BYTES: usize = 97;
const KINDS: &str = "Ed25519, P-256, P-384, or RSA with at least 2048 bits";

/// A public key of a supported type and size.
pub struct PublicKey {
    key: DecodingKey,
    id: Option<String>,
    /// The one algorithm that the key's publisher allows, if it named one.
    algorithm: Option<Algorithm>,
}

/// A private key and its signature algorithm.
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
            .filter(is_supported)
            .map(|key| Self {
                key,
                id: None,
                algorithm: None,
            })
            .ok_or_else(|| format!("the public key is damaged, or is not {KINDS}"))
    }

    /// Returns `None` for a key that is not meant for signatures, or has an unsupported type.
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
            .filter(|key| verifies && is_supported(key))?;
        Some(Self {
            key,
            id: common.key_id.clone(),
            algorithm,
        })
    }

    /// Whether this key matches a signature's key id. A missing id on either side matches.
    pub(super) fn matches_id(&self, id: Option<&str>) -> bool {
        id.is_none() || self.id.is_none() || self.id.as_deref() == id
    }

    /// Whether `signature`, in base64url, is a valid signature of `message` by this key.
    pub(super) fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &str) -> bool {
        algorithm.family() == self.key.family()
            && self.algorithm.is_none_or(|allowed| allowed == algorithm)
            && crypto::verify(signature, message, &self.key, algorithm).unwrap_or(false)
    }
}

/// Whether the key's type and size are supported. This also rejects a short Ed25519 key, on which
/// `jsonwebtoken` would panic.
fn is_supported(key: &DecodingKey) -> bool {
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
        let unsupported = || format!("expected a PEM private key: {KINDS}");
        let key = key.map_err(|_| unsupported())?;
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
        .ok_or_else(unsupported)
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

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::STANDARD;
    use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256};

    use super::*;

    #[test]
    fn an_ec_key_without_its_public_point_signs() {
        let pair = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap();
        // The public point follows the scalar. Cut it off, and fix the three enclosing lengths.
        let full = pair.serialize_der();
        let (version_and_curve, version_and_scalar) = (&full[3..27], &full[31..68]);
        let der = [
            &[0x30, 65],
            version_and_curve,
            &[0x04, 39, 0x30, 37],
            version_and_scalar,
        ];
        let pem = format!(
            "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
            STANDARD.encode(der.concat())
        );

        let signature = PrivateKey::from_pem(&pem).unwrap().sign(b"event").unwrap();
        let public = PublicKey::from_pem(&pair.public_key_pem()).unwrap();
        assert!(public.verifies(Algorithm::ES256, b"event", &signature));
    }
}
