//! [`MaskPlanner`]: finds the places that a reader's masks apply to, and follows them through casts
//! and migrations.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_event::{FieldMask, Mask, MaskTarget};
use gts_gateway_id::AttrPath;

use super::subsets::Subsets;
use super::{MaskKey, MaskPlan, MaskedField, Masker, Step};
use crate::json::budget;
use crate::tags::{Place, PlaceIx, Places, TOO_LARGE};
use crate::{Catalog, Format, Type};

/// A mask and its rule. Of two, the greater applies.
pub(super) type Applied = (Mask, Reverse<Arc<str>>);

/// Plans one reader's masks for a type, and then for each type that its events become.
pub struct MaskPlanner<'a> {
    catalog: &'a Catalog,
    masks: Vec<(&'a Arc<str>, &'a FieldMask)>,
    /// The type that the event has now.
    pub(super) of: Arc<Type>,
    pub(super) places: Places,
    pub(super) roots: Vec<PlaceIx>,
    applied: BTreeMap<PlaceIx, Applied>,
    /// Set once a type has been met whose tags are not all known.
    failure: Option<String>,
}

impl<'a> MaskPlanner<'a> {
    /// Starts at the type `of`. Each of `masks` comes with the id of its rule.
    pub fn new(
        catalog: &'a Catalog,
        of: &Arc<Type>,
        masks: Vec<(&'a Arc<str>, &'a FieldMask)>,
    ) -> Self {
        let mut planner = Self {
            catalog,
            masks,
            of: of.clone(),
            places: Places::default(),
            roots: Vec::new(),
            applied: BTreeMap::new(),
            failure: None,
        };
        planner.convert(of);
        planner
    }

    /// Goes on to the type `to`. A field that keeps its name keeps its masks.
    pub(super) fn convert(&mut self, to: &Arc<Type>) {
        let start = self.places.end();
        match budget::for_schemas(|| self.places.add_major(self.catalog, to)) {
            None => self.give_up(),
            Some(_) if to.is_faulty() => self.failure = Some(format!("{} has faults", to.id())),
            Some(_) if to.format() == Format::Xsd => {
                self.failure = Some("masks do not apply to XML".to_owned());
            }
            Some(roots) => self.roots.extend(roots),
        }
        self.of = to.clone();
        for (rule, FieldMask { target, with }) in self.masks.clone() {
            let masked: Vec<PlaceIx> = match target {
                MaskTarget::Path(path) => vec![self.add_path(path)],
                MaskTarget::Tag(tag) => (self.places.iter().enumerate().skip(start))
                    .filter_map(|(ix, place)| place.tags.contains(tag).then_some(ix))
                    .collect(),
            };
            for ix in masked {
                self.apply(ix, (*with, Reverse(rule.clone())));
            }
        }
    }

    pub(super) fn give_up(&mut self) {
        self.failure = Some(TOO_LARGE.to_owned());
    }

    pub(super) fn apply(&mut self, ix: PlaceIx, mask: Applied) {
        let strictest = self.applied.remove(&ix).max(Some(mask));
        self.applied.extend(strictest.map(|mask| (ix, mask)));
    }

    /// The strictest mask on any of `places`.
    pub(super) fn strictest(&self, places: &[PlaceIx]) -> Option<Applied> {
        let masks = places.iter().filter_map(|ix| self.applied.get(ix));
        masks.max().cloned()
    }

    /// Adds a place for each step of a mask's path, and returns the one that the path ends at.
    fn add_path(&mut self, path: &AttrPath) -> PlaceIx {
        let last = self.places.push(Place::default());
        let root = path.steps().iter().rfold(last, |next, step| {
            let mut place = Place::default();
            match (&*step.name, step.index) {
                ("*", _) => (place.other, place.rest) = (Some(next), Some(next)),
                (name, index) => {
                    place.named.insert(name.into(), Some(next));
                    place.items.extend(index.map(|index| (index, next)));
                    // A name applies to each item of an array.
                    place.rest = index.is_none().then(|| self.places.end());
                }
            }
            self.places.push(place)
        });
        self.roots.push(root);
        last
    }

    /// The plan for the type that the event has now, or `None` if nothing of it is masked.
    pub fn plan(&self, key: Option<&MaskKey>) -> Result<Option<MaskPlan>, String> {
        if let Some(failure) = self.failure.clone().filter(|_| !self.masks.is_empty()) {
            return Err(failure);
        }
        let masked = self.places.leading_to(self.applied.keys().copied());
        if !self.roots.iter().any(|root| masked.contains(root)) {
            return Ok(None);
        }
        let steps = budget::for_schemas(|| Subsets::steps(self, &masked))
            .ok_or("its schemas are too large to plan the masks")?;
        let hashes = |step: &Step| step.mask == Some(Mask::Hash);
        if key.is_none() && steps.parts.iter().chain([&steps.root]).any(hashes) {
            return Err("`hash` needs `masking.key`".to_owned());
        }
        let mut fields = Vec::new();
        self.places.walk_within(&self.roots, &masked, |path, here| {
            let Some((with, Reverse(rule))) = self.strictest(here) else {
                return true;
            };
            let path = if path.is_empty() { "*" } else { path }.to_owned();
            fields.push(MaskedField { path, with, rule });
            false
        });
        Ok(Some(MaskPlan {
            of: self.of.clone(),
            steps,
            masker: Masker::new(key),
            fields,
        }))
    }
}
