//! Compares the keywords whose changes are not looked into, such as `not` and `if`.

use super::diff::{Diff, Lens, Verdict};
use super::position::Position;
use crate::json::{Ix, Keyword, View, budget};

impl<'g> Diff<'g> {
    /// Each of them is the same, added, removed or refused.
    pub(super) fn opaque_keywords(&mut self, position: &Position<'g>) {
        let mut added = opaque(&position.new.view);
        let mut removed = Vec::new();
        for old in opaque(&position.old.view) {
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
        for (these, others, what, verdict) in [
            (&removed, &added, "is removed", Verdict::RELAXES),
            (&added, &removed, "is added", Verdict::TIGHTENS),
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
                        Verdict::BREAKS,
                    );
                } else if is_logic && self.lens == Lens::Spec {
                    self.note(
                        position,
                        format!("`{name}` {what}, which no rule covers"),
                        Verdict::BREAKS,
                    );
                } else {
                    self.note(position, format!("`{name}` {what}"), verdict);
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

fn opaque<'g>(view: &View<'g>) -> Vec<Opaque<'g>> {
    let graph = view.graph;
    let of_holder = |holder: Ix| {
        graph.keywords(holder).iter().filter_map(move |keyword| {
            let is_conditional = || {
                let inner = View::of(graph, [holder]);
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
    view.members.iter().copied().flat_map(of_holder).collect()
}
