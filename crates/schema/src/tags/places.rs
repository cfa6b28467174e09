//! [`Places`]: the schemas of several types, in any format, as one graph of names and items.
//!
//! A value of an event is at a set of places: one for each minor, base and alternative that
//! describes it. Alternatives are never told apart, so a producer cannot choose an untagged one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::json::{Ix, Pattern, budget};

pub(crate) type PlaceIx = usize;

/// What one schema says of one value.
#[derive(Debug, Default)]
pub(crate) struct Place {
    pub(crate) tags: Vec<String>,
    /// The name of an Avro record or a Protobuf message.
    pub(crate) full_name: Option<String>,
    /// Places that describe the same value.
    pub(crate) same: Vec<PlaceIx>,
    /// A name without a place is only kept from `other`.
    pub(crate) named: BTreeMap<Box<str>, Option<PlaceIx>>,
    /// The names that one field has in other minors, in both directions.
    aliases: BTreeMap<Box<str>, Vec<Box<str>>>,
    pub(crate) patterns: Vec<(Arc<Pattern>, PlaceIx)>,
    /// For a member that no name or pattern matches.
    pub(crate) other: Option<PlaceIx>,
    /// Whether the schema describes such members, and does not only allow or forbid them.
    pub(crate) is_map: bool,
    pub(crate) items: BTreeMap<usize, PlaceIx>,
    /// For an item that `items` lacks.
    pub(crate) rest: Option<PlaceIx>,
    /// Whether it is part of the type in question, and not of another minor.
    pub(crate) is_own: bool,
    /// For an integer in a binary format, the size of its hash.
    pub(crate) integer_bits: Option<u32>,
    /// The JSON subschema that it was read from.
    pub(crate) subschema: Option<Ix>,
    /// A migration has replaced the value, so the places before this index no longer describe it.
    pub(crate) replaces: PlaceIx,
}

impl Place {
    /// Says that the field `name` is also known as `alias`.
    pub(crate) fn add_alias(&mut self, name: &str, alias: &str) {
        for (one, other) in [(name, alias), (alias, name)] {
            let others = self.aliases.entry(one.into()).or_default();
            others.push(other.into());
        }
    }

    fn neighbours(&self) -> impl Iterator<Item = PlaceIx> {
        (self.same.iter().chain(self.named.values().flatten()))
            .chain(self.patterns.iter().map(|(_, place)| place))
            .chain(self.items.values())
            .chain(self.other.iter().chain(&self.rest))
            .copied()
    }
}

/// Places that point at one another.
#[derive(Debug, Default)]
pub(crate) struct Places(Vec<Place>);

impl Places {
    /// The index that the next place will get.
    pub(crate) fn end(&self) -> PlaceIx {
        self.0.len()
    }

    pub(crate) fn push(&mut self, place: Place) -> PlaceIx {
        budget::spend(20 + 4 * place.named.len());
        self.0.push(place);
        self.0.len() - 1
    }

