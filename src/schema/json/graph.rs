//! The subschemas of one type with every reference resolved, in one vocabulary for all drafts. The
//! main type is [`Graph`].

use std::fmt;
use std::ops::{BitAnd, BitOr};
use std::sync::Arc;

use serde_json::Value;

use super::{Number, Pattern, Reference};
use crate::fault::Fault;
use crate::schema::{Definition, Formats};

/// A subschema of a [`Graph`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ix(pub(super) usize);

/// Subschemas that point at one another. None applies to a value, through others, itself again.
#[derive(Debug)]
pub(crate) struct Graph {
    pub(super) subschemas: Vec<Subschema>,
    pub(super) formats: Formats,
}

#[derive(Debug)]
pub(super) struct Subschema {
    pub(super) document: Arc<Definition>,
    pub(super) pointer: Box<str>,
    pub(super) keywords: Box<[Keyword]>,
}

/// One constraint, or a default.
#[derive(Debug)]
pub(crate) enum Keyword {
    /// `type`; the schema `false` allows no kind at all.
    Type(Kinds),
    Const(Box<Value>),
    Enum(Vec<Value>),
    Limit(Box<Limit>),
    MultipleOf(Box<Number>),
    Pattern(Arc<Pattern>),
    Format(Box<str>),
    Reference(Box<Reference>),
    UniqueItems,
    Required(Vec<String>),
    Members(Box<Members>),
    Items {
        prefix: Box<[Ix]>,
        rest: Option<Ix>,
    },
    Contains {
        schema: Ix,
        min: u64,
        max: Option<u64>,
    },
    PropertyNames(Ix),
    DependentRequired(Box<str>, Box<[String]>),
    DependentSchema(Box<str>, Ix),
    /// A `$ref`, or an entry of `allOf`.
    Apply(Ix),
    AnyOf(Vec<Ix>),
    OneOf(Vec<Ix>),
    Not(Ix),
    If {
        condition: Ix,
        then: Option<Ix>,
        otherwise: Option<Ix>,
    },
    UnevaluatedProperties(Ix),
    UnevaluatedItems(Ix),
    Default(Box<Value>),
}

/// `properties`, `patternProperties` and `additionalProperties`, which only have a meaning together.
#[derive(Debug)]
pub(crate) struct Members {
    /// Sorted by name.
    pub(crate) named: Vec<(String, Ix)>,
    pub(crate) patterns: Vec<(Arc<Pattern>, Ix)>,
    pub(crate) additional: Option<Ix>,
}

impl Members {
    pub(crate) fn get(&self, name: &str) -> Option<Ix> {
        let index = self
            .named
            .binary_search_by(|(other, _)| other.as_str().cmp(name))
            .ok()?;
        self.named.get(index).map(|(_, schema)| *schema)
    }
}

impl Graph {
    pub(crate) fn keywords(&self, ix: Ix) -> &[Keyword] {
        self.subschemas
            .get(ix.0)
            .map_or(&[Keyword::Type(Kinds::NONE)], |subschema| {
                &subschema.keywords
            })
    }

    /// The document of which `ix` is the root.
    pub(crate) fn root_of(&self, ix: Ix) -> Option<&Definition> {
        self.subschemas
            .get(ix.0)
            .filter(|subschema| subschema.pointer.is_empty())
            .map(|subschema| &*subschema.document)
    }

    /// An error at the place where `ix` is written.
    pub(super) fn fault(&self, ix: Ix, message: &str) -> Fault {
        self.subschemas.get(ix.0).map_or_else(
            || Fault::error(message),
            |at| at.document.fault(&at.pointer, message),
        )
    }

    /// A warning at the place where `ix` is written.
    pub(super) fn warning(&self, ix: Ix, message: &str) -> Fault {
        self.subschemas.get(ix.0).map_or_else(
            || Fault::warning(message),
            |at| at.document.warning(&at.pointer, message),
        )
    }
}

