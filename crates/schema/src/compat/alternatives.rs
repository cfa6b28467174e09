//! Compares `anyOf` and `oneOf` by pairing the alternatives of the two versions.

use std::collections::HashSet;

use serde_json::Value;

use super::diff::{Diff, Directions};
use super::position::{Position, Side};
use crate::json::{Choice, EffectiveSchema, Kinds, budget};

impl<'g> Diff<'g> {
    /// Splits the first choice that differs into one position for each pair of alternatives.
    /// Returns whether a choice differed.
    pub(super) fn split(&mut self, position: &Position<'g>) -> bool {
        let mut added = position.new.effective.choices();
        let mut removed = Vec::new();
        for old in position.old.effective.choices() {
            match added.iter().position(|new| self.same_choice(old, *new)) {
                Some(index) => drop(added.remove(index)),
                None => removed.push(old),
            }
        }
        let (old, new) = (removed.first().copied(), added.first().copied());
        if old.is_none() && new.is_none() {
            return false;
        }
        let (olds, news) = (
            alternatives(&position.old, old),
            alternatives(&position.new, new),
        );
        // A value that fits two branches fails a `oneOf`, which pairs of branches cannot show.
        let directions = Directions {
            backward: !self.may_overlap(new, &news),
            forward: !self.may_overlap(old, &olds),
        };
        if !directions.backward || !directions.forward {
            self.note(
                position,
                "a `oneOf` whose alternatives may overlap changes, which no rule covers",
                directions,
            );
        }
        let mut is_paired = vec![false; news.len()];
        for (index, before) in olds.iter().enumerate() {
            let is_alone = olds.len() == 1;
            let counterparts = self.counterparts(
                before,
                &news,
                &is_paired,
                is_alone,
                old.zip(new).map(|choices| (choices, index)),
            );
            if counterparts.is_empty() && before.kinds() != Kinds::NONE {
                self.note(
                    &Position {
                        old: before.clone(),
                        ..position.clone()
                    },
                    "an alternative is removed",
                    Directions::TIGHTENS,
                );
            }
            let covered = counterparts
                .iter()
                .filter_map(|at| news.get(*at))
                .fold(Kinds::NONE, |all, after| all | after.kinds());
            if counterparts.len() > 1 && !covered.contains(before.kinds()) {
                self.note(
                    position,
                    format!("the type changes from {} to {covered}", before.kinds()),
                    Directions::TIGHTENS,
                );
            }
            for at in &counterparts {
                let (Some(after), Some(is_paired)) = (news.get(*at), is_paired.get_mut(*at)) else {
                    continue;
                };
                *is_paired = true;
                let (mut old, mut new) = (before.clone(), after.clone());
                if counterparts.len() > 1 {
                    old.mask = old.mask & after.kinds();
                }
                if news.len() == 1 && are_typed_apart(&olds) {
                    new.mask = new.mask & before.kinds();
                }
                self.queue(Position {
                    old,
                    new,
                    ..position.clone()
                });
            }
        }
        if let [only] = news.as_slice() {
            let covered = olds
                .iter()
                .fold(Kinds::NONE, |all, before| all | before.kinds());
            if !covered.contains(only.kinds()) {
                self.note(
                    position,
                    format!("the type changes from {covered} to {}", only.kinds()),
                    Directions::RELAXES,
                );
            }
        }
        for (after, _) in news
            .into_iter()
            .zip(is_paired)
            .filter(|(after, is_paired)| !is_paired && after.kinds() != Kinds::NONE)
        {
            self.note(
                &Position {
                    new: after,
                    ..position.clone()
                },
                "an alternative is added",
                Directions::RELAXES,
            );
        }
        true
    }

    fn same_choice(&mut self, old: Choice<'g>, new: Choice<'g>) -> bool {
        old.is_exclusive == new.is_exclusive
            && old.branches.len() == new.branches.len()
            && old
                .branches
                .iter()
                .zip(new.branches)
                .all(|(old, new)| self.same(*old, *new))
    }

    fn may_overlap(&mut self, choice: Option<Choice<'g>>, sides: &[Side<'g>]) -> bool {
        choice.is_some_and(|choice| choice.is_exclusive)
            && !are_tagged_apart(sides)
            && sides.iter().enumerate().any(|(index, one)| {
                sides
                    .iter()
                    .take(index)
                    .any(|other| !budget::spend(8) || !one.effective.excludes(&other.effective))
            })
    }

    /// The alternatives of the new version that `before` is compared with.
    fn counterparts(
        &mut self,
        before: &Side<'g>,
        news: &[Side<'g>],
        is_paired: &[bool],
        is_alone: bool,
        place: Option<((Choice<'g>, Choice<'g>), usize)>,
    ) -> Vec<usize> {
        if let Some(((old, new), index)) = place
            && let Some(branch) = old.branches.get(index)
            && let Some(same) = (index..new.branches.len()).chain(0..index).find(|at| {
                new.branches
                    .get(*at)
                    .is_some_and(|other| self.same(*branch, *other))
            })
        {
            return vec![same];
        }
        let fits = |after: &Side<'g>| {
            before.kinds().overlaps(after.kinds()) && !before.effective.excludes(&after.effective)
        };
        let fitting: Vec<usize> = news
            .iter()
            .enumerate()
            .filter(|(_, after)| budget::spend(8) && fits(after))
            .map(|(at, _)| at)
            .collect();
        if is_alone && are_typed_apart(news) {
            return fitting;
        }
        let free = fitting
            .iter()
            .find(|at| is_paired.get(**at) == Some(&false));
        free.or(fitting.first()).copied().into_iter().collect()
    }
}

/// `side` with each branch of `choice` in turn, or alone if it has no choice.
fn alternatives<'g>(side: &Side<'g>, choice: Option<Choice<'g>>) -> Vec<Side<'g>> {
    let with = |effective: EffectiveSchema<'g>| Side {
        effective,
        ..side.clone()
    };
    choice.map_or_else(
        || vec![side.clone()],
        |choice| {
            choice
                .branches
                .iter()
                .map(|branch| with(side.effective.and(*branch)))
                .collect()
        },
    )
}

/// Whether all sides are objects with a required string property that identifies the side.
fn are_tagged_apart(sides: &[Side<'_>]) -> bool {
    let tells_apart = |name: &&str| {
        let mut seen = HashSet::new();
        sides.iter().all(|side| {
            let is_new = |tags: Vec<_>| {
                tags.into_iter()
                    .all(|tag| Value::as_str(tag).is_some_and(|tag| seen.insert(tag)))
            };
            side.kinds() == Kinds::OBJECT
                && side.effective.required().contains(name)
                && side.effective.property(name).values().is_some_and(is_new)
        })
    };
    sides
        .first()
        .is_some_and(|first| first.effective.required().iter().any(tells_apart))
}

/// Whether the type of a value alone tells which of several alternatives it is.
fn are_typed_apart(sides: &[Side<'_>]) -> bool {
    sides.len() > 1
        && sides
            .iter()
            .try_fold(Kinds::NONE, |seen, side| {
                (!seen.overlaps(side.kinds())).then(|| seen | side.kinds())
            })
            .is_some()
}
