//! Compares schemas of which one or both combine others with `allOf`, `anyOf` or `oneOf`.

use super::node::Node;
use super::{Comparison, Found};

impl<'a> Comparison<'a> {
    /// `None` if no rule about combined schemas decides the pair.
    pub(super) fn combined(&mut self, old: Node<'a>, new: Node<'a>) -> Option<Found> {
        let fits = match (old.combined(), new.combined()) {
            (Some(from), Some(to)) => return Some(self.both_combined(from, to)),
            (None, Some((keyword, members))) if keyword != "allOf" || members.len() == 1 => {
                members.iter().any(|member| self.fits(old, *member))
            }
            (Some((keyword, members)), None) if keyword == "allOf" || members.len() == 1 => {
                members.iter().any(|member| self.fits(*member, new))
            }
            _ => false,
        };
        fits.then(Found::default)
    }

    fn both_combined(
        &mut self,
        (old_keyword, old): (&str, Vec<Node<'a>>),
        (new_keyword, new): (&str, Vec<Node<'a>>),
    ) -> Found {
        let is_as_wide = old_keyword == new_keyword
            || new_keyword == "anyOf"
            || (old.len() == 1 && (new.len() == 1 || new_keyword == "oneOf"))
            || (new.len() == 1 && old_keyword == "allOf");
        if !is_as_wide {
            return Found::one("COMBINED_TYPE_CHANGED");
        }
        let mut found = Found::default();
        if old.len() < new.len() && new_keyword == "allOf" {
            found.add("", "PRODUCT_TYPE_EXTENDED");
        }
        if old.len() > new.len() && old_keyword != "allOf" {
            found.add("", "SUM_TYPE_NARROWED");
        }
        if !self.budget.spend(old.len() * new.len() / 8)
            || self.matched(&old, &new) < old.len().min(new.len())
        {
            found.add("", "COMBINED_TYPE_SUBSCHEMAS_CHANGED");
        }
        found
    }

    /// How many members of `old` can each have a member of `new` to themselves that they fit.
    fn matched(&mut self, old: &[Node<'a>], new: &[Node<'a>]) -> usize {
        let mut partners = vec![None; new.len()];
        (0..old.len())
            .filter(|from| self.assign(*from, old, new, &mut partners, &mut vec![false; new.len()]))
            .count()
    }

    /// Finds a partner for the member `from`, if need be by moving others to another.
    fn assign(
        &mut self,
        from: usize,
        old: &[Node<'a>],
        new: &[Node<'a>],
        partners: &mut [Option<usize>],
        tried: &mut [bool],
    ) -> bool {
        // Members seldom move, so its own position comes first.
        for to in (from..new.len()).chain(0..from.min(new.len())) {
            let (Some(member), Some(other), Some(is_tried @ false)) =
                (old.get(from), new.get(to), tried.get_mut(to))
            else {
                continue;
            };
            if !self.fits(*member, *other) {
                continue;
            }
            *is_tried = true;
            self.depth += 1;
            let holder = partners.get(to).copied().flatten();
            let is_free = holder.is_none_or(|it| self.assign(it, old, new, partners, tried));
            self.depth -= 1;
            if let Some(partner) = partners.get_mut(to).filter(|_| is_free) {
                *partner = Some(from);
                return true;
            }
        }
        false
    }
}
