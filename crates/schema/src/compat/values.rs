//! Compares the constraints on a single value: its `enum`, bounds, patterns, formats and references.

use std::collections::HashSet;

use jsonschema::json::cmp::equal;
use serde_json::Value;

use super::diff::{Diff, Directions, Purpose};
use super::position::{Position, Side};
use crate::json::{Inclusion, Kinds, Measure, Reference, Validator};
use crate::retag::Retag;
use crate::violation::clip;

const REMOVED_VALUE: &str = "the specification calls this backward compatible, yet the new version rejects old events that use the value";
const ADDED_VALUE: &str = "the specification calls this forward compatible, yet the old version rejects new events that use the value";

impl<'g> Diff<'g> {
    /// If a version lists its values, validates each against the other version. Returns whether
    /// either version has a list.
    pub(super) fn enumerations(&mut self, position: &Position<'g>) -> bool {
        let (old, new) = (&position.old, &position.new);
        let (old_values, new_values) = (old.effective.values(), new.effective.values());
        if old_values.is_none() && new_values.is_none() {
            return false;
        }
        if old.mask == new.mask && self.same_schemas(&old.effective, &new.effective) {
            return true;
        }
        let (Ok(old_validator), Ok(new_validator)) = (
            Validator::new(&old.effective),
            Validator::new(&new.effective),
        ) else {
            self.note(
                position,
                "its values cannot be compared",
                Directions::BREAKS,
            );
            return true;
        };
        let lost = refused(
            old,
            old_values.as_deref(),
            &old_validator,
            &new_validator,
            &self.upward,
        );
        let gained = refused(
            new,
            new_values.as_deref(),
            &new_validator,
            &old_validator,
            &self.downward,
        );
        match (old_values, new_values) {
            (Some(old_values), Some(new_values)) => {
                self.listed_values(position, [&old_values, &new_values], lost, gained)
            }
            (Some(values), None) => {
                let directions = Directions {
                    backward: lost.is_empty(),
                    forward: new.kinds() == Kinds::NONE,
                };
                self.note(
                    position,
                    format!("it is no longer limited to {}", list(&values)),
                    directions,
                );
            }
            (None, values) => {
                // Only null and the booleans are few enough to be listed in full.
                let is_kept =
                    |value: &Value| !old_validator.accepts(value) || new_validator.accepts(value);
                let is_finite = (Kinds::NULL | Kinds::BOOLEAN).contains(old.kinds());
                let backward =
                    is_finite && [Value::Null, true.into(), false.into()].iter().all(is_kept);
                let directions = Directions {
                    backward,
                    forward: gained.is_empty(),
                };
                self.note(
                    position,
                    format!("it is now limited to {}", list(&values.unwrap_or_default())),
                    directions,
                );
            }
        }
        true
    }

    fn listed_values(
        &mut self,
        position: &Position<'g>,
        [old, new]: [&[&Value]; 2],
        lost: Vec<&Value>,
        gained: Vec<&Value>,
    ) {
        if !lost.is_empty() && !gained.is_empty() && lost.len() == old.len() {
            return self.note(
                position,
                format!("its value changes from {} to {}", list(old), list(new)),
                Directions::BREAKS,
            );
        }
        let cases = [
            (lost, new, "loses", Directions::TIGHTENS, REMOVED_VALUE),
            (gained, old, "gains", Directions::RELAXES, ADDED_VALUE),
        ];
        for (values, other, what, directions, warning) in cases {
            let strings: HashSet<&str> = other.iter().filter_map(|value| value.as_str()).collect();
            let is_listed = |value: &&Value| {
                value.as_str().map_or_else(
                    || other.iter().any(|other| equal(value, other)),
                    |text| strings.contains(text),
                )
            };
            let (constrained, unlisted): (Vec<&Value>, Vec<&Value>) =
                values.into_iter().partition(is_listed);
            if !constrained.is_empty() {
                self.note(
                    position,
                    format!("by its other constraints it {what} {}", list(&constrained)),
                    directions,
                );
            }
            let message = format!("its enum {what} {}", list(&unlisted));
            if unlisted.is_empty() {
            } else if self.purpose == Purpose::Spec {
                let reversed = Directions {
                    backward: directions.forward,
                    forward: directions.backward,
                };
                self.note_with_warning(position, message, reversed, Some(warning));
            } else {
                self.note(position, message, directions);
            }
        }
    }

