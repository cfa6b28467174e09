//! Paths through [`Places`]: lists a type's fields, and verifies a mask's path.

use std::collections::BTreeSet;

use gts_gateway_id::AttrPath;

use super::{Place, PlaceIx, Places};
use crate::json::budget;
use crate::language::MAX_DEPTH;

/// Definitions that refer to one another twice can have more paths than anyone could read.
const MAX_LISTED: usize = 10_000;

struct Walk<'a> {
    places: &'a Places,
    wanted: &'a BTreeSet<PlaceIx>,
    visit: &'a mut dyn FnMut(&str, &[PlaceIx]) -> bool,
    /// The values on the way to the current one.
    around: Vec<Vec<PlaceIx>>,
    visited: usize,
}

impl Places {
    /// Visits the path and the places of each declared value that is, or holds, one that
    /// `is_wanted` chooses. `visit` says whether to go on into the value.
    pub(crate) fn walk(
        &self,
        roots: &[PlaceIx],
        is_wanted: impl Fn(&Place) -> bool,
        visit: impl FnMut(&str, &[PlaceIx]) -> bool,
    ) {
        let places = self.iter().enumerate();
        let wanted = places.filter_map(|(ix, place)| is_wanted(place).then_some(ix));
        self.walk_within(roots, &self.leading_to(wanted), visit);
    }

    /// [`Self::walk`], through the values that have a place in `wanted`.
    pub(crate) fn walk_within(
        &self,
        roots: &[PlaceIx],
        wanted: &BTreeSet<PlaceIx>,
        mut visit: impl FnMut(&str, &[PlaceIx]) -> bool,
    ) {
        let mut walk = Walk {
            places: self,
            wanted,
            visit: &mut visit,
            around: Vec::new(),
            visited: 0,
        };
        budget::isolated(budget::SCHEMA_STEPS, || walk.value("", roots));
    }

    pub(super) fn verify_path<'a>(
        &'a self,
        roots: &[PlaceIx],
        path: &'a AttrPath,
    ) -> Result<(), (&'a str, Vec<&'a str>)> {
        let mut here = self.closure(roots);
        for step in path.steps() {
            let is_any = &*step.name == "*";
            if !is_any && step.index.is_none() {
                here = self.with_items(here);
            }
            let mut next = Vec::new();
            for place in self.each(&here) {
                let named = (place.named.iter()).filter(|(name, _)| is_any || **name == step.name);
                next.extend(named.filter_map(|(_, ix)| *ix));
                let fitting =
                    (place.patterns.iter()).filter(|(it, _)| is_any || it.is_match(&step.name));
                next.extend(fitting.map(|(_, ix)| *ix));
                next.extend(place.other.filter(|_| place.is_map));
                if is_any || step.index.is_some() {
                    next.extend(place.items.values().chain(&place.rest));
                }
            }
            if next.is_empty() {
                return Err((&step.name, self.names(&here).into_iter().collect()));
            }
            here = self.closure(&next);
        }
        Ok(())
    }

    /// `here`, and the places of its items at any depth.
    fn with_items(&self, mut here: Vec<PlaceIx>) -> Vec<PlaceIx> {
        loop {
            let items = (self.each(&here)).flat_map(|it| it.items.values().chain(&it.rest));
            let wider = self.closure(&items.chain(&here).copied().collect::<Vec<_>>());
            if wider.len() <= here.len() {
                return here;
            }
            here = wider;
        }
    }
}

impl Walk<'_> {
    fn value(&mut self, path: &str, entries: &[PlaceIx]) {
        if !entries.iter().any(|ix| self.wanted.contains(ix)) || self.visited == MAX_LISTED {
            return;
        }
        self.visited += 1;
        let (places, here) = (self.places, self.places.closure(entries));
        if !(self.visit)(path, &here)
            || self.around.len() == MAX_DEPTH
            || self.around.iter().any(|outer| outer == entries)
        {
            return;
        }
        self.around.push(entries.to_vec());
        let own = || places.each(&here).filter(|place| place.is_own);
        let dot = if path.is_empty() { "" } else { "." };
        let names: BTreeSet<_> = own().flat_map(|place| place.named.keys()).collect();
        for name in names {
            self.value(&format!("{path}{dot}{name}"), &places.member(&here, name));
        }
        if own().any(|place| place.is_map || !place.patterns.is_empty()) {
            let mut members = places.matching(&here, &[], |_| true);
            members.extend(places.matching(&here, &[], |_| false));
            self.value(&format!("{path}{dot}*"), &places.entries(members));
            // Keys of the map that a mask's path names.
            let is_declared = |name: &&str| own().any(|place| place.named.contains_key(*name));
            for name in places
                .names(&here)
                .into_iter()
                .filter(|it| !is_declared(it))
            {
                self.value(&format!("{path}{dot}{name}"), &places.member(&here, name));
            }
        }
        if own().any(|place| place.rest.is_some() || !place.items.is_empty()) {
            let indexes = places.each(&here).flat_map(|place| place.items.keys());
            for index in indexes.copied().collect::<BTreeSet<_>>() {
                self.value(
                    &format!("{path}[{index}]"),
                    &places.item(&here, Some(index)),
                );
            }
            self.value(&format!("{path}[*]"), &places.item(&here, None));
        }
        self.around.pop();
    }
}
