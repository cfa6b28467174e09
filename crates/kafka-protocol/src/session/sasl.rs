//! Reads what a client says in a SASL exchange. The main types are [`Mechanism`] and [`Credential`].

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// A SASL mechanism.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mechanism {
    /// A user name and a password, as they are.
    Plain,
    /// SCRAM with SHA-256.
    ScramSha256,
    /// SCRAM with SHA-512.
    ScramSha512,
    /// A bearer token.
    OAuthBearer,
}

/// A secret that a client has presented.
#[derive(Clone, PartialEq, Eq)]
pub struct Credential {
    /// Who it says that it is. With a bearer token it need not say.
    pub user: Option<String>,
    /// Its password, or its bearer token.
    pub secret: String,
    /// Whether the secret is a bearer token.
    pub is_bearer: bool,
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the credential of {:?}", self.user)
    }
}

impl Mechanism {
    pub(super) const ALL: [Self; 4] = [
        Self::Plain,
        Self::OAuthBearer,
        Self::ScramSha256,
        Self::ScramSha512,
    ];

    /// Its name in the protocol.
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "PLAIN",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha512 => "SCRAM-SHA-512",
            Self::OAuthBearer => "OAUTHBEARER",
        }
    }

    /// The credential in a client's first message. SCRAM sends none.
    pub(super) fn credential(self, message: &[u8]) -> Option<Credential> {
        let text = str::from_utf8(message).ok()?;
        match self {
            Self::Plain => plain(text),
            Self::OAuthBearer => bearer(text),
            Self::ScramSha256 | Self::ScramSha512 => None,
        }
    }

    /// The user that a client's first message names. It counts only once a broker has accepted it.
    pub(super) fn user(self, message: &[u8]) -> Option<String> {
        match self {
            Self::Plain => self.credential(message)?.user,
            // A broker verifies that a name beside the token is the token's own.
            Self::OAuthBearer => {
                let Credential { user, secret, .. } = self.credential(message)?;
                user.or_else(|| subject(&secret))
            }
            Self::ScramSha256 | Self::ScramSha512 => scram_user(str::from_utf8(message).ok()?),
        }
    }
}

/// RFC 4616. A client cannot ask to act for another.
fn plain(text: &str) -> Option<Credential> {
    let [acting_for, user, password] = text.split('\0').collect::<Vec<_>>()[..] else {
        return None;
    };
    (!user.is_empty() && (acting_for.is_empty() || acting_for == user)).then(|| Credential {
        user: Some(user.to_owned()),
        secret: password.to_owned(),
        is_bearer: false,
    })
}

/// RFC 7628. A second token is refused, as a broker might read the other one.
fn bearer(text: &str) -> Option<Credential> {
    let mut parts = text.split('\x01');
    let user = match parts.next()?.strip_prefix("n,")?.strip_suffix(',')? {
        "" => None,
        name => Some(unescape(name.strip_prefix("a=")?)),
    };
    let mut tokens = parts.filter_map(|part| part.strip_prefix("auth="));
    let (scheme, token) = tokens.next()?.split_once(' ')?;
    (scheme.eq_ignore_ascii_case("bearer") && tokens.next().is_none()).then(|| Credential {
        user,
        secret: token.trim_start().to_owned(),
        is_bearer: true,
    })
}

/// The `sub` of a JSON Web Token, unverified.
fn subject(token: &str) -> Option<String> {
    let claims = URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?.trim_end_matches('='));
    let claims: serde_json::Value = serde_json::from_slice(&claims.ok()?).ok()?;
    Some(claims.get("sub")?.as_str()?.to_owned())
}

/// RFC 5802. With a delegation token the name is the token's id and not a user's, so it is refused.
fn scram_user(text: &str) -> Option<String> {
    let mut parts = text.strip_prefix("n,")?.split(',');
    let (acting_for, user) = (parts.next()?, parts.next()?.strip_prefix("n=")?);
    let is_own = acting_for.is_empty() || acting_for.strip_prefix("a=") == Some(user);
    (is_own && !parts.any(|part| part.starts_with("tokenauth="))).then(|| unescape(user))
}

fn unescape(name: &str) -> String {
    name.replace("=2C", ",").replace("=3D", "=")
}
