//! [`Pattern`]: matches a set of identifiers.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::segment::{Cursor, is_name, is_uuid};
use crate::token::{Step, Token, tokens};
use crate::{Id, IdError};

/// Four names, a major, a minor and an end.
const STEPS_IN_A_SEGMENT: usize = 7;

/// An identifier that may end in a wildcard.
///
/// Matching goes by whole tokens. A type covers what derives from it, and no minor means any minor.
///
/// ```
/// # extern crate gts_gateway_id as gts_gateway;
/// use gts_gateway::{Id, Pattern};
/// let pattern = Pattern::parse("gts.x.core.events.type.v1~abc.*")?;
/// assert!(pattern.matches(Id::parse("gts.x.core.events.type.v1.3~abc.shop._.order.v2~")?));
/// assert!(!pattern.matches(Id::parse("gts.x.core.events.type.v1~abcd.shop._.order.v2~")?));
/// # Ok::<(), gts_gateway::IdError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Pattern {
    text: Box<str>,
    steps: Box<[Step]>,
}

impl Pattern {
    /// Parses `text`.
    pub fn parse(text: &str) -> Result<Self, IdError> {
        Self::read(text, false)
    }

    /// Parses a pattern. With `for_principals`, `${principal.NAME}` may replace a name.
    pub(super) fn read(text: &str, for_principals: bool) -> Result<Self, IdError> {
        let mut cursor = Cursor::new(text)?;
        let mut steps = Vec::new();
        while read_segment(&mut cursor, &mut steps, for_principals)? && !cursor.rest().is_empty() {
            if is_uuid(cursor.rest()) {
                steps.push(Step::Name(cursor.rest().into()));
                break;
            }
        }
        Ok(Self {
            text: text.into(),
            steps: steps.into(),
        })
    }

    /// The pattern as written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether it matches `id`.
    pub fn matches(&self, id: Id<'_>) -> bool {
        self.matches_for(id, |_| None) == Some(true)
    }

    /// Matches `id`, with `lookup` giving the value of each `${principal.NAME}`. `None` means that
    /// the rest matches, but an attribute is missing or is not exactly one name.
    #[doc(hidden)]
    pub fn matches_for<'a>(
        &self,
        id: Id<'_>,
        lookup: impl Fn(&str) -> Option<&'a str>,
    ) -> Option<bool> {
        let tokens = tokens(id);
        let mut known = true;
        let matches = self.steps.len() <= tokens.len()
            && self
                .steps
                .iter()
                .zip(tokens)
                .all(|(step, token)| match step {
                    Step::Variable(attribute) => {
                        match lookup(attribute).filter(|name| is_name(name)) {
                            Some(name) => token == Token::Name(name),
                            None => {
                                known = false;
                                true
                            }
                        }
                    }
                    step => step.accepts(token),
                });
        (known || !matches).then_some(matches)
    }

    /// Whether `id` has the principal's value at each `${principal.NAME}`. Other tokens are
    /// ignored.
    #[doc(hidden)]
    pub fn variables_match<'a>(
        &self,
        id: Id<'_>,
        lookup: impl Fn(&str) -> Option<&'a str>,
    ) -> bool {
        self.steps
            .iter()
            .zip(tokens(id))
            .all(|(step, token)| match step {
                Step::Variable(attribute) => lookup(attribute).map(Token::Name) == Some(token),
                _ => true,
            })
    }

    /// Whether it matches everything that `other` matches.
    #[doc(hidden)]
    pub fn covers(&self, other: &Self) -> bool {
        self.steps.len() <= other.steps.len()
            && self
                .steps
                .iter()
                .zip(&other.steps)
                .all(|(a, b)| a.covers(b))
    }

    /// Whether some identifier can match both.
    #[doc(hidden)]
    pub fn overlaps(&self, other: &Self) -> bool {
        self.steps
            .iter()
            .zip(&other.steps)
            .all(|(a, b)| a.overlaps(b))
    }

    /// Whether it is `gts.*`.
    #[doc(hidden)]
    pub fn is_everything(&self) -> bool {
        self.steps.is_empty()
    }

    pub(crate) fn has_wildcard(&self) -> bool {
        self.text.ends_with('*')
    }

    /// Whether it ends in an instance, and not in a type or a wildcard.
    #[doc(hidden)]
    pub fn ends_in_instance(&self) -> bool {
        !self.text.ends_with(['*', '~'])
    }

    /// The principal attributes that it uses.
    #[doc(hidden)]
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match step {
            Step::Variable(attribute) => Some(&**attribute),
            _ => None,
        })
    }

    /// The index, from 0, of the last segment whose vendor it names.
    #[doc(hidden)]
    pub fn last_vendor_index(&self) -> Option<usize> {
        let mut vendors = self.steps.iter().step_by(STEPS_IN_A_SEGMENT);
        vendors.rposition(|step| !matches!(step, Step::Name(name) if is_uuid(name)))
    }

    /// The last vendor that it names, literally or by a principal attribute.
    #[doc(hidden)]
    pub fn last_vendor<'a>(&'a self, lookup: impl Fn(&str) -> Option<&'a str>) -> Option<&'a str> {
        match self
            .steps
            .get(self.last_vendor_index()? * STEPS_IN_A_SEGMENT)?
        {
            Step::Name(name) => Some(name),
            Step::Variable(attribute) => lookup(attribute),
            _ => None,
        }
    }

    /// Orders patterns from broad to narrow: by concrete tokens, then by having no wildcard.
    #[doc(hidden)]
    pub fn specificity(&self) -> (usize, bool) {
        let concrete = |step: &&Step| !matches!(step, Step::Minor(None) | Step::End { .. });
        (
            self.steps.iter().filter(concrete).count(),
            !self.has_wildcard(),
        )
    }

    pub(super) fn steps(&self) -> &[Step] {
        &self.steps
    }
}

/// Reads a segment, or its start and a wildcard. True if another segment may follow.
fn read_segment(
    cursor: &mut Cursor<'_>,
    steps: &mut Vec<Step>,
    for_principals: bool,
) -> Result<bool, IdError> {
    for index in 0..4 {
        if cursor.rest() == "*" {
            return Ok(false);
        }
        steps.push(if for_principals && cursor.rest().starts_with('$') {
            read_variable(cursor)?
        } else {
            Step::Name(cursor.name(index)?.into())
        });
    }
    if matches!(cursor.rest(), "*" | "v*") {
        return Ok(false);
    }
    steps.push(Step::Major(cursor.major()?));
    if cursor.rest() == ".*" {
        return Ok(false);
    }
    steps.push(Step::Minor(cursor.minor()?));
    let is_type = cursor.tilde()?;
    steps.push(Step::End { is_type });
    Ok(is_type)
}

fn read_variable(cursor: &mut Cursor<'_>) -> Result<Step, IdError> {
    let attribute = (cursor.rest().strip_prefix("${principal."))
        .and_then(|rest| rest.split_once('}'))
        .filter(|(attribute, rest)| !attribute.is_empty() && rest.starts_with('.'))
        .map(|(attribute, _)| attribute)
        .ok_or_else(|| cursor.error("write `${principal.NAME}` in place of one whole name"))?;
    cursor.eat(&format!("${{principal.{attribute}}}."));
    Ok(Step::Variable(attribute.into()))
}

impl FromStr for Pattern {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        Self::parse(text)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Serialize for Pattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text)
            .map_err(|error| de::Error::custom(format!("bad pattern `{text}`: {error}")))
    }
}

impl JsonSchema for Pattern {
    fn schema_name() -> Cow<'static, str> {
        "Pattern".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "description": "A GTS identifier that may end in `*`." })
    }
}
