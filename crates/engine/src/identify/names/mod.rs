//! Types that events name in their own way. A [`NameMapping`] turns such a name into a claim, and
//! [`Names`] renames the event after a cast.

mod mapping;
mod table;
mod template;

use std::borrow::Cow;
use std::sync::Arc;

use gts_gateway_event::cloudevent::{self, Envelope};
use gts_gateway_event::json::{Node, scan};
use gts_gateway_event::{Claims, Header, without_bom};
use gts_gateway_id::{IdBuf, excerpt};

pub use self::mapping::NameMapping;
use self::mapping::{Mapping, Place};
use crate::{Reason, Rejection};

/// The mapped names of one event.
#[derive(Default)]
pub(super) struct Names {
    found: Vec<Name>,
    /// The first name that no mapping has, in words.
    pub(super) unmapped: Option<String>,
    /// The member of the body that holds the event.
    pub(super) data: Option<Arc<str>>,
}

struct Name {
    mapping: Arc<Mapping>,
    text: String,
    /// The header that holds it, as that is spelled.
    header: Option<bytes::Bytes>,
}

/// An event has few names, and each is matched against all patterns.
const MAX_NAMES: usize = 16;

impl Names {
    /// Adds the claims of the headers.
    pub(super) fn read_headers<'a>(
        &mut self,
        mappings: &'a [NameMapping],
        headers: &[Header],
        claims: &mut Claims<'a>,
    ) -> Result<(), Box<Rejection>> {
        for NameMapping(mapping) in mappings {
            for header in headers {
                let value = header.value.as_deref().unwrap_or_default();
                let value = match mapping.place {
                    Place::Header if header.is(&mapping.label) => Cow::Borrowed(value),
                    Place::Attribute if cloudevent::carries(header, &mapping.label) => {
                        cloudevent::decoded_value(value)
                    }
                    _ => continue,
                };
                let text = String::from_utf8_lossy(&value);
                self.add(mapping, &text, Some(header), claims)?;
            }
        }
        Ok(())
    }

    /// The event in a JSON body: its `root`, or the data of a wrapper, whose claim is then added.
    pub(super) fn unwrap<'a, 'n>(
        &mut self,
        mappings: &'a [NameMapping],
        root: Option<Node<'n>>,
        claims: &mut Claims<'a>,
    ) -> Result<Option<Node<'n>>, Box<Rejection>> {
        for NameMapping(mapping) in mappings {
            if let (Place::Wrapper(member), Some(root)) = (&mapping.place, root)
                && let Some(name) = mapping.node(None, Some(root))
                && self.add(mapping, &text_of(name), None, claims)?
            {
                // No schema applies to a third member, so it would pass unseen.
                if root.len() > 2 {
                    return Err(Rejection::malformed(format!(
                        "a body that names its type in `{}` has only that and `{member}`",
                        mapping.label
                    )));
                }
                self.data = Some(Arc::clone(member));
                return Ok(root.get(member));
            }
        }
        Ok(root)
    }

    /// Adds the claims of a JSON event, and of the CloudEvent around it.
    pub(super) fn read_body<'a>(
        &mut self,
        mappings: &'a [NameMapping],
        envelope: Option<Node<'_>>,
        event: Option<Node<'_>>,
        claims: &mut Claims<'a>,
    ) -> Result<(), Box<Rejection>> {
        for NameMapping(mapping) in mappings {
            // A wrapper within a wrapper is the event's own data.
            let is_data = self.data.is_some() && matches!(mapping.place, Place::Wrapper(_));
            if let Some(name) = mapping.node(envelope, event).filter(|_| !is_data) {
                self.add(mapping, &text_of(name), None, claims)?;
            }
        }
        Ok(())
    }

    /// Whether the mapping has the name.
    fn add<'a>(
        &mut self,
        mapping: &'a Arc<Mapping>,
        text: &str,
        header: Option<&Header>,
        claims: &mut Claims<'a>,
    ) -> Result<bool, Box<Rejection>> {
        let Some(type_id) = mapping.types.type_of(text) else {
            let unmapped = || {
                let (label, text) = (&mapping.label, excerpt(text, 200));
                format!("`{label}` holds \"{text}\", which `events.names` maps to no type")
            };
            if mapping.is_strict {
                return Err(Rejection::boxed(Reason::InvalidId, unmapped()));
            }
            self.unmapped.get_or_insert_with(unmapped);
            return Ok(false);
        };
        if self.found.len() == MAX_NAMES {
            let detail = format!("the event names its type more than {MAX_NAMES} times");
            return Err(Rejection::boxed(Reason::InvalidId, detail));
        }
        claims.add(&mapping.label, type_id);
        self.found.push(Name {
            mapping: Arc::clone(mapping),
            text: text.to_owned(),
            header: header.map(|header| header.name.clone()),
        });
        Ok(true)
    }

    /// The body with each name in it changed to that of `target`, and in its wrapper if it had one.
    pub(super) fn rename_in(
        &self,
        mut body: Vec<u8>,
        target: &IdBuf,
        is_envelope: bool,
    ) -> Result<Vec<u8>, String> {
        // The wrapper was read first, so it is written last.
        for name in self.found.iter().rev().filter(|it| it.header.is_none()) {
            let new = name.as_target(target)?;
            if let (Place::Wrapper(data), Some(_)) = (&name.mapping.place, &self.data) {
                let [key, value, data] = [&*name.mapping.label, &new, data].map(quoted);
                let start = format!("{{{key}:{value},{data}:");
                body = [start.as_bytes(), without_bom(&body), b"}"].concat();
            } else if new != name.text {
                body = name.replaced_in(&body, &new, is_envelope)?.unwrap_or(body);
            }
        }
        Ok(body)
    }

    /// The headers that named the type, as they name `target`.
    pub(super) fn headers_for(&self, target: &IdBuf) -> Result<Vec<Header>, String> {
        let mut headers = Vec::new();
        for name in &self.found {
            let Some(header) = &name.header else { continue };
            let new = name.as_target(target)?;
            if new != name.text {
                let value = match name.mapping.place {
                    Place::Attribute => cloudevent::encoded_value(&new),
                    _ => new,
                };
                headers.push(Header::new(header.clone(), value));
            }
        }
        Ok(headers)
    }
}

