//! Finds the properties of an object that need comparing, in one pass over the sorted names.
//!
//! A new minor is compared with every other minor of its major, and most of its properties are
//! unchanged. This pass keeps those from costing a [`Position`] each.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use jsonschema::json::cmp::equal;

use super::diff::{Detail, Diff, Purpose};
use super::position::{Position, Side};
use crate::json::{Graph, Ix, Keyword, Kinds, Members, budget};

impl<'g> Diff<'g> {
    /// The names that may differ between the versions. `None` means that all must be compared.
    pub(super) fn changed_names(&self, position: &Position<'g>) -> Option<BTreeSet<&'g str>> {
        let (old_rules, new_rules) = (plain_rules(&position.old)?, plain_rules(&position.new)?);
        let has_same_rest =
            |(old, new): (&&Members, &&Members)| match (old.additional, new.additional) {
                (Some(old), Some(new)) => self.is_same_leaf(old, new),
                (old, new) => old == new,
            };
        // A cast also depends on unchanged properties, whose defaults it fills in.
        if self.purpose == Purpose::Cast
            || old_rules.len() != new_rules.len()
            || !old_rules.iter().zip(&new_rules).all(has_same_rest)
        {
            return None;
        }
        let required = [&position.old, &position.new].map(|side| side.effective.required());
        let [old_required, new_required] = &required;
        let mut changed: BTreeSet<&str> = old_required
            .symmetric_difference(new_required)
            .copied()
            .collect();

        // Unless `additionalProperties` describes values, all optional leaves that one subschema
        // gains have the same effect, and so have all that it loses. One of each gives the answer.
        let may_sample = self.detail == Detail::Directions
            && old_rules
                .iter()
                .filter_map(|rule| rule.additional)
                .all(|ix| {
                    matches!(
                        self.old_graph.keywords(ix),
                        [] | [Keyword::Type(Kinds::NONE)]
                    )
                });
        for (index, (old, new)) in old_rules.iter().zip(&new_rules).enumerate() {
            budget::spend((old.named.len() + new.named.len()) * old_rules.len()).then_some(())?;
            let is_typical = |graph: &Graph, (name, ix): &(String, Ix)| {
                let mut others = old_rules
                    .iter()
                    .zip(&new_rules)
                    .enumerate()
                    .filter(|(at, _)| *at != index);
                may_sample
                    && accepts_some_value(graph.keywords(*ix))
                    && required.iter().all(|names| !names.contains(name.as_str()))
                    && others
                        .all(|(_, (old, new))| old.get(name).or_else(|| new.get(name)).is_none())
            };
            let (mut olds, mut news) = (old.named.iter().peekable(), new.named.iter().peekable());
            let (mut has_removal, mut has_addition) = (false, false);
            loop {
                let order = match (olds.peek(), news.peek()) {
                    (None, None) => break,
                    (Some(old), Some(new)) => old.0.cmp(&new.0),
                    (Some(_), None) => Ordering::Less,
                    (None, Some(_)) => Ordering::Greater,
                };
                let (entry, graph, has_sample) = match order {
                    Ordering::Less => (olds.next()?, self.old_graph, &mut has_removal),
                    Ordering::Greater => (news.next()?, self.new_graph, &mut has_addition),
                    Ordering::Equal => {
                        let ((name, old), (_, new)) = (olds.next()?, news.next()?);
                        if !self.is_same_leaf(*old, *new) {
                            changed.insert(name);
                        }
                        continue;
                    }
                };
                if !(is_typical(graph, entry) && std::mem::replace(has_sample, true)) {
                    changed.insert(&entry.0);
                }
            }
        }
        Some(changed)
    }

    /// Whether two subschemas have the same keywords, and no subschemas of their own.
    fn is_same_leaf(&self, old: Ix, new: Ix) -> bool {
        let (old, new) = (self.old_graph.keywords(old), self.new_graph.keywords(new));
        old.len() == new.len()
            && old.iter().zip(new).all(|pair| match pair {
                (Keyword::Default(old), Keyword::Default(new)) => {
                    equal(&self.upward.value(old), new)
                }
                (old, new) => is_leaf(old) && budget::spend(old.size()) && self.alike(old, new),
            })
    }
}

/// The `properties` keywords of a side, unless patterns, alternatives or conditions also decide
/// what applies to a property.
fn plain_rules<'g>(side: &Side<'g>) -> Option<Vec<&'g Members>> {
    let rules: Vec<_> = side.effective.member_rules().collect();
    let is_plain = side.around.members == side.effective.members
        && rules.iter().all(|rule| rule.patterns.is_empty())
        && !side.effective.keywords().any(Keyword::is_unevaluated);
    is_plain.then_some(rules)
}

fn is_leaf(keyword: &Keyword) -> bool {
    use Keyword as K;
    matches!(
        keyword,
        K::Type(_)
            | K::Const(_)
            | K::Enum(_)
            | K::Limit(_)
            | K::MultipleOf(_)
            | K::Pattern(_)
            | K::Format(_)
            | K::Reference(_)
            | K::Default(_)
    )
}

/// Whether these keywords are a leaf that leaves at least one type allowed.
fn accepts_some_value(keywords: &[Keyword]) -> bool {
    keywords.iter().all(|keyword| {
        is_leaf(keyword)
            && !matches!(
                keyword,
                Keyword::Type(Kinds::NONE) | Keyword::Const(_) | Keyword::Enum(_)
            )
    })
}
