//! Authenticates a call, with HTTP Basic as well as all that the other APIs take: [`caller`].

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use gts_gateway_identity::{AuthError, reject_cross_site};
use http::HeaderValue;
use http::header::AUTHORIZATION;
use http::request::Parts;

use super::error::Error;
use crate::{Api, Caller};

/// In Basic credentials, the user is the principal and the password is its token.
pub(super) async fn caller(parts: &mut Parts, api: &Api) -> Result<Caller, Error> {
    let found = match basic(parts) {
        None => Caller::authenticate(parts, api).await,
        Some(Err(why)) => Err(why),
        Some(Ok((user, bearer))) => {
            parts.headers.insert(AUTHORIZATION, bearer);
            match Caller::authenticate(parts, api).await {
                Ok(caller) if caller.principal.name() == user => Ok(caller),
                Err(AuthError::KeysUnavailable) => Err(AuthError::KeysUnavailable),
                _ => Err("the password is not a token of that principal".into()),
            }
        }
    };
    found.map_err(|why| {
        Caller::audit_refusal(parts, api);
        why.into()
    })
}

/// The user, and the password as a bearer token. `None` if the request has no Basic credentials.
fn basic(parts: &Parts) -> Option<Result<(String, HeaderValue), AuthError>> {
    let mut values = parts.headers.get_all(AUTHORIZATION).into_iter();
    let only = values.next().filter(|_| values.next().is_none())?;
    let (scheme, encoded) = only.to_str().ok()?.trim().split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let decode = || {
        let text = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
        let (user, token) = text.split_once(':')?;
        Some((user.to_owned(), format!("Bearer {token}").try_into().ok()?))
    };
    // A browser adds remembered Basic credentials to the requests of any page.
    Some(reject_cross_site(&parts.headers).and_then(|()| {
        decode().ok_or_else(|| "the Basic credentials are not `principal:token`".into())
    }))
}
