//! All constraints on one value, collected through `allOf` and `$ref`. The main type is
//! [`EffectiveSchema`].

/// Collects the operands of one kind of keyword.
macro_rules! operands {
    ($effective:expr, $keyword:pat => $operand:expr) => {
        $effective.keywords().filter_map(|keyword| match keyword {
            $keyword => Some($operand),
            _ => None,
        })
    };
}

mod parts;

use std::collections::BTreeSet;
use std::sync::Arc;

use jsonschema::json::cmp::equal;
use serde_json::Value;

use super::graph::{Graph, Ix, Keyword};
use super::{Kinds, Limit, Measure, Number, Pattern, Reference, budget};

/// Subschemas that all apply to the same value.
#[derive(Clone)]
pub(crate) struct EffectiveSchema<'g> {
    pub(crate) graph: &'g Graph,
    /// Sorted.
    pub(crate) members: Vec<Ix>,
}

/// An `anyOf` or a `oneOf`.
#[derive(Clone, Copy)]
pub(crate) struct Choice<'g> {
    pub(crate) branches: &'g [Ix],
    pub(crate) is_exclusive: bool,
}

impl<'g> EffectiveSchema<'g> {
    /// `start`, and all that it applies unconditionally.
    pub(crate) fn of(graph: &'g Graph, start: impl IntoIterator<Item = Ix>) -> Self {
        Self::reaching(graph, start, |keyword| matches!(keyword, Keyword::Apply(_)))
    }

    fn reaching(
        graph: &'g Graph,
        start: impl IntoIterator<Item = Ix>,
        follows: fn(&Keyword) -> bool,
    ) -> Self {
        let mut members = BTreeSet::new();
        let mut pending: Vec<Ix> = start.into_iter().collect();
        while let Some(ix) = pending.pop() {
            if members.insert(ix) {
                // Charges for reading the subschema. Without budget the result is empty, which ends
                // every walk over it.
                if !budget::spend(2 + graph.keywords(ix).iter().map(Keyword::size).sum::<usize>()) {
                    return Self {
                        graph,
                        members: Vec::new(),
                    };
                }
                pending.extend(
                    graph
                        .keywords(ix)
                        .iter()
                        .filter(|keyword| follows(keyword))
                        .flat_map(Keyword::in_place),
                );
            }
        }
        Self {
            graph,
            members: members.into_iter().collect(),
        }
    }

    /// All that may apply to the value: alternatives and conditions too. Its members need not hold together.
    pub(crate) fn widened(&self) -> Self {
        Self::reaching(self.graph, self.members.iter().copied(), |keyword| {
            !matches!(keyword, Keyword::Not(_))
        })
    }

    /// Adds one subschema, such as a branch of one of its choices.
    pub(crate) fn and(&self, ix: Ix) -> Self {
        let mut members = [self.members.as_slice(), &Self::of(self.graph, [ix]).members].concat();
        members.sort_unstable();
        members.dedup();
        Self {
            graph: self.graph,
            members,
        }
    }

    /// Removes the members of `other`.
    pub(crate) fn without(&self, other: &Self) -> Self {
        Self {
            graph: self.graph,
            members: self
                .members
                .iter()
                .copied()
                .filter(|ix| !other.has(*ix))
                .collect(),
        }
    }

    pub(crate) fn has(&self, ix: Ix) -> bool {
        self.members.binary_search(&ix).is_ok()
    }

    /// Whether it holds one of the branches of a choice, and so has made that choice.
    fn has_any(&self, branches: &[Ix]) -> bool {
        branches.iter().any(|ix| self.has(*ix))
    }