impl Keyword {
    /// The subschemas that it applies to the same value.
    pub(crate) fn in_place(&self) -> Vec<Ix> {
        match self {
            Self::Apply(ix) | Self::Not(ix) | Self::DependentSchema(_, ix) => vec![*ix],
            Self::AnyOf(branches) | Self::OneOf(branches) => branches.clone(),
            Self::If {
                condition,
                then,
                otherwise,
            } => [Some(*condition), *then, *otherwise]
                .into_iter()
                .flatten()
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The subschemas that it applies to parts of the value.
    pub(crate) fn below(&self) -> Vec<Ix> {
        match self {
            Self::Members(members) => {
                let named = members.named.iter().map(|(_, ix)| *ix);
                named
                    .chain(members.patterns.iter().map(|(_, ix)| *ix))
                    .chain(members.additional)
                    .collect()
            }
            Self::Items { prefix, rest } => prefix.iter().copied().chain(*rest).collect(),
            Self::Contains { schema: ix, .. }
            | Self::PropertyNames(ix)
            | Self::UnevaluatedProperties(ix)
            | Self::UnevaluatedItems(ix) => vec![*ix],
            _ => Vec::new(),
        }
    }

    pub(crate) fn children(&self) -> Vec<Ix> {
        [self.in_place(), self.below()].concat()
    }

    pub(crate) fn is_unevaluated(&self) -> bool {
        matches!(
            self,
            Self::UnevaluatedProperties(_) | Self::UnevaluatedItems(_)
        )
    }
}

/// A set of JSON types.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Kinds(u8);

impl Kinds {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const NULL: Self = Self(1);
    pub(crate) const BOOLEAN: Self = Self(2);
    pub(crate) const INTEGER: Self = Self(4);
    pub(crate) const NUMBER: Self = Self(4 | 8);
    pub(crate) const STRING: Self = Self(16);
    pub(crate) const ARRAY: Self = Self(32);
    pub(crate) const OBJECT: Self = Self(64);
    pub(crate) const ALL: Self = Self(127);

    const NAMES: [(&str, Self); 7] = [
        ("string", Self::STRING),
        ("number", Self::NUMBER),
        ("integer", Self::INTEGER),
        ("boolean", Self::BOOLEAN),
        ("object", Self::OBJECT),
        ("array", Self::ARRAY),
        ("null", Self::NULL),
    ];

    pub(super) fn named(name: &str) -> Self {
        Self::NAMES
            .iter()
            .find(|(known, _)| *known == name)
            .map_or(Self::NONE, |(_, kinds)| *kinds)
    }

    pub(crate) fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::NULL,
            Value::Bool(_) => Self::BOOLEAN,
            Value::Number(number) if Number::of(number).is_integer() => Self::INTEGER,
            Value::Number(_) => Self::NUMBER,
            Value::String(_) => Self::STRING,
            Value::Array(_) => Self::ARRAY,
            Value::Object(_) => Self::OBJECT,
        }
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self & other == other
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self & other != Self::NONE
    }

    /// The names that `type` would list.
    pub(super) fn names(self) -> Vec<&'static str> {
        let is_listed = |kinds: Self| {
            self.contains(kinds) && !(kinds == Self::INTEGER && self.contains(Self::NUMBER))
        };
        Self::NAMES
            .iter()
            .filter(|(_, kinds)| is_listed(*kinds))
            .map(|(name, _)| *name)
            .collect()
    }
}

impl BitAnd for Kinds {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Kinds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NONE => f.write_str("nothing"),
            Self::ALL => f.write_str("anything"),
            _ => f.write_str(&self.names().join(" or ")),
        }
    }
}

/// A bound on a number, or on the size of a string, an array or an object.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Limit {
    pub(crate) measure: Measure,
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

    pub(super) fn keyword(&self) -> &'static str {
        let shape = (self.measure, self.is_upper, self.is_exclusive);
        Self::KEYWORDS
            .iter()
            .find(|(_, measure, upper, exclusive)| (*measure, *upper, *exclusive) == shape)
            .map_or("", |entry| entry.0)
    }

    /// Whether `number`, the text of a JSON number, is within it.
    #[inline]
    pub(crate) fn admits(&self, number: &str) -> bool {
        match self.bound.compare(number) {
            std::cmp::Ordering::Equal => !self.is_exclusive,
            order => order.is_gt() == self.is_upper,
        }
    }

    /// Whether it is at least as tight as `other`, a limit on the same side.
    pub(crate) fn implies(&self, other: &Self) -> bool {
        other.admits(self.bound.as_str()) || self.bound == other.bound && self.is_exclusive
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
