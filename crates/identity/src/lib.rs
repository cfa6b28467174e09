//! Establishes who is speaking. [`Authenticator`] does it for an HTTP request, from a bearer token,
//! a JSON Web Token or a client certificate; [`verify_signature`] does it for one event, from its
//! detached signature. No refusal quotes a credential.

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
pub use key::{PrivateKey, PublicKey};
pub use signature::{SIGNATURE, sign, verify_signature};

/// Why credentials name no principal, in words that their sender may read.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum AuthError {
    /// They are not valid: the event is `unauthenticated`.
    #[error("{0}")]
    Invalid(Cow<'static, str>),
    /// They cannot be checked yet, which is an outage and not the sender's fault.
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
