//! CloudEvents 1.0: the attributes of binary mode, in headers, and the [`Envelope`] of structured mode.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_id::{Id, excerpt};
use percent_encoding::percent_decode;

use crate::json::{Kind, Node};
use crate::{Claims, Header};

/// The attributes that may hold a GTS identifier.
const TYPE_ATTRIBUTES: [&str; 2] = ["type", "dataschema"];
const REQUIRED: [&str; 4] = ["specversion", "id", "source", "type"];

/// The attribute that a header carries. Both prefixes count, since either may reach a consumer.
fn attribute_of(header: &Header, among: &[&'static str]) -> Option<&'static str> {
    let name = header
        .name
        .get(3..)
        .filter(|_| header.starts_with("ce-") || header.starts_with("ce_"))?;
    among
        .iter()
        .copied()
        .find(|attribute| name.eq_ignore_ascii_case(attribute.as_bytes()))
}

fn value_of(header: &Header) -> Cow<'_, str> {
    let value = header.value.as_deref().unwrap_or_default();
    let unquoted = value
        .strip_prefix(b"\"")
        .and_then(|rest| rest.strip_suffix(b"\""));
    percent_decode(unquoted.unwrap_or(value)).decode_utf8_lossy()
}

fn verify_required<'a>(find: impl Fn(&'static str) -> Option<Cow<'a, str>>) -> Result<(), String> {
    REQUIRED.into_iter().try_for_each(|attribute| {
        match find(attribute).filter(|value| !value.is_empty()) {
            None => Err(format!(
                "a CloudEvent needs the attribute `{attribute}`, as text"
            )),
            Some(version) if attribute == "specversion" && version != "1.0" => Err(format!(
                "the CloudEvent's `specversion` is \"{}\", not \"1.0\"",
                excerpt(&version, 20)
            )),
            Some(_) => Ok(()),
        }
    })
}

/// Adds the claims of binary mode. It fails if such an event lacks a required attribute.
pub fn read_headers<'a>(headers: &'a [Header], claims: &mut Claims<'a>) -> Result<(), String> {
    for header in headers {
        if let Some(attribute) = attribute_of(header, &TYPE_ATTRIBUTES) {
            claims.add_attribute(
                if attribute == "type" {
                    "ce-type"
                } else {
                    "ce-dataschema"
                },
                value_of(header),
            );
        }
    }
    let find = |name| {
        headers
            .iter()
            .find(|header| attribute_of(header, &[name]).is_some())
            .map(value_of)
    };
    if find("specversion").is_some() {
        verify_required(find)
    } else {
        Ok(())
    }
}

/// Changes a header that names the event's type to name `target`.
pub fn retype_header(header: &mut Header, target: Id<'_>) {
    if let Some(value) =
        attribute_of(header, &TYPE_ATTRIBUTES).and_then(|_| retyped(&value_of(header), target))
    {
        header.value = Some(value.into());
    }
}

fn retyped(value: &str, target: Id<'_>) -> Option<String> {
    let (scheme, text) = value
        .strip_prefix("gts://")
        .map_or(("", value), |rest| ("gts://", rest));
    Some(format!("{scheme}{}", Id::parse(text).ok()?.retyped(target)))
}

/// A CloudEvent in the JSON event format.
#[derive(Debug, Clone, Copy)]
pub struct Envelope<'a>(Node<'a>);

impl<'a> Envelope<'a> {
    /// Whether a body without a content type looks like a CloudEvent. NATS messages may have no
    /// headers.
    #[inline]
    pub fn is_recognized(root: Node<'_>) -> bool {
        REQUIRED.iter().all(|name| root.get(name).is_some())
            && root.get("data").or(root.get("data_base64")).is_some()
    }

    /// Verifies the required attributes, and adds their claims.
    pub fn parse(root: Node<'a>, claims: &mut Claims<'a>) -> Result<Self, String> {
        verify_required(|name| root.get(name)?.as_str())?;
        if root.get("data").is_some() && root.get("data_base64").is_some() {
            return Err("a CloudEvent has `data` or `data_base64`, not both".into());
        }
        for name in TYPE_ATTRIBUTES {
            if let Some(value) = root.get(name).and_then(Node::as_str) {
                claims.add_attribute(name, value);
            }
        }
        Ok(Self(root))
    }

    /// Wraps a `root` that [`Envelope::parse`] has already accepted.
    pub fn from_parsed(root: Node<'a>) -> Self {
        Self(root)
    }

    /// The value of `data`.
    pub fn data(self) -> Option<Node<'a>> {
        self.0.get("data")
    }

    /// The bytes of `data_base64`. An event with no data at all has `null`.
    pub fn decoded(self) -> Result<Vec<u8>, String> {
        let Some(encoded) = self.0.get("data_base64") else {
            return Ok(b"null".to_vec());
        };
        let encoded = encoded
            .as_str()
            .ok_or("the CloudEvent's `data_base64` is not text")?;
        STANDARD
            .decode(&*encoded)
            .map_err(|error| format!("the CloudEvent's `data_base64` is not base64: {error}"))
    }

    /// The envelope with new `data` and the type `target`. Other members keep their bytes.
    pub fn rewritten(self, data: &[u8], is_json: bool, target: Id<'_>) -> Vec<u8> {
        let mut text = vec![b'{'];
        for (key, value) in self.0.members() {
            let name = key.as_str().unwrap_or_default();
            let replaced = match &*name {
                "data" if is_json => Some(String::from_utf8_lossy(data).into_owned()),
                "data" if value.kind() == Kind::String => {
                    Some(quoted(&String::from_utf8_lossy(data)))
                }
                "data_base64" => Some(quoted(&STANDARD.encode(data))),
                name if TYPE_ATTRIBUTES.contains(&name) => value
                    .as_str()
                    .and_then(|id| retyped(&id, target))
                    .map(|id| quoted(&id)),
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

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
