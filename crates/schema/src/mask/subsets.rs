//! Turns the sets of places that a value can be at into [`Steps`], so that masking an event follows
//! one step at a time.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use gts_gateway_event::Mask;

use super::replacement::Form;
use super::steps::Next;
use super::{MaskPlanner, Step, Steps};
use crate::Format;
use crate::json::{EffectiveSchema, Pattern, budget};
use crate::tags::PlaceIx;

/// What planning one step costs. With the budget for schemas, it bounds a plan's memory.
const STEP_COST: usize = 1000;
/// With more patterns than this on one object, a member that is not declared counts as matching each.
const MAX_PATTERNS: usize = 6;

/// What decides a value's step.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Subset {
    entries: Vec<PlaceIx>,
    /// The mask of the value that holds it.
    inherited: Option<Mask>,
    is_positional: bool,
}

pub(super) struct Subsets<'a> {
    planner: &'a MaskPlanner<'a>,
    /// The places that are masked, or that hold one that is.
    masked: &'a BTreeSet<PlaceIx>,
    known: HashMap<Subset, usize>,
    pending: VecDeque<Subset>,
}

impl<'a> Subsets<'a> {
    pub(super) fn steps(planner: &'a MaskPlanner<'a>, masked: &'a BTreeSet<PlaceIx>) -> Steps {
        let mut subsets = Self {
            planner,
            masked,
            known: HashMap::new(),
            pending: VecDeque::new(),
        };
        let event = Subset {
            entries: planner.roots.clone(),
            inherited: None,
            is_positional: false,
        };
        let (root, mut parts) = (subsets.step(&event), Vec::new());
        while let Some(subset) = (subsets.pending.pop_front()).filter(|_| budget::spend(STEP_COST))
        {
            parts.push(subsets.step(&subset));
        }
        Steps { root, parts }
    }

    fn enter(
        &mut self,
        entries: Vec<PlaceIx>,
        inherited: Option<Mask>,
        is_positional: bool,
    ) -> Next {
        if inherited.is_none() && !entries.iter().any(|ix| self.masked.contains(ix)) {
            return None;
        }
        let subset = Subset {
            entries,
            inherited,
            is_positional,
        };
        let next = self.known.len();
        Some(*self.known.entry(subset).or_insert_with_key(|subset| {
            self.pending.push_back(subset.clone());
            next
        }))
    }

    fn step(&mut self, subset: &Subset) -> Step {
        let here = self.planner.places.closure(&subset.entries);
        let own = self.planner.strictest(&here).map(|(with, _)| with);
        let mut step = Step {
            mask: own.max(subset.inherited),
            is_positional: subset.is_positional,
            ..Step::default()
        };
        if step.mask.is_some() {
            step.form = self.form(&subset.entries, &here);
        }
        self.members(&here, &mut step);
        self.items(&here, &mut step);
        step
    }

    fn members(&mut self, here: &[PlaceIx], step: &mut Step) {
        let places = &self.planner.places;
        let mut patterns: Vec<Arc<Pattern>> = Vec::new();
        for (pattern, _) in places.each(here).flat_map(|place| &place.patterns) {
            if patterns.len() <= MAX_PATTERNS && !patterns.contains(pattern) {
                patterns.push(pattern.clone());
            }
        }
        if patterns.len() > MAX_PATTERNS {
            let either = [true, false].map(|fits| places.matching(here, &[], |_| fits));
            step.others = vec![self.enter(places.entries(either.concat()), step.mask, false)];
        } else {
            for set in 0..1_usize << patterns.len() {
                let fits = |pattern: &Pattern| {
                    let position = patterns.iter().position(|it| **it == *pattern);
                    position.is_some_and(|bit| set >> bit & 1 == 1)
                };
                let next = self.enter(places.matching(here, &[], fits), step.mask, false);
                step.others.push(next);
            }
            step.patterns = patterns;
        }
        if step.others.iter().all(Option::is_none) {
            (step.others, step.patterns) = (Vec::new(), Vec::new());
        }
        for name in places.names(here) {
            let next = self.enter(places.member(here, name), step.mask, false);
            if next.is_some() || !step.others.is_empty() {
                step.named.push((name.into(), next));
            }
        }
    }

    fn items(&mut self, here: &[PlaceIx], step: &mut Step) {
        let places = &self.planner.places;
        let indexes = places.each(here).flat_map(|place| place.items.keys());
        for index in indexes.copied().collect::<BTreeSet<_>>() {
            let is_positional =
                (places.each(here)).any(|it| it.is_own && it.items.contains_key(&index));
            let next = self.enter(places.item(here, Some(index)), step.mask, is_positional);
            step.items.push((index, next));
        }
        step.rest = self.enter(places.item(here, None), step.mask, false);
    }

    /// What the type's own schema allows in place of a masked value.
    fn form(&self, entries: &[PlaceIx], here: &[PlaceIx]) -> Form {
        let MaskPlanner { of, places, .. } = self.planner;
        let own = |set| places.each(set).filter(|place| place.is_own);
        match &of.linked {
            Some(linked) if of.is_json() => {
                let subschemas = own(entries).filter_map(|place| place.subschema);
                let schema = EffectiveSchema::of(&linked.graph, subschemas);
                Form::of(&schema, of.format() == Format::JsonStructure)
            }
            _ => (own(here).find_map(|place| place.integer_bits))
                .map_or_else(Form::default, Form::integer),
        }
    }
}
