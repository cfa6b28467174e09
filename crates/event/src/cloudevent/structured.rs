//! Structured mode: the JSON event format. The main type is [`Envelope`].

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_id::Id;

use super::{OPTIONAL, REQUIRED, TYPE_ATTRIBUTES, fault_of, retyped, verify_required, verify_text};
use crate::Claims;
use crate::json::{Kind, Node};

const DATA: [&str; 2] = ["data", "data_base64"];

/// A CloudEvent in the JSON event format.
#[derive(Debug, Clone, Copy)]
pub struct Envelope<'a>(Node<'a>);

impl<'a> Envelope<'a> {
    /// Whether a body without a content type looks like a CloudEvent. NATS messages may have no
    /// headers.
    #[inline]
    pub fn is_recognized(root: Node<'_>) -> bool {
        REQUIRED.iter().all(|name| root.get(name).is_some())
            && DATA.iter().any(|name| root.get(name).is_some())
    }

    /// Verifies every attribute, and adds the claims. An id field beside them is a claim too.
    pub fn parse(
        root: Node<'a>,
        id_fields: &'a [String],
        claims: &mut Claims<'a>,
    ) -> Result<Self, String> {
        verify_required(|name| root.get(name)?.as_str())?;
        if DATA.iter().all(|name| set(root, name).is_some()) {
            return Err("a CloudEvent has `data` or `data_base64`, not both".into());
        }
        for (key, value) in root.members() {
            let name = key.as_str().unwrap_or_default();
            if !DATA.contains(&&*name) {
                verify_attribute(&name, value, id_fields)?;
            }
        }
        for name in TYPE_ATTRIBUTES {
            if let Some(value) = root.get(name).and_then(Node::as_str) {
                claims.add_attribute(name, value);
            }
        }
        claims.add_fields(root, id_fields);
        Ok(Self(root))
    }

    /// Wraps a `root` that [`Envelope::parse`] has already accepted.
    pub fn from_parsed(root: Node<'a>) -> Self {
        Self(root)
    }

    /// The attributes that the specification does not define.
    pub fn extensions(self) -> impl Iterator<Item = (Cow<'a, str>, Node<'a>)> {
        let members = self.0.members();
        let named = members.map(|(key, value)| (key.as_str().unwrap_or_default(), value));
        named.filter(|(name, _)| !DATA.contains(&&**name) && !is_defined(name))
    }

    /// The value of `data`, unless the data is in `data_base64`.
    pub fn data(self) -> Option<Node<'a>> {
        let data = self.0.get("data")?;
        (data.kind() != Kind::Null || set(self.0, "data_base64").is_none()).then_some(data)
    }

    /// The bytes of `data_base64`. An event with no data at all has none.
    pub fn decoded(self) -> Result<Vec<u8>, String> {
        let Some(encoded) = set(self.0, "data_base64") else {
            return Ok(Vec::new());
        };
        let encoded = encoded
            .as_str()
            .ok_or("the CloudEvent's `data_base64` is not text")?;
        STANDARD
            .decode(&*encoded)
            .map_err(|error| format!("the CloudEvent's `data_base64` is not base64: {error}"))
    }

    /// The envelope with new `data` and the type `target`. Other members keep their bytes.
    pub fn rewritten(
        self,
        data: &[u8],
        is_json: bool,
        target: Id<'_>,
        id_fields: &[String],
    ) -> Vec<u8> {
        let mut text = vec![b'{'];
        for (key, value) in self.0.members() {
            let name = key.as_str().unwrap_or_default();
            let replaced = match &*name {
                _ if value.kind() == Kind::Null => None,
                "data" if is_json => Some(String::from_utf8_lossy(data).into_owned()),
                "data" if value.kind() == Kind::String => {
                    Some(quoted(&String::from_utf8_lossy(data)))
                }
                "data_base64" => Some(quoted(&STANDARD.encode(data))),
                name if TYPE_ATTRIBUTES.contains(&name)
                    || id_fields.iter().any(|it| it == name) =>
                {
                    value
                        .as_str()
                        .and_then(|id| retyped(&id, target))
                        .map(|id| quoted(&id))
                }
                _ => None,
            };
            let separator = if text.len() > 1 { "," } else { "" };
            for part in [
                separator,
                key.raw(),
                ":",
                replaced.as_deref().unwrap_or(value.raw()),
            ] {
                text.extend_from_slice(part.as_bytes());
            }
        }
        text.push(b'}');
        text
    }
}

/// A member's value. The format reads `null` as unset.
fn set<'a>(root: Node<'a>, name: &str) -> Option<Node<'a>> {
    root.get(name).filter(|value| value.kind() != Kind::Null)
}

fn is_defined(name: &str) -> bool {
    REQUIRED.contains(&name) || OPTIONAL.contains(&name)
}

fn verify_attribute(name: &str, value: Node<'_>, id_fields: &[String]) -> Result<(), String> {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let is_name = !name.is_empty() && name.bytes().all(is_plain);
    if !is_name && !id_fields.iter().any(|field| field == name) {
        let fault = "is no attribute name, which has only lower-case letters and digits";
        return Err(fault_of(name, fault));
    }
    match value.as_str() {
        Some(text) => verify_text(name, &text),
        None if value.kind() == Kind::Null => Ok(()),
        None if is_defined(name) => Err(fault_of(name, "is not text")),
        None if value.as_bool().is_some() || value.raw().parse::<i32>().is_ok() => Ok(()),
        None => Err(fault_of(name, "is not text, a boolean or a 32-bit integer")),
    }
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