    pub(crate) fn keywords(&self) -> impl Iterator<Item = &'g Keyword> {
        let graph = self.graph;
        self.members.iter().flat_map(move |ix| graph.keywords(*ix))
    }

    /// Whether it accepts any value at all.
    pub(crate) fn is_trivial(&self) -> bool {
        self.constraining().next().is_none()
    }

    /// The members that do more than lead to others.
    pub(super) fn constraining(&self) -> impl Iterator<Item = Ix> {
        let is_noop =
            |keyword: &Keyword| matches!(keyword, Keyword::Apply(_) | Keyword::Default(_));
        self.members
            .iter()
            .copied()
            .filter(move |ix| !self.graph.keywords(*ix).iter().all(is_noop))
    }

    /// Whether its types show that it accepts no value.
    pub(crate) fn is_never(&self) -> bool {
        self.kinds() == Kinds::NONE
    }

    /// The kinds that its `type`s allow.
    pub(crate) fn stated_kinds(&self) -> Kinds {
        operands!(self, Keyword::Type(kinds) => *kinds).fold(Kinds::ALL, |all, kinds| all & kinds)
    }

    /// The kinds that it may accept, by its types, values and alternatives.
    pub(crate) fn kinds(&self) -> Kinds {
        let either = |kinds: &mut dyn Iterator<Item = Kinds>| {
            kinds.fold(Kinds::NONE, |all, kinds| all | kinds)
        };
        self.keywords().fold(Kinds::ALL, |all, keyword| {
            all & match keyword {
                Keyword::Type(kinds) => *kinds,
                Keyword::Const(value) => Kinds::of(value),
                Keyword::Enum(values) => either(&mut values.iter().map(Kinds::of)),
                Keyword::AnyOf(branches) | Keyword::OneOf(branches) if !self.has_any(branches) => {
                    either(
                        &mut branches
                            .iter()
                            .map(|ix| Self::of(self.graph, [*ix]).kinds()),
                    )
                }
                _ => Kinds::ALL,
            }
        })
    }

    /// The only values that its `const`s and `enum`s leave, if it has any.
    pub(crate) fn values(&self) -> Option<Vec<&'g Value>> {
        let mut lists = self.keywords().filter_map(|keyword| match keyword {
            Keyword::Const(value) => Some(std::slice::from_ref(&**value)),
            Keyword::Enum(values) => Some(values.as_slice()),
            _ => None,
        });
        let mut values: Vec<&Value> = lists.next()?.iter().collect();
        for list in lists {
            if !budget::spend(
                list.len() * values.iter().filter(|value| !value.is_string()).count() / 8,
            ) {
                break;
            }
            let strings: BTreeSet<&str> = list.iter().filter_map(Value::as_str).collect();
            values.retain(|value| {
                value.as_str().map_or_else(
                    || list.iter().any(|other| equal(value, other)),
                    |text| strings.contains(text),
                )
            });
        }
        Some(values)
    }

    /// The tightest limit on one side of a measure.
    pub(crate) fn limit(&self, measure: Measure, is_upper: bool) -> Option<&'g Limit> {
        operands!(self, Keyword::Limit(limit) => &**limit)
            .filter(|limit| limit.measure == measure && limit.is_upper == is_upper)
            .reduce(|tightest, limit| {
                if tightest.implies(limit) {
                    tightest
                } else {
                    limit
                }
            })
    }

    pub(crate) fn divisors(&self) -> Vec<&'g Number> {
        distinct(operands!(self, Keyword::MultipleOf(divisor) => &**divisor))
    }

    pub(crate) fn patterns(&self) -> Vec<&'g Arc<Pattern>> {
        distinct(operands!(self, Keyword::Pattern(pattern) => pattern))
    }

    pub(crate) fn formats(&self) -> Vec<&'g str> {
        distinct(operands!(self, Keyword::Format(name) => &**name))
    }

    pub(crate) fn references(&self) -> Vec<&'g Reference> {
        operands!(self, Keyword::Reference(reference) => &**reference).collect()
    }

    pub(crate) fn has_unique_items(&self) -> bool {
        self.keywords()
            .any(|keyword| matches!(keyword, Keyword::UniqueItems))
    }

    /// The default that the most derived type gives, and in one document the outermost.
    pub(crate) fn default(&self) -> Option<&'g Value> {
        let rank = |ix: &Ix| {
            self.graph
                .subschemas
                .get(ix.0)
                .map(|at| at.document.id.as_str().matches('~').count())
        };
        let default_of = |ix: &Ix| {
            self.graph.keywords(*ix).iter().find_map(|keyword| {
                if let Keyword::Default(value) = keyword {
                    Some(&**value)
                } else {
                    None
                }
            })
        };
        let with_default: Vec<Ix> = self
            .members
            .iter()
            .copied()
            .filter(|ix| default_of(ix).is_some())
            .collect();
        let applied = with_default
            .iter()
            .flat_map(|ix| self.graph.keywords(*ix))
            .filter(|keyword| matches!(keyword, Keyword::Apply(_)));
        let overridden = Self::of(self.graph, applied.flat_map(Keyword::in_place));
        with_default
            .iter()
            .rev()
            .filter(|ix| !overridden.has(**ix))
            .max_by_key(|ix| rank(ix))
            .and_then(default_of)
    }

    /// Its choices, less those of which it already holds a branch.
    pub(crate) fn choices(&self) -> Vec<Choice<'g>> {
        self.keywords()
            .filter_map(|keyword| match keyword {
                Keyword::AnyOf(branches) => Some(Choice {
                    branches,
                    is_exclusive: false,
                }),
                Keyword::OneOf(branches) => Some(Choice {
                    branches,
                    is_exclusive: true,
                }),
                _ => None,
            })
            .filter(|choice| !self.has_any(choice.branches))
            .collect()
    }

    /// Whether their types, or a discriminating property, show that no value fits both.
    pub(crate) fn excludes(&self, other: &EffectiveSchema<'_>) -> bool {
        let differ = |one: &EffectiveSchema<'_>, another: &EffectiveSchema<'_>| {
            let apart = |(ones, others): (Vec<&Value>, Vec<&Value>)| {
                budget::spend(ones.len() * others.len() / 8)
                    && !ones
                        .iter()
                        .any(|one| others.iter().any(|other| equal(one, other)))
            };
            !one.kinds().overlaps(another.kinds())
                || one.values().zip(another.values()).is_some_and(apart)
        };
        differ(self, other)
            || self.kinds() & other.kinds() == Kinds::OBJECT
                && self
                    .required()
                    .union(&other.required())
                    .any(|name| differ(&self.property(name), &other.property(name)))
    }
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut distinct, item| {
        if !distinct.contains(&item) {
            distinct.push(item);
        }
        distinct
    })
}
