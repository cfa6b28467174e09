//! A parsed identifier. [`Id`] borrows its text, and [`IdBuf`] owns it.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use uuid::Uuid;

use crate::segment::{Cursor, is_uuid};
use crate::{IdError, PREFIX, Segment};

/// The part of an identifier that a UUID is derived from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Scope {
    /// The whole identifier.
    #[default]
    Id,
    /// The last segment, whatever its minor.
    Major,
    /// The last segment with its minor.
    Full,
}

/// A GTS identifier: a type, an instance, or a type followed by a UUID.
///
/// ```
/// # use gts_gateway_id as gts_gateway;
/// let id = gts_gateway::Id::parse("gts.x.core.events.type.v1~abc.shop._.order.v2.1~")?;
/// assert_eq!((id.last().vendor, id.last().minor), ("abc", Some(1)));
/// # Ok::<(), gts_gateway::IdError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id<'a>(&'a str);

impl<'a> Id<'a> {
    /// Parses `text`, without copying it.
    pub fn parse(text: &'a str) -> Result<Self, IdError> {
        let mut cursor = Cursor::new(text)?;
        cursor.segment()?;
        while !cursor.rest().is_empty() && !is_uuid(cursor.rest()) {
            cursor.segment()?;
        }
        Ok(Self(text))
    }

    /// The identifier as written.
    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether it names a type, and not an instance.
    pub fn is_type(self) -> bool {
        self.0.ends_with('~')
    }

    /// Its segments, base first. A trailing UUID is not one.
    pub fn segments(self) -> impl Iterator<Item = Segment<'a>> + Clone {
        let mut cursor = Cursor::new(self.without_uuid().0).ok();
        std::iter::from_fn(move || {
            cursor
                .as_mut()
                .filter(|cursor| !cursor.rest().is_empty())?
                .segment()
                .ok()
        })
    }

    /// Its last segment.
    pub fn last(self) -> Segment<'a> {
        const NONE: Segment<'static> = Segment {
            vendor: "",
            package: "",
            namespace: "",
            name: "",
            major: 0,
            minor: None,
            is_type: false,
        };
        self.segments().last().unwrap_or(NONE)
    }

    /// The UUID that follows the type, in the identifier of an anonymous instance.
    #[doc(hidden)]
    pub fn trailing_uuid(self) -> Option<&'a str> {
        let (_, tail) = self.0.rsplit_once('~')?;
        is_uuid(tail).then_some(tail)
    }

    /// The identifier without a trailing UUID.
    fn without_uuid(self) -> Self {
        self.trailing_uuid()
            .and_then(|uuid| self.0.strip_suffix(uuid))
            .map_or(self, Self)
    }

    /// The types in its chain, base first. It includes itself if it is a type.
    #[doc(hidden)]
    pub fn chain(self) -> impl DoubleEndedIterator<Item = Id<'a>> {
        self.0
            .match_indices('~')
            .filter_map(move |(at, _)| self.0.get(..=at).map(Id))
    }

    /// The type to its left: a type's base, or an instance's type.
    #[doc(hidden)]
    pub fn parent(self) -> Option<Id<'a>> {
        self.chain().rfind(|link| *link != self)
    }

    /// Its last type. A single-segment instance has its own name plus `~`.
    pub fn type_id(self) -> IdBuf {
        self.chain()
            .next_back()
            .map_or_else(|| IdBuf(format!("{}~", self.0).into()), Id::to_buf)
    }

    /// The identifier without the minor of its last segment. All minors of one major share it.
    #[doc(hidden)]
    pub fn family(self) -> String {
        self.with_minor(None).to_string()
    }

    /// The identifier with another minor in its last segment.
    #[doc(hidden)]
    pub fn with_minor(self, minor: Option<u64>) -> IdBuf {
        let start = self.without_uuid().parent().map_or(PREFIX, Id::as_str);
        let uuid = self.trailing_uuid().unwrap_or_default();
        IdBuf(
            format!(
                "{start}{}{uuid}",
                Segment {
                    minor,
                    ..self.last()
                }
            )
            .into(),
        )
    }

    /// The identifier with `target` in place of its last type.
    #[doc(hidden)]
    pub fn retyped(self, target: Id<'_>) -> IdBuf {
        match self.0.rsplit_once('~') {
            Some((_, instance)) => IdBuf(format!("{target}{instance}").into()),
            None => IdBuf(target.0.trim_end_matches('~').into()),
        }
    }

    /// Its version 5 UUID.
    pub fn uuid(self, scope: Scope) -> Uuid {
        let last = self.last();
        let (space, name) = match scope {
            Scope::Id => ("gts", self.0.to_owned()),
            Scope::Major => (
                "gts:major",
                format!(
                    "{PREFIX}{}",
                    Segment {
                        minor: None,
                        ..last
                    }
                ),
            ),
            Scope::Full => ("gts:full", format!("{PREFIX}{last}")),
        };
        Uuid::new_v5(
            &Uuid::new_v5(&Uuid::NAMESPACE_URL, space.as_bytes()),
            name.as_bytes(),
        )
    }

    /// An owned copy.
    pub fn to_buf(self) -> IdBuf {
        IdBuf(self.0.into())
    }
}

impl fmt::Display for Id<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}

impl Serialize for Id<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.0)
    }
}

/// An owned [`Id`], cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct IdBuf(Arc<str>);

impl IdBuf {
    /// Parses and copies `text`.
    pub fn parse(text: &str) -> Result<Self, IdError> {
        Id::parse(text).map(Id::to_buf)
    }

    /// Borrows it.
    pub fn as_id(&self) -> Id<'_> {
        Id(&self.0)
    }

    /// The identifier as written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The text, for sharing without a copy.
    #[doc(hidden)]
    pub fn shared(&self) -> &Arc<str> {
        &self.0
    }
}

impl From<Id<'_>> for IdBuf {
    fn from(id: Id<'_>) -> Self {
        id.to_buf()
    }
}

impl Borrow<str> for IdBuf {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl FromStr for IdBuf {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        Self::parse(text)
    }
}

impl fmt::Display for IdBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl<'de> Deserialize<'de> for IdBuf {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?)
            .map_err(|error| de::Error::custom(format!("bad identifier: {error}")))
    }
}
