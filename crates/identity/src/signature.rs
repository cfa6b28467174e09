//! Signed events, for topics that producers share: [`sign`] and [`verify_signature`].
//!
//! `gts-signature` holds a JWS with a detached payload (RFC 7515, appendix F). The payload is the
//! event's body. The protected header, [`Protected`], covers the key and the type headers.

use std::collections::BTreeMap;
use std::time::SystemTime;

use gts_gateway_event::Event;
use gts_gateway_event::frame::VALUE_HEADER;
use gts_gateway_policy::{Policies, Principal};
use jsonwebtoken::Algorithm;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::compact::{self, Compact};
use crate::key::{PrivateKey, PublicKey};
use crate::{AuthError, seconds};

/// The header that carries an event's signature.
pub const SIGNATURE: &str = "gts-signature";

/// The JWS `typ`. It stops other data signed with the same key from passing as an event.
const JWS_TYPE: &str = "gts-event";
const MAX_BYTES: usize = 16 << 10;

#[derive(Serialize, Deserialize)]
struct Protected {
    alg: Algorithm,
    typ: String,
    /// The principal.
    iss: String,
    exp: serde_json::Number,
    /// The event's key, in base64url.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    /// Every header that determines the event's type.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    headers: BTreeMap<String, String>,
    /// Distinguishes a tombstone from an empty body.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    tombstone: bool,
    #[serde(default, skip_serializing)]
    crit: Option<IgnoredAny>,
}

/// Signs `event` as `principal`, valid until `expires`. Returns the value of `gts-signature`.
pub fn sign(
    event: &Event,
    principal: &str,
    expires: SystemTime,
    key: &PrivateKey,
) -> Result<String, String> {
    let protected = Protected {
        alg: key.algorithm(),
        typ: JWS_TYPE.to_owned(),
        iss: principal.to_owned(),
        exp: (seconds(expires) as u64).into(),
        key: event.key.as_deref().map(compact::encode),
        headers: signed_headers(event)?,
        tombstone: event.body.is_none(),
        crit: None,
    };
    let header =
        compact::encode(&serde_json::to_vec(&protected).map_err(|error| error.to_string())?);
    let signature = key.sign(message(&header, event).as_bytes())?;
    Ok(format!("{header}..{signature}"))
}

/// Returns the principal that signed `event`, if the signature is valid at `now`.
pub fn verify_signature(
    event: &Event,
    policies: &Policies,
    now: SystemTime,
) -> Result<Principal, AuthError> {
    verify(event, |name| policies.public_keys(name), now).map(|name| policies.principal(&name))
}

fn verify<'a>(
    event: &Event,
    keys_of: impl Fn(&str) -> &'a [String],
    now: SystemTime,
) -> Result<String, AuthError> {
    let mut values = event.headers.iter().filter(|it| it.is(SIGNATURE));
    let value = values
        .next()
        .ok_or("the event has no gts-signature")?
        .value
        .as_deref();
    if values.next().is_some() {
        return Err("the event has more than one gts-signature".into());
    }
    let parts = value
        .filter(|value| value.len() <= MAX_BYTES)
        .and_then(|value| Compact::split(str::from_utf8(value).ok()?.trim()))
        .filter(|parts| parts.payload.is_empty())
        .ok_or("gts-signature is not a detached JWS, `HEADER..SIGNATURE`")?;
    let protected = compact::decode::<Protected>(parts.header)
        .filter(|protected| protected.typ == JWS_TYPE && protected.crit.is_none())
        .ok_or("the signature's header needs a public-key `alg`, `typ: gts-event`, `iss` and `exp`, and no `crit`")?;

    if protected
        .exp
        .as_f64()
        .is_none_or(|expires| seconds(now) >= expires)
    {
        return Err("the signature has expired".into());
    }
    if protected.key != event.key.as_deref().map(compact::encode) {
        return Err("the event's key is not the one that was signed".into());
    }
    let mut headers = signed_headers(event)?;
    // A schema id must agree with `gts-type`, so a signer may leave it out beside that.
    if headers.contains_key("gts-type") && !protected.headers.contains_key(VALUE_HEADER) {
        headers.remove(VALUE_HEADER);
    }
    if protected.headers != headers {
        return Err(
            "the event's type or CloudEvents headers are not the ones that were signed".into(),
        );
    }
    let message = message(parts.header, event);
    let signed = |key: PublicKey| key.verifies(protected.alg, message.as_bytes(), parts.signature);
    let mut keys = keys_of(&protected.iss)
        .iter()
        .filter_map(|pem| PublicKey::from_pem(pem).ok());
    if protected.tombstone != event.body.is_none() || !keys.any(signed) {
        return Err(
            "the signature does not fit this body and a key of the principal that it names".into(),
        );
    }
    Ok(protected.iss)
}

