//! Follows masks through the stages of a [`CastPlan`], to the fields that a migration sets.

use std::sync::Arc;

use gts_gateway_event::Mask;

use super::MaskPlanner;
use super::planner::Applied;
use crate::json::budget;
use crate::tags::{Place, PlaceIx};
use crate::{CastPlan, Set, Type};

/// What a field takes from the fields that it is set from.
#[derive(Default)]
struct Inheritance {
    /// A mask on all of it.
    mask: Option<Applied>,
    /// For a copy, the places of the original, whose parts keep their masks.
    places: Vec<PlaceIx>,
}

impl MaskPlanner<'_> {
    /// Goes on to the type that `plan` makes. A field that is copied or computed from a masked one is
    /// masked too.
    pub fn follow(&mut self, plan: &CastPlan) {
        for stage in plan.stages() {
            self.migrate(&stage.to, &stage.sets, true);
        }
    }

    /// Goes from the type that `plan` makes back to `sent`. A field is then masked if one that is set
    /// from it is, so that a key cannot show what the migrated body hides.
    pub fn follow_back(&mut self, plan: &CastPlan, sent: &Arc<Type>) {
        let stages = plan.stages();
        let sources: Vec<_> = [sent]
            .into_iter()
            .chain(stages.iter().map(|it| &it.to))
            .collect();
        for (stage, source) in stages.iter().zip(sources).rev() {
            let reversed = stage.sets.iter().flat_map(|set| {
                set.from.iter().map(|from| Set {
                    to: from.clone(),
                    from: vec![set.to.clone()],
                    is_copy: set.is_copy,
                })
            });
            self.migrate(source, &reversed.collect::<Vec<_>>(), false);
        }
    }

    /// With `replaces`, a field that is set no longer has the masks of its namesake in the source.
    fn migrate(&mut self, to: &Arc<Type>, sets: &[Set], replaces: bool) {
        let inherit = || {
            sets.iter()
                .map(|set| self.inheritance(set))
                .collect::<Vec<_>>()
        };
        let Some(inherited) = budget::for_schemas(inherit) else {
            return self.give_up();
        };
        let start = self.places.end();
        self.convert(to);
        for (set, Inheritance { mask, places }) in sets.iter().zip(inherited) {
            let mut field = Place::default();
            (field.same, field.replaces) = (places, if replaces { start } else { 0 });
            let field = self.places.push(field);
            if let Some(mask) = mask {
                self.apply(field, mask);
            }
            let root = set.to.iter().rfold(field, |inner, name| {
                let mut place = Place::default();
                place.named.insert(name.as_str().into(), Some(inner));
                place
                    .items
                    .extend(name.parse().ok().map(|index: usize| (index, inner)));
                self.places.push(place)
            });
            self.roots.push(root);
        }
    }

    fn inheritance(&self, set: &Set) -> Inheritance {
        let (mut mask, mut places) = (None, Vec::new());
        for path in &set.from {
            let mut entries = self.roots.clone();
            for name in path {
                let here = self.places.closure(&entries);
                mask = mask.max(self.strictest(&here));
                entries = self.places.step(&here, name);
            }
            places.extend(entries);
        }
        if set.is_copy {
            return Inheritance { mask, places };
        }
        // The end of a computed value may be any part of what it was computed from.
        let mask = mask.max(self.strictest(&self.places.below(&places)));
        let mask = mask.map(|(with, rule)| match with {
            Mask::KeepLast(_) => (Mask::Redact, rule),
            _ => (with, rule),
        });
        Inheritance {
            mask,
            ..Inheritance::default()
        }
    }
}
