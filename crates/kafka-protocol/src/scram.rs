//! The client's side of SCRAM, by RFC 5802. The main type is [`Scram`].

use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::{digest, hmac, pbkdf2};

use crate::Mechanism;

/// The least is Kafka's own. The most keeps a server from taking minutes of the proxy's time.
const ITERATIONS: std::ops::RangeInclusive<u32> = 4096..=1_000_000;
/// `n,,` in base64: no channel binding, and no other user to act for.
const CHANNEL: &str = "c=biws";

/// One exchange, after its first message.
pub(crate) struct Scram {
    algorithms: (pbkdf2::Algorithm, hmac::Algorithm),
    nonce: String,
    first: String,
    /// What the server must sign, and with which key.
    proof: Option<(hmac::Key, String)>,
}

/// A password after its key derivation, which takes milliseconds. It serves every later login with
/// the same password, salt and count.
#[derive(Default, Clone)]
pub struct SaltedPassword {
    made_from: (String, Vec<u8>, u32),
    key: Vec<u8>,
}

impl Scram {
    /// Starts an exchange, and gives its first message.
    pub(crate) fn start(mechanism: Mechanism, user: &str, nonce: &str) -> (Self, String) {
        let user = user.replace('=', "=3D").replace(',', "=2C");
        let first = format!("n={user},r={nonce}");
        let message = format!("n,,{first}");
        let scram = Self {
            algorithms: match mechanism {
                Mechanism::ScramSha512 => (pbkdf2::PBKDF2_HMAC_SHA512, hmac::HMAC_SHA512),
                _ => (pbkdf2::PBKDF2_HMAC_SHA256, hmac::HMAC_SHA256),
            },
            nonce: nonce.to_owned(),
            first,
            proof: None,
        };
        (scram, message)
    }

    pub(crate) fn has_proved(&self) -> bool {
        self.proof.is_some()
    }

    /// The answer to the server's first message, unless that is malformed.
    pub(crate) fn prove(
        &mut self,
        challenge: &str,
        password: &str,
        salted: &mut SaltedPassword,
    ) -> Option<String> {
        let mut parts = challenge.split(',');
        let mut part = |name| parts.next()?.strip_prefix(name);
        let nonce = part("r=").filter(|nonce| nonce.starts_with(&self.nonce))?;
        let salt = STANDARD.decode(part("s=")?).ok()?;
        let iterations = part("i=")?.parse().ok();
        let iterations = iterations.filter(|it| ITERATIONS.contains(it))?;

        let (derivation, mac) = self.algorithms;
        let made_from = (password.to_owned(), salt, iterations);
        if salted.made_from != made_from {
            let mut key = vec![0; mac.digest_algorithm().output_len()];
            let (count, secret) = (NonZeroU32::new(iterations)?, password.as_bytes());
            pbkdf2::derive(derivation, count, &made_from.1, secret, &mut key);
            *salted = SaltedPassword { made_from, key };
        }
        let sign = |key: &[u8], text: &str| hmac::sign(&hmac::Key::new(mac, key), text.as_bytes());
        let last = format!("{CHANNEL},r={nonce}");
        let signed = format!("{},{challenge},{last}", self.first);
        let client_key = sign(&salted.key, "Client Key");
        let stored_key = digest::digest(mac.digest_algorithm(), client_key.as_ref());
        let signature = sign(stored_key.as_ref(), &signed);
        let pairs = client_key.as_ref().iter().zip(signature.as_ref());
        let proof: Vec<u8> = pairs.map(|(a, b)| a ^ b).collect();
        let server_key = hmac::Key::new(mac, sign(&salted.key, "Server Key").as_ref());
        self.proof = Some((server_key, signed));
        Some(format!("{last},p={}", STANDARD.encode(proof)))
    }

    /// Whether the server's last message shows that it knows the password too.
    pub(crate) fn is_confirmed_by(&self, message: &str) -> bool {
        let signature = message
            .split(',')
            .next()
            .and_then(|it| it.strip_prefix("v="));
        let signature = signature.and_then(|it| STANDARD.decode(it).ok());
        (self.proof.as_ref().zip(signature)).is_some_and(|((key, signed), signature)| {
            hmac::verify(key, signed.as_bytes(), &signature).is_ok()
        })
    }
}