impl Name {
    fn as_target(&self, target: &IdBuf) -> Result<String, String> {
        let Mapping { types, label, .. } = &*self.mapping;
        types
            .name_of(target, &self.text)
            .ok_or_else(|| format!("`events.names` has no name for {target} to put in `{label}`"))
    }

    /// `None` if the cast or a mask has left no such name.
    fn replaced_in(
        &self,
        body: &[u8],
        new: &str,
        is_envelope: bool,
    ) -> Result<Option<Vec<u8>>, String> {
        let scanned = scan(body).map_err(|error| error.to_string())?;
        let (root, envelope) = (scanned.root(), is_envelope.then(|| scanned.root()));
        let event = envelope.map_or(Some(root), |it| Envelope::from_parsed(it).data());
        if is_envelope && event.is_none() && self.mapping.place != Place::Attribute {
            let label = &self.mapping.label;
            return Err(format!("`{label}` cannot be renamed within `data_base64`"));
        }
        let old = self.mapping.node(envelope, event);
        Ok(old
            .filter(|old| text_of(*old) == self.text)
            .and_then(|old| {
                let start = old.raw().as_ptr().addr() - body.as_ptr().addr();
                let (before, after) = (body.get(..start)?, body.get(start + old.raw().len()..)?);
                Some([before, quoted(new).as_bytes(), after].concat())
            }))
    }
}

/// A string's value, or the JSON text of anything else.
fn text_of(node: Node<'_>) -> Cow<'_, str> {
    node.as_str().unwrap_or(Cow::Borrowed(node.raw()))
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
