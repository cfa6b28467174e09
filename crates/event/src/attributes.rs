//! [`Attributes`]: what predicates and templates may read of an event.

use gts_gateway_id::AttrPath;

use crate::json::Node;

/// An event's values, if its format offers any.
#[derive(Debug, Clone, Copy)]
pub enum Attributes<'a> {
    /// A tombstone, a format without attributes, or no event at all.
    Unknown,
    /// The event's values.
    Of(Node<'a>),
    /// The event as sent, with a cast's defaults for the values that it lacks.
    Filled {
        /// The event before the cast.
        sent: Node<'a>,
        /// The event after the cast.
        cast: Node<'a>,
    },
    /// The event in another major, with the values as sent for the fields that it lacks.
    Migrated {
        /// The event after the migration.
        migrated: Node<'a>,
        /// The event before it.
        sent: Node<'a>,
    },
}

impl<'a> Attributes<'a> {
    /// Whether there are values to read.
    pub fn are_known(self) -> bool {
        !matches!(self, Self::Unknown)
    }

    /// The value at `path`.
    #[inline]
    pub fn at(self, path: &AttrPath) -> Option<Node<'a>> {
        match self {
            Self::Unknown => None,
            Self::Of(root) => root.at(path),
            Self::Filled { sent, cast } => sent.at(path).or_else(|| cast.at(path)),
            Self::Migrated { migrated, sent } => migrated.at(path).or_else(|| sent.at(path)),
        }
    }

    /// The values without the defaults of a cast.
    pub fn as_sent(self) -> Self {
        match self {
            Self::Filled { sent, .. } => Self::Of(sent),
            other => other,
        }
    }
}
