//! Compares keywords such as `not` and `if` as a whole, without looking inside them.

use super::diff::{Diff, Directions, Purpose};
use super::position::Position;
use crate::json::{EffectiveSchema, Ix, Keyword, budget};

impl<'g> Diff<'g> {
    /// Reports each such keyword that was added, removed or changed.
    pub(super) fn opaque_keywords(&mut self, position: &Position<'g>) {
        let mut added = opaque(&position.new.effective);
        let mut removed = Vec::new();
        for old in opaque(&position.old.effective) {
            let same = added.iter().position(|new| {
                // What `unevaluated*` applies to depends on all of the subschema that holds it.
                budget::spend(4)
                    && self.same_keyword(old.keyword, new.keyword)
                    && (!old.keyword.is_unevaluated() || self.same(old.holder, new.holder))
            });
            match same {
                Some(index) => drop(added.swap_remove(index)),
                None => removed.push(old),
            }
        }
        for (these, others, what, directions) in [
            (&removed, &added, "is removed", Directions::RELAXES),
            (&added, &removed, "is added", Directions::TIGHTENS),
        ] {
            for Opaque { name, keyword, .. } in these {
                let is_logic = matches!(
                    keyword,
                    Keyword::Not(_) | Keyword::If { .. } | Keyword::DependentSchema(..)
                );
                if others.iter().any(|other| other.name == *name) {
                    self.note(
                        position,
                        format!("`{name}` changes, which no rule covers"),
                        Directions::BREAKS,
                    );
                } else if is_logic && self.purpose == Purpose::Spec {
                    self.note(
                        position,
                        format!("`{name}` {what}, which no rule covers"),
                        Directions::BREAKS,
                    );
                } else {
                    self.note(position, format!("`{name}` {what}"), directions);
                }
            }
        }
    }
}

struct Opaque<'g> {
    name: &'static str,
    keyword: &'g Keyword,
    holder: Ix,
}

fn opaque<'g>(effective: &EffectiveSchema<'g>) -> Vec<Opaque<'g>> {
    let graph = effective.graph;
    let of_holder = |holder: Ix| {
        graph.keywords(holder).iter().filter_map(move |keyword| {
            let is_conditional = || {
                let inner = EffectiveSchema::of(graph, [holder]);
                inner.widened().members != inner.members
            };
            let name = match keyword {
                Keyword::Not(_) => "not",
                Keyword::If { .. } => "if",
                Keyword::Contains { .. } => "contains",
                Keyword::PropertyNames(_) => "propertyNames",
                Keyword::DependentRequired(..) => "dependentRequired",
                Keyword::DependentSchema(..) => "dependentSchemas",
                Keyword::UnevaluatedItems(_) => "unevaluatedItems",
                // With nothing conditional below it, it is compared as `additionalProperties` is.
                Keyword::UnevaluatedProperties(_) if is_conditional() => "unevaluatedProperties",
                _ => return None,
            };
            Some(Opaque {
                name,
                keyword,
                holder,
            })
        })
    };
    effective
        .members
        .iter()
        .copied()
        .flat_map(of_holder)
        .collect()
}
