//! Whether two subschemas of two versions are written alike, annotations and own identifiers aside.

use std::collections::HashSet;

use jsonschema::json::cmp::equal;

use super::diff::Diff;
use crate::json::{EffectiveSchema, Ix, Keyword, budget};

impl<'g> Diff<'g> {
    pub(super) fn same_schemas(
        &mut self,
        old: &EffectiveSchema<'g>,
        new: &EffectiveSchema<'g>,
    ) -> bool {
        old.members.len() == new.members.len()
            && self.same_all(
                old.members
                    .iter()
                    .copied()
                    .zip(new.members.iter().copied())
                    .collect(),
            )
    }

    pub(super) fn same_keyword(&mut self, old: &Keyword, new: &Keyword) -> bool {
        self.alike(old, new)
            && self.same_all(old.children().into_iter().zip(new.children()).collect())
    }

    pub(super) fn same(&mut self, old: Ix, new: Ix) -> bool {
        self.same_all(vec![(old, new)])
    }

    fn same_all(&mut self, mut pending: Vec<(Ix, Ix)>) -> bool {
        let constraints = |keywords: &'g [Keyword]| {
            keywords
                .iter()
                .filter(|keyword| !matches!(keyword, Keyword::Default(_)))
        };
        let mut assumed = HashSet::new();
        while let Some(pair @ (old, new)) = pending.pop() {
            if self.known_same.contains(&pair) || !assumed.insert(pair) {
                continue;
            }
            let (old, new) = (
                constraints(self.old_graph.keywords(old)),
                constraints(self.new_graph.keywords(new)),
            );
            if !budget::spend(4) || old.clone().count() != new.clone().count() {
                return false;
            }
            for (old, new) in old.zip(new) {
                if !self.alike(old, new) {
                    return false;
                }
                pending.extend(old.children().into_iter().zip(new.children()));
            }
        }
        self.known_same.extend(assumed);
        true
    }

    /// Whether two keywords are the same if their subschemas are.
    pub(super) fn alike(&self, old: &Keyword, new: &Keyword) -> bool {
        use Keyword as K;
        let same_value = |old, new| equal(old, new) || equal(&self.upward.value(old), new);
        match (old, new) {
            (K::Type(old), K::Type(new)) => old == new,
            (K::Const(old), K::Const(new)) => same_value(old, new),
            (K::Enum(old), K::Enum(new)) => {
                old.len() == new.len() && old.iter().zip(new).all(|(old, new)| same_value(old, new))
            }
            (K::Limit(old), K::Limit(new)) => old == new,
            (K::MultipleOf(old), K::MultipleOf(new)) => old == new,
            (K::Pattern(old), K::Pattern(new)) => old == new,
            (K::Format(old), K::Format(new))
            | (K::DependentSchema(old, _), K::DependentSchema(new, _)) => old == new,
            (K::Reference(old), K::Reference(new)) => old.covers(new) && new.covers(old),
            (K::Required(old), K::Required(new)) => old == new,
            (K::DependentRequired(name, old), K::DependentRequired(other, new)) => {
                name == other && old == new
            }
            (K::Members(old), K::Members(new)) => {
                old.named
                    .iter()
                    .map(|(name, _)| name)
                    .eq(new.named.iter().map(|(name, _)| name))
                    && old
                        .patterns
                        .iter()
                        .map(|(pattern, _)| pattern)
                        .eq(new.patterns.iter().map(|(pattern, _)| pattern))
                    && old.additional.is_some() == new.additional.is_some()
            }
            (
                K::Items { prefix, rest },
                K::Items {
                    prefix: other,
                    rest: more,
                },
            ) => prefix.len() == other.len() && rest.is_some() == more.is_some(),
            (
                K::Contains { min, max, .. },
                K::Contains {
                    min: least,
                    max: most,
                    ..
                },
            ) => (min, max) == (least, most),
            (K::AnyOf(old), K::AnyOf(new)) | (K::OneOf(old), K::OneOf(new)) => {
                old.len() == new.len()
            }
            (
                K::If {
                    then, otherwise, ..
                },
                K::If {
                    then: yes,
                    otherwise: no,
                    ..
                },
            ) => then.is_some() == yes.is_some() && otherwise.is_some() == no.is_some(),
            (K::UniqueItems, K::UniqueItems)
            | (K::PropertyNames(_), K::PropertyNames(_))
            | (K::Apply(_), K::Apply(_))
            | (K::Not(_), K::Not(_))
            | (K::UnevaluatedProperties(_), K::UnevaluatedProperties(_))
            | (K::UnevaluatedItems(_), K::UnevaluatedItems(_)) => true,
            _ => false,
        }
    }
}