    pub(crate) fn get_mut(&mut self, ix: PlaceIx) -> Option<&mut Place> {
        self.0.get_mut(ix)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Place> {
        self.0.iter()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        self.0.iter_mut()
    }

    pub(crate) fn each<'a>(&'a self, set: &[PlaceIx]) -> impl Iterator<Item = &'a Place> + Clone {
        set.iter().filter_map(|ix| self.0.get(*ix))
    }

    /// `entries`, and all places that describe the same value.
    pub(crate) fn closure(&self, entries: &[PlaceIx]) -> Vec<PlaceIx> {
        self.reach(entries, |place| place.same.iter().copied())
    }

    /// The places of a value and of all its parts.
    pub(crate) fn below(&self, entries: &[PlaceIx]) -> Vec<PlaceIx> {
        self.reach(entries, Place::neighbours)
    }

    fn reach<'a, I: Iterator<Item = PlaceIx>>(
        &'a self,
        entries: &[PlaceIx],
        next: impl Fn(&'a Place) -> I,
    ) -> Vec<PlaceIx> {
        let (mut found, mut pending) = (BTreeSet::new(), entries.to_vec());
        while let Some(ix) = pending.pop().filter(|_| budget::spend(2)) {
            if found.insert(ix) {
                pending.extend(self.0.get(ix).into_iter().flat_map(&next));
            }
        }
        found.into_iter().collect()
    }

    /// The places from which one in `wanted` can be reached.
    pub(crate) fn leading_to(
        &self,
        wanted: impl IntoIterator<Item = PlaceIx>,
    ) -> BTreeSet<PlaceIx> {
        let mut parents = vec![Vec::new(); self.0.len()];
        for (parent, place) in self.0.iter().enumerate() {
            for child in place.neighbours() {
                if let Some(parents) = parents.get_mut(child) {
                    parents.push(parent);
                }
            }
        }
        let (mut found, mut pending) = (BTreeSet::new(), Vec::from_iter(wanted));
        while let Some(ix) = pending.pop() {
            if found.insert(ix) {
                pending.extend(parents.get(ix).into_iter().flatten());
            }
        }
        found
    }

    /// The names that the places `here` declare.
    pub(crate) fn names(&self, here: &[PlaceIx]) -> BTreeSet<&str> {
        let names = self.each(here).flat_map(|place| place.named.keys());
        names.map(|name| &**name).collect()
    }

    /// Where the member `name` of a value that is `here` is.
    pub(crate) fn member(&self, here: &[PlaceIx], name: &str) -> Vec<PlaceIx> {
        let mut names = vec![name];
        let mut next = 0;
        while let Some(known) = names.get(next).copied() {
            next += 1;
            for alias in (self.each(here).filter_map(|it| it.aliases.get(known))).flatten() {
                if budget::spend(names.len()) && !names.contains(&&**alias) {
                    names.push(alias);
                }
            }
        }
        self.matching(here, &names, |pattern| pattern.is_match(name))
    }

    /// Where a member is that has one of `names`, and whose name fits the patterns that `fits` chooses.
    pub(crate) fn matching(
        &self,
        here: &[PlaceIx],
        names: &[&str],
        fits: impl Fn(&Pattern) -> bool,
    ) -> Vec<PlaceIx> {
        let mut found = Vec::new();
        for place in self.each(here) {
            budget::spend(1 + names.len() + place.patterns.len());
            let before = found.len();
            found.extend(names.iter().filter_map(|name| *place.named.get(*name)?));
            let patterns = place.patterns.iter().filter(|(pattern, _)| fits(pattern));
            found.extend(patterns.map(|(_, ix)| *ix));
            let is_named = || names.iter().any(|name| place.named.contains_key(*name));
            if found.len() == before && !is_named() {
                found.extend(place.other);
            }
        }
        self.entries(found)
    }

    /// Where the item at `index` is or, without one, an item that has no schema of its own.
    pub(crate) fn item(&self, here: &[PlaceIx], index: Option<usize>) -> Vec<PlaceIx> {
        budget::spend(here.len());
        let own = |place: &Place| place.items.get(&index?).copied();
        let found = self.each(here).filter_map(|it| own(it).or(it.rest));
        self.entries(found.collect())
    }

    /// Where a step of a path leads, which is a member's name or an item's index.
    pub(crate) fn step(&self, here: &[PlaceIx], step: &str) -> Vec<PlaceIx> {
        let mut found = self.member(here, step);
        if let Ok(index) = step.parse() {
            found.extend(self.item(here, Some(index)));
        }
        self.entries(found)
    }

    /// `found` in order, less the places of a value that a migration has replaced.
    pub(crate) fn entries(&self, mut found: Vec<PlaceIx>) -> Vec<PlaceIx> {
        let first = self.each(&found).map(|place| place.replaces).max();
        found.retain(|ix| Some(*ix) >= first);
        found.sort_unstable();
        found.dedup();
        found
    }
}
