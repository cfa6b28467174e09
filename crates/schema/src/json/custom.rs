//! The keywords that this crate implements for `jsonschema`: number comparisons, which it would
//! round, patterns, which must stay within the budget, and GTS references. The main type is
//! [`CustomKeyword`].

use std::collections::HashSet;
use std::sync::Arc;

use gts_gateway_event::json::{Kind, Node, Scanned};
use jsonschema::ValidationError;
use serde_json::Value;

use super::unique::has_unique_items;
use super::{Limit, Number, Pattern, Reference, budget, explain};

/// One custom keyword of an emitted schema.
#[derive(Clone)]
pub(super) enum CustomKeyword {
    Limit(Limit),
    MultipleOf(Number),
    Among(Arc<Values>),
    Pattern(Arc<Pattern>),
    Reference(Reference),
    UniqueItems,
    /// Charges the budget for the subschemas that follow, each of which may read the whole value,
    /// and for their `patternProperties`. It fails only when the budget has run out.
    Charge {
        steps: usize,
        name_patterns: Vec<Arc<Pattern>>,
    },
}

/// The values of a `const` or an `enum`.
pub(super) struct Values {
    all: Vec<Value>,
    /// Sorted.
    numbers: Vec<Number>,
    strings: HashSet<String>,
    others: Vec<Value>,
}

impl Values {
    pub(super) fn new(values: &[&Value]) -> Self {
        let mut numbers: Vec<Number> = values
            .iter()
            .filter_map(|value| value.as_number())
            .map(Number::of)
            .collect();
        numbers.sort_unstable_by(|one, other| one.compare(other.as_str()));
        Self {
            all: values.iter().copied().cloned().collect(),
            numbers,
            strings: values
                .iter()
                .filter_map(|value| value.as_str())
                .map(str::to_owned)
                .collect(),
            others: values
                .iter()
                .filter(|value| !value.is_number() && !value.is_string())
                .copied()
                .cloned()
                .collect(),
        }
    }

    fn contains(&self, node: Node<'_>) -> bool {
        match node.as_str() {
            Some(text) => self.strings.contains(&*text),
            None => match number(node) {
                Some(number) => self
                    .numbers
                    .binary_search_by(|value| value.compare(number))
                    .is_ok(),
                None => {
                    budget::spend(self.others.len())
                        && self.others.iter().any(|value| equals(node, value))
                }
            },
        }
    }
}

impl CustomKeyword {
    #[inline]
    pub(super) fn passes(&self, node: Node<'_>) -> bool {
        match self {
            Self::Limit(limit) => number(node).is_none_or(|number| limit.allows(number)),
            Self::MultipleOf(divisor) => number(node).is_none_or(|number| divisor.divides(number)),
            Self::Among(values) => values.contains(node),
            Self::Pattern(pattern) => node.as_str().is_none_or(|text| pattern.search(&text)),
            Self::Reference(reference) => node.as_str().is_none_or(|text| reference.accepts(&text)),
            Self::UniqueItems => has_unique_items(node),
            Self::Charge {
                steps,
                name_patterns,
            } => {
                for pattern in name_patterns {
                    for name in node.members().filter_map(|(name, _)| name.as_str()) {
                        pattern.search(&name);
                    }
                }
                budget::spend(steps.saturating_mul(1 + node.raw().len() / 64))
            }
        }
    }

    fn requirement(&self) -> String {
        match self {
            Self::Limit(limit) => {
                let relation = match (limit.is_upper, limit.is_exclusive) {
                    (true, true) => "less than",
                    (true, false) => "at most",
                    (false, true) => "greater than",
                    (false, false) => "at least",
                };
                format!("must be {relation} {}", limit.bound)
            }
            Self::MultipleOf(divisor) => format!("must be a multiple of {divisor}"),
            Self::Among(values) => explain::must_be_among(&values.all),
            Self::Pattern(pattern) => format!("must match the pattern {pattern}"),
            Self::Reference(reference) => format!("must be {reference}"),
            Self::UniqueItems => "must not hold the same item twice".to_owned(),
            Self::Charge { .. } => explain::OVER_BUDGET.to_owned(),
        }
    }
}

impl<'i> jsonschema::Keyword<'i, Scanned> for CustomKeyword {
    fn validate(&self, node: Node<'i>) -> Result<(), ValidationError<'i>> {
        if self.passes(node) {
            Ok(())
        } else {
            Err(ValidationError::custom(self.requirement()))
        }
    }

    fn is_valid(&self, node: Node<'i>) -> bool {
        self.passes(node)
    }
}

#[inline]
fn number(node: Node<'_>) -> Option<&str> {
    (node.kind() == Kind::Number).then(|| node.raw())
}

/// Equality as JSON Schema has it. It recurses no deeper than `value`, which is from a schema.
fn equals(node: Node<'_>, value: &Value) -> bool {
    match value {
        Value::Null => node.raw() == "null",
        Value::Bool(flag) => node.raw() == if *flag { "true" } else { "false" },
        Value::Number(expected) => {
            number(node).is_some_and(|number| Number::of(expected).compare(number).is_eq())
        }
        Value::String(expected) => node.as_str().is_some_and(|text| text == *expected),
        Value::Array(expected) => {
            let mut items = node.items();
            node.kind() == Kind::Array
                && expected
                    .iter()
                    .all(|value| items.next().is_some_and(|item| equals(item, value)))
                && items.next().is_none()
        }
        Value::Object(expected) => {
            let has = |(name, member): (Node<'_>, Node<'_>)| {
                name.as_str()
                    .and_then(|name| expected.get(&*name))
                    .is_some_and(|value| equals(member, value))
            };
            node.kind() == Kind::Object
                && node.members().all(has)
                && node.members().count() == expected.len()
        }
    }
}
