//! Structured mode: the JSON event format. The main type is [`Envelope`].

use std::borrow::Cow;
use std::collections::BTreeMap;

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

    /// Every attribute that is set.
    pub fn attributes(self) -> impl Iterator<Item = (Cow<'a, str>, Node<'a>)> {
        let members = self.0.members();
        let named = members.map(|(key, value)| (key.as_str().unwrap_or_default(), value));
        named.filter(|(name, value)| !DATA.contains(&&**name) && value.kind() != Kind::Null)
    }

    /// The envelope after `edits`. Other members keep their bytes.
    pub fn rewritten(self, edits: &Edits<'_>, id_fields: &[String]) -> Vec<u8> {
        let mut text = vec![b'{'];
        // Bytes that were carried as a string may no longer be text.
        let as_text = edits.data.map(std::str::from_utf8);
        let moves = matches!(as_text, Some(Err(_))) && self.data().is_some();
        for (key, value) in self.0.members() {
            let (name, mut key) = (key.as_str().unwrap_or_default(), key.raw());
            let replaced = match (&*name, edits.data, as_text) {
                ("data_base64", ..) if moves => continue,
                _ if value.kind() == Kind::Null => None,
                ("data", _, Some(Ok(data))) if edits.is_json => Some(data.to_owned()),
                ("data", _, Some(Ok(data))) => Some(quoted(data)),
                ("data" | "data_base64", Some(data), _) => {
                    key = "\"data_base64\"";
                    Some(quoted(&STANDARD.encode(data)))
                }
                (name, ..) if let Some(masked) = edits.attributes.get(name) => match masked {
                    Some(masked) => Some(quoted(masked)),
                    None => continue,
                },
                (name, ..)
                    if TYPE_ATTRIBUTES.contains(&name) || id_fields.iter().any(|it| it == name) =>
                {
                    let id = value.as_str().zip(edits.target);
                    id.and_then(|(id, target)| retyped(&id, target))
                        .map(|id| quoted(&id))
                }
                _ => None,
            };
            let separator = if text.len() > 1 { "," } else { "" };
            for part in [
                separator,
                key,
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

/// What changes in an [`Envelope`].
#[derive(Debug)]
pub struct Edits<'a> {
    /// The new data.
    pub data: Option<&'a [u8]>,
    /// Whether the data is JSON.
    pub is_json: bool,
    /// The new type.
    pub target: Option<Id<'a>>,
    /// The new text of attributes. `None` removes one.
    pub attributes: BTreeMap<String, Option<String>>,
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
