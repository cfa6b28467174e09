//! `minimum`, `maxLength` and their like as one kind of constraint. The main type is [`Limit`].

use std::fmt;

use super::{Kinds, Number};

/// A bound on a number, or on the size of a string, an array or an object.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Limit {
    pub measure: Measure,
    pub(crate) is_upper: bool,
    pub(crate) bound: Number,
    pub(crate) is_exclusive: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    Value,
    Length,
    Items,
    Properties,
    /// The digits of a JSON Structure decimal, which its own validator counts.
    Precision,
    Scale,
}

impl Measure {
    pub(crate) const ALL: [Self; 6] = [
        Self::Value,
        Self::Length,
        Self::Items,
        Self::Properties,
        Self::Precision,
        Self::Scale,
    ];

    /// The values that it measures.
    pub(crate) fn kinds(self) -> Kinds {
        match self {
            Self::Value => Kinds::NUMBER,
            Self::Length => Kinds::STRING,
            Self::Items => Kinds::ARRAY,
            Self::Properties => Kinds::OBJECT,
            Self::Precision | Self::Scale => Kinds::STRING | Kinds::NUMBER,
        }
    }
}

impl Limit {
    /// Each keyword with its measure, and whether it is an upper and an exclusive bound.
    pub(super) const KEYWORDS: [(&str, Measure, bool, bool); 12] = [
        ("minimum", Measure::Value, false, false),
        ("exclusiveMinimum", Measure::Value, false, true),
        ("maximum", Measure::Value, true, false),
        ("exclusiveMaximum", Measure::Value, true, true),
        ("minLength", Measure::Length, false, false),
        ("maxLength", Measure::Length, true, false),
        ("minItems", Measure::Items, false, false),
        ("maxItems", Measure::Items, true, false),
        ("minProperties", Measure::Properties, false, false),
        ("maxProperties", Measure::Properties, true, false),
        ("precision", Measure::Precision, true, false),
        ("scale", Measure::Scale, true, false),
    ];

    pub(crate) fn keyword(&self) -> &'static str {
        let shape = (self.measure, self.is_upper, self.is_exclusive);
        Self::KEYWORDS
            .iter()
            .find(|(_, measure, upper, exclusive)| (*measure, *upper, *exclusive) == shape)
            .map_or("", |entry| entry.0)
    }

    /// Whether `number`, the text of a JSON number, is within it.
    #[inline]
    pub(crate) fn allows(&self, number: &str) -> bool {
        match self.bound.compare(number) {
            std::cmp::Ordering::Equal => !self.is_exclusive,
            order => order.is_gt() == self.is_upper,
        }
    }

    /// Whether it is at least as tight as `other`, a limit on the same side.
    pub(crate) fn implies(&self, other: &Self) -> bool {
        other.allows(self.bound.as_str()) || self.bound == other.bound && self.is_exclusive
    }

    /// The bound of a size.
    pub(crate) fn count(&self) -> usize {
        self.bound.approximate() as usize
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` {}", self.keyword(), self.bound)
    }
}
