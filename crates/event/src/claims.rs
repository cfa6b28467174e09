//! Finds an event's type. Each field or header that names one is a claim, and all [`Claims`] must
//! agree.

use std::borrow::Cow;

use gts_gateway_id::{Id, IdBuf, PREFIX, excerpt};
use smallvec::SmallVec;

use crate::Header;
use crate::json::Node;

/// An unparsed identifier, and the field or header that holds it.
#[derive(Debug)]
struct Claim<'a> {
    text: Cow<'a, str>,
    place: &'a str,
}

/// Every identifier that an event gives for its type.
#[derive(Debug, Default)]
pub struct Claims<'a>(SmallVec<[Claim<'a>; 2]>);

/// What the claims agree on.
#[derive(Debug)]
pub struct ClaimedType<'a> {
    /// The type. If every claim is this same text, it is left for the caller to parse.
    pub type_text: Cow<'a, str>,
    /// The identifiers that name an instance of it.
    pub instances: Vec<IdBuf>,
}

/// Whether a value is meant as an identifier. Leading whitespace makes it an invalid one.
#[inline]
fn looks_like_id(text: &str) -> bool {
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

    /// Adds a type that `place` names in another way than by its identifier.
    #[inline]
    pub fn add(&mut self, place: &'a str, text: Cow<'a, str>) {
        self.0.push(Claim { text, place });
    }

    /// Adds a CloudEvent's `type` or `dataschema`, if it holds an identifier.
    pub(crate) fn add_attribute(&mut self, place: &'a str, text: Cow<'a, str>) {
        let text = text
            .strip_prefix("gts://")
            .map(str::to_owned)
            .map_or(text, Cow::Owned);
        if looks_like_id(&text) {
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
            ) && let Some(text) = value.as_str().filter(|text| looks_like_id(text))
                && let Some(place) = id_fields.iter().find(|field| key.is_str(field))
            {
                self.0.push(Claim { text, place });
            }
        }
    }

    /// The type that all claims name, or `None` if there is no claim. It fails on a bad or
    /// conflicting claim.
    ///
    /// A type without a minor agrees with any of its minors, unless it `is_registered` itself. This
    /// is because an upstream gateway puts the resolved type in `gts-type` and leaves the body
    /// unchanged.
    #[inline]
    pub fn resolve(
        &self,
        is_registered: impl Fn(Id<'_>) -> bool,
    ) -> Result<Option<ClaimedType<'_>>, String> {
        let Some((first, rest)) = self.0.split_first() else {
            return Ok(None);
        };
        if first.text.ends_with('~') && rest.iter().all(|claim| claim.text == first.text) {
            return Ok(Some(ClaimedType {
                type_text: Cow::Borrowed(&first.text),
                instances: Vec::new(),
            }));
        }
        let resolves_to = |minorless: &IdBuf, exact: &IdBuf| {
            exact.as_id().family() == minorless.as_str() && !is_registered(minorless.as_id())
        };
        let (mut agreed, mut by) = (first.parse()?.type_id(), first.place);
        let mut instances = Vec::new();
        for claim in &self.0 {
            let id = claim.parse()?;
            let type_id = id.type_id();
            if type_id != agreed && !resolves_to(&type_id, &agreed) {
                if !resolves_to(&agreed, &type_id) {
                    return Err(format!(
                        "`{by}` names the type `{agreed}`, but `{}` names `{type_id}`",
                        claim.place
                    ));
                }
                (agreed, by) = (type_id, claim.place);
            }
            if !id.is_type() && !instances.iter().any(|known: &IdBuf| known.as_id() == id) {
                if instances.len() == MAX_INSTANCES {
                    return Err(format!(
                        "the event has more than {MAX_INSTANCES} different identifiers"
                    ));
                }
                instances.push(id.to_buf());
            }
        }
        Ok(Some(ClaimedType {
            type_text: agreed.to_string().into(),
            instances,
        }))
    }

    /// The error of the first claim that does not parse.
    pub fn fault(&self) -> String {
        self.0
            .iter()
            .find_map(|claim| claim.parse().err())
            .unwrap_or_default()
    }
}

/// Each identifier is authorized on its own, so their number is bounded.
const MAX_INSTANCES: usize = 16;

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
