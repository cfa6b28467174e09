//! [`FieldMask`]: which values of an event a reader may not see, and what it gets for them.

use std::cmp::Reverse;
use std::fmt;
use std::num::NonZeroU8;

use gts_gateway_id::AttrPath;
use serde::{Serialize, Serializer};

/// What replaces a value. The stricter of two masks is the greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mask {
    /// Only so many of its last characters or digits.
    KeepLast(Reverse<NonZeroU8>),
    /// Its keyed hash.
    Hash,
    /// A constant.
    Redact,
    /// Nothing.
    Drop,
}

impl Mask {
    /// The mask that keeps `count` characters. To keep none is to redact.
    pub fn keep_last(count: u8) -> Self {
        NonZeroU8::new(count).map_or(Self::Redact, |count| Self::KeepLast(Reverse(count)))
    }
}

impl fmt::Display for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeepLast(Reverse(count)) => f.pad(&format!("keep_last {count}")),
            Self::Hash => f.pad("hash"),
            Self::Redact => f.pad("redact"),
            Self::Drop => f.pad("drop"),
        }
    }
}

/// A mask serializes as a policy file writes it.
impl Serialize for Mask {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::KeepLast(Reverse(count)) => serializer.collect_map([("keep_last", count)]),
            _ => serializer.collect_str(self),
        }
    }
}

/// The values that a mask applies to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MaskTarget {
    /// Those that their schema gives this tag, which is in lower case.
    Tag(String),
    /// Those at this path. `*` is any key or item, and a name applies to each item of an array.
    Path(AttrPath),
}

impl fmt::Display for MaskTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tag(tag) => write!(f, "tag `{tag}`"),
            Self::Path(path) => write!(f, "path `{path}`"),
        }
    }
}

/// One entry of a rule's `mask`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FieldMask {
    /// The values that it applies to.
    pub target: MaskTarget,
    /// What replaces them.
    pub with: Mask,
}
