//! The subschemas of one type with every reference resolved, in one vocabulary for all drafts. The
//! main type is [`Graph`].

use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;
use serde_json::Value;

use super::{Kinds, Limit, Number, Pattern, Reference};
use crate::{Definition, Formats};

/// A subschema of a [`Graph`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ix(pub(super) usize);

/// Subschemas that point at one another. Every cycle descends into the value.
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
    pub(super) tags: Box<[String]>,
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
    pub named: Vec<(String, Ix)>,
    pub patterns: Vec<(Arc<Pattern>, Ix)>,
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

    /// Whether a document names the type `id` by an import, and not by its identifier.
    pub(crate) fn imports(&self, id: &IdBuf) -> bool {
        let roots = self.subschemas.iter().filter(|it| it.pointer.is_empty());
        roots
            .flat_map(|it| &it.document.imports)
            .any(|it| it.id == *id)
    }

    /// The type of which `ix` is the root.
    pub(crate) fn root_of(&self, ix: Ix) -> Option<&Definition> {
        self.subschemas
            .get(ix.0)
            .filter(|subschema| subschema.pointer.is_empty())
            .map(|subschema| &*subschema.document)
            .filter(|document| document.included_as.is_none())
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

    /// How many entries its operand has.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Enum(values) => values.len(),
            Self::Required(names) => names.len(),
            Self::Members(members) => members.named.len() + members.patterns.len(),
            Self::Items { prefix, .. } => prefix.len(),
            Self::AnyOf(branches) | Self::OneOf(branches) => branches.len(),
            _ => 1,
        }
    }

    pub(crate) fn is_unevaluated(&self) -> bool {
        matches!(
            self,
            Self::UnevaluatedProperties(_) | Self::UnevaluatedItems(_)
        )
    }
}
