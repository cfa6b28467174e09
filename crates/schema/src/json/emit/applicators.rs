//! Emits alternatives, conditions and the other keywords that cannot be merged.

use serde_json::{Value, json};

use super::{Body, Emitter, type_operand};
use crate::json::{EffectiveSchema, Ix, Keyword, Kinds};

impl Emitter<'_> {
    pub(super) fn applicator(&mut self, keyword: &Keyword, body: &mut Body, depth: usize) {
        // The charge, the `allOf` and the `if` around each subschema are levels too.
        let depth = depth + 4;
        let apart = match keyword {
            Keyword::UnevaluatedProperties(ix) => {
                return body.put("unevaluatedProperties", self.one(*ix, depth));
            }
            Keyword::UnevaluatedItems(ix) => {
                return body.put("unevaluatedItems", self.one(*ix, depth));
            }
            Keyword::PropertyNames(ix) => return body.put("propertyNames", self.one(*ix, depth)),
            Keyword::DependentRequired(name, names) => {
                self.most_errors = self.most_errors.max(names.len());
                json!({ "dependentRequired": { &**name: names } })
            }
            Keyword::DependentSchema(name, ix) => {
                json!({ "dependentSchemas": { &**name: self.one(*ix, depth) } })
            }
            Keyword::Contains { schema, min, max } => {
                let mut contains =
                    json!({ "contains": self.one(*schema, depth), "minContains": min });
                if let (Some(max), Some(contains)) = (max, contains.as_object_mut()) {
                    contains.insert("maxContains".to_owned(), json!(max));
                }
                contains
            }
            Keyword::Not(ix) => {
                json!({ "if": self.one(*ix, depth), "then": never("must not match the schema in `not`") })
            }
            Keyword::If {
                condition,
                then,
                otherwise,
            } => {
                let mut branch =
                    |ix: &Option<Ix>| ix.map_or(Value::Bool(true), |ix| self.one(ix, depth));
                json!({ "if": branch(&Some(*condition)), "then": branch(then), "else": branch(otherwise) })
            }
            Keyword::AnyOf(branches) => self.choice(
                "anyOf",
                branches,
                "must match one of the alternatives in `anyOf`",
                depth,
            ),
            Keyword::OneOf(branches) => self.choice(
                "oneOf",
                branches,
                "must match exactly one of the alternatives in `oneOf`",
                depth,
            ),
            _ => return,
        };
        body.branches += keyword.children().len();
        body.rest.push(apart);
    }

    /// A failed `anyOf` would copy the value once for each branch into its error, so it stands in an `if`.
    fn choice(&mut self, keyword: &str, branches: &[Ix], requirement: &str, depth: usize) -> Value {
        let kinds: Vec<Kinds> = branches
            .iter()
            .take(8)
            .map(|ix| EffectiveSchema::of(self.graph, [*ix]).stated_kinds())
            .collect();
        let union = kinds.iter().try_fold(Kinds::NONE, |seen, kinds| {
            (*kinds != Kinds::NONE && !seen.overlaps(*kinds)).then_some(seen | *kinds)
        });
        let branches = branches.iter().map(|ix| self.one(*ix, depth));
        match union {
            // The type of the value picks the branch, whose own errors then say what is wrong.
            Some(union) if !kinds.is_empty() => {
                let cases = kinds.iter().zip(branches).map(|(kinds, branch)| json!({ "if": { "type": type_operand(*kinds) }, "then": branch }));
                json!({ "type": type_operand(union), "allOf": cases.collect::<Vec<_>>() })
            }
            _ => {
                json!({ "if": { keyword: branches.collect::<Vec<_>>() }, "else": never(requirement) })
            }
        }
    }
}

/// A schema that rejects every value, with `requirement` as its message.
fn never(requirement: &str) -> Value {
    json!({ "not": { "title": requirement } })
}
