//! Finding an event's type: every place that names one is a [`Claim`], and all claims must agree.

use std::borrow::Cow;

use gts_gateway_id::{Id, IdBuf, PREFIX, excerpt};
use smallvec::SmallVec;

use crate::Header;
use crate::json::Node;

/// An identifier, not yet checked, and the field or header that holds it.
#[derive(Debug)]
struct Claim<'a> {
    text: Cow<'a, str>,
    place: &'a str,
}

/// All that an event says about its type.
#[derive(Debug, Default)]
pub struct Claims<'a>(SmallVec<[Claim<'a>; 2]>);

/// What the claims agree on.
#[derive(Debug)]
pub struct Named<'a> {
    /// The type. If it is all that is claimed, it is checked only at its first sight.
    pub type_text: Cow<'a, str>,
    /// The identifiers that name an instance of it.
    pub instances: Vec<IdBuf>,
}

/// Whether a value is meant as an identifier. With whitespace before it, it is, and is a bad one.
#[inline]
fn is_meant(text: &str) -> bool {
    text.starts_with(PREFIX) || text.trim_start().starts_with(PREFIX)
}

impl<'a> Claims<'a> {
    /// Adds `gts-type`, which is always a claim.
    pub fn add_header(&mut self, header: &'a Header) {
        let text = String::from_utf8_lossy(header.value.as_deref().unwrap_or_default());
        self.0.push(Claim {
            text,
            place: "gts-type",
        });
    }

    /// Adds a CloudEvent's `type` or `dataschema`, if it holds an identifier.
    pub(crate) fn add_attribute(&mut self, place: &'a str, text: Cow<'a, str>) {
        let text = text
            .strip_prefix("gts://")
            .map(str::to_owned)
            .map_or(text, Cow::Owned);
        if is_meant(&text) {
            self.0.push(Claim { text, place });
        }
    }

    /// Adds the id fields at the root of a body.
    #[inline]
    pub fn add_fields(&mut self, root: Node<'a>, id_fields: &'a [String]) {
        for (key, value) in root.members() {
            // One byte rules out most values: an identifier starts with `g`, an escape or whitespace.
            if matches!(
                value.raw().as_bytes(),
                [b'"', b'g' | b'\\' | b' ' | 0x80.., ..]
            ) && let Some(text) = value.as_str().filter(|text| is_meant(text))
                && let Some(place) = id_fields.iter().find(|field| key.is_str(field))
            {
                self.0.push(Claim { text, place });
            }
        }
    }

    /// The one type that all claims name, `None` if there is no claim, or what is wrong with them.
    ///
    /// A type without a minor agrees with any minor of it, unless it `is_registered` itself: an
    /// earlier gateway puts the resolved type in `gts-type`, and leaves the body as it was.
    #[inline]
    pub fn agree(
        &self,
        is_registered: impl Fn(Id<'_>) -> bool,
    ) -> Result<Option<Named<'_>>, String> {
        let Some((first, rest)) = self.0.split_first() else {
            return Ok(None);
        };
        if first.text.ends_with('~') && rest.iter().all(|claim| claim.text == first.text) {
            return Ok(Some(Named {
                type_text: Cow::Borrowed(&first.text),
                instances: Vec::new(),
            }));
        }
        let stands_for = |open: &IdBuf, exact: &IdBuf| {
            exact.as_id().family() == open.as_str() && !is_registered(open.as_id())
        };
        let (mut agreed, mut by) = (first.parse()?.type_id(), first.place);
        let mut instances = Vec::new();
        for claim in &self.0 {
            let id = claim.parse()?;
            let type_id = id.type_id();
            if type_id != agreed && !stands_for(&type_id, &agreed) {
                if !stands_for(&agreed, &type_id) {
                    return Err(format!(
                        "`{by}` names the type `{agreed}`, but `{}` names `{type_id}`",
                        claim.place
                    ));
                }
                (agreed, by) = (type_id, claim.place);
            }
            if !id.is_type() && !instances.iter().any(|known: &IdBuf| known.as_id() == id) {
                if instances.len() == MOST_INSTANCES {
                    return Err(format!(
                        "the event has more than {MOST_INSTANCES} different identifiers"
                    ));
                }
                instances.push(id.to_buf());
            }
        }
        Ok(Some(Named {
            type_text: agreed.to_string().into(),
            instances,
        }))
    }

    /// What is wrong with the first bad claim.
    pub fn fault(&self) -> String {
        self.0
            .iter()
            .find_map(|claim| claim.parse().err())
            .unwrap_or_default()
    }
}

/// Each identifier is authorized on its own, so their number is bounded.
const MOST_INSTANCES: usize = 16;

impl Claim<'_> {
    fn parse(&self) -> Result<Id<'_>, String> {
        Id::parse(&self.text).map_err(|error| {
            format!(
                "`{}` holds \"{}\", which is no GTS identifier: {error}",
                self.place,
                excerpt(&self.text, 200)
            )
        })
    }
}
