//! [`Selection`]: the values of a binary body that are worth decoding.

use gts_gateway_id::{AttrPath, PathStep};

/// A set of attribute paths, as a tree.
///
/// A body that is decoded with it gives the same value at each of its paths as one that is decoded
/// whole, except that an object or an array at the end of a path is empty.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// Sorted by name.
    members: Vec<(Box<str>, Self)>,
    /// Sorted by index.
    items: Vec<(usize, Self)>,
}

impl Selection {
    /// Adds a path.
    pub fn add(&mut self, path: &AttrPath) {
        self.add_steps(path.steps());
    }

    /// A number may be an array's index or a map's key.
    fn add_steps(&mut self, steps: &[PathStep]) {
        let Some((step, rest)) = steps.split_first() else {
            return;
        };
        add_under(&mut self.members, step.name.clone(), rest);
        if let Some(index) = step.index {
            add_under(&mut self.items, index, rest);
        }
    }

    /// The paths whose first step `is_field`.
    pub(crate) fn starting_with(&self, is_field: impl Fn(&str) -> bool) -> Self {
        let members = self.members.iter().filter(|(name, _)| is_field(name));
        Self {
            members: members.cloned().collect(),
            items: Vec::new(),
        }
    }

    pub(crate) fn members(&self) -> impl ExactSizeIterator<Item = (&str, &Self)> {
        self.members.iter().map(|(name, inner)| (&**name, inner))
    }

    #[inline]
    pub(crate) fn member(&self, name: &str) -> Option<&Self> {
        let at = self.members.binary_search_by(|(it, _)| (**it).cmp(name));
        Some(&self.members.get(at.ok()?)?.1)
    }

    pub(crate) fn item(&self, index: usize) -> Option<&Self> {
        let at = self.items.binary_search_by_key(&index, |(it, _)| *it);
        Some(&self.items.get(at.ok()?)?.1)
    }

    /// Whether an item at `index` or after it is selected.
    pub(crate) fn reaches(&self, index: usize) -> bool {
        self.items.last().is_some_and(|(last, _)| index <= *last)
    }
}

fn add_under<K: Ord>(children: &mut Vec<(K, Selection)>, key: K, steps: &[PathStep]) {
    let at = children.partition_point(|(it, _)| *it < key);
    if children.get(at).is_none_or(|(it, _)| *it != key) {
        children.insert(at, (key, Selection::default()));
    }
    if let Some((_, child)) = children.get_mut(at) {
        child.add_steps(steps);
    }
}