fn message(header: &str, event: &Event) -> String {
    format!(
        "{header}.{}",
        compact::encode(event.body.as_deref().unwrap_or_default())
    )
}

/// The headers that could give the same body another type: `gts-type`, a binary CloudEvent's
/// attributes, and the content type that makes a structured one.
fn signed_headers(event: &Event) -> Result<BTreeMap<String, String>, String> {
    let mut signed = BTreeMap::new();
    for header in &event.headers {
        let name = String::from_utf8_lossy(&header.name).to_ascii_lowercase();
        let value = header.value.as_deref().unwrap_or_default();
        let is_structured = || {
            String::from_utf8_lossy(value)
                .to_ascii_lowercase()
                .contains("cloudevents")
        };
        let is_schema_id = name == VALUE_HEADER;
        if name == "gts-type"
            || is_schema_id
            || name.starts_with("ce-")
            || (name == "content-type" && is_structured())
        {
            let value = match str::from_utf8(value) {
                _ if is_schema_id => compact::encode(value),
                Ok(text) => text.to_owned(),
                Err(_) => return Err("a header that is signed must be UTF-8".to_owned()),
            };
            if signed.insert(name, value).is_some() {
                return Err("a header that is signed must not be repeated".to_owned());
            }
        }
    }
    Ok(signed)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use bytes::Bytes;
    use rcgen::{
        KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P384_SHA384, PKCS_ED25519, SignatureAlgorithm,
    };

    use super::*;
    use gts_gateway_event::Header;

    fn add(event: &mut Event, name: &'static str, value: &str) {
        event.headers.push(Header::new(name, value.to_owned()));
    }

    fn at(second: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(second)
    }

    /// An event that `abc-app` signed until second 100, and its public keys.
    fn signed(body: &'static str, algorithm: &'static SignatureAlgorithm) -> (Event, [String; 2]) {
        let [retired, pair] =
            [&PKCS_ED25519, algorithm].map(|it| KeyPair::generate_for(it).unwrap());
        let mut event = Event {
            body: Some(body.into()),
            key: Some("42".into()),
            ..Event::default()
        };
        add(&mut event, "GTS-Type", "gts.abc.app.store.order.v1~");
        let key = PrivateKey::from_pem(&pair.serialize_pem()).unwrap();
        let signature = sign(&event, "abc-app", at(100), &key).unwrap();
        add(&mut event, SIGNATURE, &signature);
        (event, [retired.public_key_pem(), pair.public_key_pem()])
    }

    #[test]
    fn a_signature_is_valid_with_any_key_of_its_principal_until_it_expires() {
        for algorithm in [
            &PKCS_ED25519,
            &PKCS_ECDSA_P256_SHA256,
            &PKCS_ECDSA_P384_SHA384,
        ] {
            let (mut event, keys) = signed("{}", algorithm);
            add(&mut event, "traceparent", "added on the way");
            assert_eq!(verify(&event, |_| &keys, at(99)).as_deref(), Ok("abc-app"));
            assert_eq!(
                verify(&event, |_| &keys, at(100)),
                Err("the signature has expired".into())
            );
            assert!(verify(&event, |_| &keys[..1], at(99)).is_err());
        }
    }

    #[test]
    fn any_change_to_a_signed_part_breaks_the_signature() {
        type Change = fn(&mut Event);
        let changes: [(&str, Change); 10] = [
            ("body", |event| event.body = Some(" ".into())),
            ("made a tombstone", |event| event.body = None),
            ("key", |event| event.key = Some("43".into())),
            ("key removed", |event| event.key = None),
            ("type", |event| {
                event.headers[0].value = Some(Bytes::from("gts.abc.app.store.order.v2~"))
            }),
            ("type removed", |event| drop(event.headers.remove(0))),
            ("type repeated", |event| {
                add(event, "gts-type", "gts.abc.app.store.order.v1~")
            }),
            ("made a binary CloudEvent", |event| {
                add(event, "CE-Type", "gts.abc.app.store.refund.v1~")
            }),
            ("made a structured one", |event| {
                add(event, "content-type", "Application/CloudEvents+json")
            }),
            ("signature repeated", |event| {
                event.headers.push(event.headers[1].clone())
            }),
        ];
        let (original, keys) = signed("", &PKCS_ED25519);
        assert!(verify(&original, |_| &keys, at(0)).is_ok());
        for (name, change) in changes {
            let mut event = original.clone();
            change(&mut event);
            assert!(verify(&event, |_| &keys, at(0)).is_err(), "{name}");
        }
    }
}
