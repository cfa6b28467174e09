//! Authenticates requests and events. [`Authenticator`] handles an HTTP request with a bearer
//! token, a JSON Web Token or a client certificate. [`verify_signature`] handles one event with a
//! detached signature. No error quotes a credential.

mod authenticator;
mod certificate;
mod compact;
mod jwks;
mod jwt;
mod key;
mod names;
pub mod settings;
mod signature;

use std::borrow::Cow;
use std::time::{SystemTime, UNIX_EPOCH};

pub use authenticator::{Authenticator, reject_cross_site};
pub use certificate::PeerChain;
pub use jwt::expiry_of;
pub use key::{PrivateKey, PublicKey};
pub use signature::{SIGNATURE, sign, verify_signature};

/// Why authentication failed. The message is safe to show to the sender.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum AuthError {
    /// The credentials are invalid, so the event is `unauthenticated`.
    #[error("{0}")]
    Invalid(Cow<'static, str>),
    /// The credentials cannot be verified yet. This is an outage, not the sender's error.
    #[error("the keys of the token's issuer cannot be fetched at the moment")]
    KeysUnavailable,
}

impl From<&'static str> for AuthError {
    fn from(why: &'static str) -> Self {
        Self::Invalid(why.into())
    }
}

impl From<String> for AuthError {
    fn from(why: String) -> Self {
        Self::Invalid(why.into())
    }
}

/// Seconds since 1970, the unit of `exp` and `nbf`.
fn seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs_f64()
}