    /// Compares what constrains the kinds of value that both versions allow.
    pub(super) fn scalars(&mut self, position: &Position<'g>, kinds: Kinds) {
        let (old, new) = (&position.old.effective, &position.new.effective);
        for measure in Measure::ALL
            .into_iter()
            .filter(|measure| kinds.overlaps(measure.kinds()))
        {
            for is_upper in [false, true] {
                let (old, new) = (
                    Vec::from_iter(old.limit(measure, is_upper)),
                    Vec::from_iter(new.limit(measure, is_upper)),
                );
                self.constraints(
                    position,
                    &old,
                    &new,
                    |limit| limit.to_string(),
                    |one, other| one.implies(other),
                );
            }
        }
        if kinds.overlaps(Kinds::NUMBER) {
            let describe = |divisor: &&_| format!("`multipleOf` {divisor}");
            self.constraints(
                position,
                &old.divisors(),
                &new.divisors(),
                describe,
                |one, other| other.divides(one.as_str()),
            );
        }
        if kinds.contains(Kinds::STRING) {
            self.constraints(
                position,
                &old.formats(),
                &new.formats(),
                |name| format!("`format` {}", clip(name, 64)),
                |one, other| one == other,
            );
            let (before, after) = (old.patterns(), new.patterns());
            if before != after {
                let implies = |one: &&std::sync::Arc<_>, other: &&std::sync::Arc<_>| {
                    Inclusion::of(one, other) == Inclusion::Holds
                };
                self.constraints(
                    position,
                    &before,
                    &after,
                    |pattern| format!("`pattern` {pattern}"),
                    implies,
                );
            }
            let ([old_id, new_id], purpose) = (self.ids, self.purpose);
            let implies = |one: &&Reference, other: &&Reference| {
                let is_own_minor = one.is_within(old_id) && other.is_within(new_id)
                    || one.is_within(new_id) && other.is_within(old_id);
                other.covers(one)
                    || (purpose == Purpose::Spec || is_own_minor) && one.differs_by_minor(other)
            };
            self.constraints(
                position,
                &old.references(),
                &new.references(),
                |reference| format!("the demand for {reference}"),
                implies,
            );
        }
        if kinds.contains(Kinds::ARRAY) {
            let [old, new] = [old, new].map(|effective| {
                Vec::from_iter(effective.has_unique_items().then_some("`uniqueItems`"))
            });
            self.constraints(position, &old, &new, |name| (*name).to_owned(), |_, _| true);
        }
    }

    /// Compares two lists of constraints of one kind, all of which hold at once.
    fn constraints<T>(
        &mut self,
        position: &Position<'g>,
        old: &[T],
        new: &[T],
        describe: impl Fn(&T) -> String,
        implies: impl Fn(&T, &T) -> bool,
    ) {
        let ensures = |these: &[T], those: &[T]| {
            those
                .iter()
                .all(|that| these.iter().any(|this| implies(this, that)))
        };
        let directions = Directions {
            backward: ensures(old, new),
            forward: ensures(new, old),
        };
        if directions.backward && directions.forward {
            return;
        }
        let [before, after] =
            [old, new].map(|list| list.iter().map(&describe).collect::<Vec<_>>().join(" and "));
        let message = match (old.is_empty(), new.is_empty()) {
            (true, _) => format!("{after} is added"),
            (_, true) => format!("{before} is removed"),
            _ => format!("{before} becomes {after}"),
        };
        self.note(position, message, directions);
    }
}

/// The `values` that `side` accepts and the other version, given its own identifier, does not.
fn refused<'v>(
    side: &Side<'_>,
    values: Option<&[&'v Value]>,
    own: &Validator,
    other: &Validator,
    retag: &Retag,
) -> Vec<&'v Value> {
    let is_refused = |value: &&Value| {
        side.mask.overlaps(Kinds::of(value))
            && own.accepts(value)
            && !other.accepts(value)
            && !other.accepts(&retag.value(value))
    };
    values
        .unwrap_or_default()
        .iter()
        .copied()
        .filter(is_refused)
        .collect()
}

fn list(values: &[&Value]) -> String {
    let shown: Vec<String> = values
        .iter()
        .take(8)
        .map(|value| clip(&value.to_string(), 120).into_owned())
        .collect();
    shown.join(", ")
        + if values.len() > shown.len() {
            ", …"
        } else {
            ""
        }
}
