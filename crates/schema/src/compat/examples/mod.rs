//! Generates values that fit a schema, and values at its limits. The main type is [`Examples`].
//!
//! The values are guesses, so the caller must validate them.

mod scalars;

use serde_json::{Map, Value, json};

use self::scalars::{numbers, strings};
use super::position::Step;
use crate::json::{EffectiveSchema, Keyword, Kinds, Measure, Validator, budget};

const MAX_DEPTH: usize = 160;
/// The largest string or array that is worth showing.
const MAX_SIZE: usize = 20_000;

/// Generates examples. It spends from the budget, and finds nothing once that has run out.
#[derive(Default)]
pub(super) struct Examples {
    depth: usize,
}

impl Examples {
    /// A small value that fits `effective`.
    pub(super) fn one(&mut self, effective: &EffectiveSchema<'_>) -> Option<Value> {
        self.fitting(effective, 1).pop()
    }

    /// Up to `count` different values that fit `effective`.
    fn fitting(&mut self, effective: &EffectiveSchema<'_>, count: usize) -> Vec<Value> {
        if self.depth >= MAX_DEPTH || !budget::spend(40) {
            return Vec::new();
        }
        let is_plain = effective.keywords().all(|keyword| {
            matches!(
                keyword,
                Keyword::Type(_)
                    | Keyword::Members(_)
                    | Keyword::Required(_)
                    | Keyword::Items { .. }
                    | Keyword::Apply(_)
                    | Keyword::Default(_)
            )
        });
        self.depth += 1;
        let mut values = if is_plain && count == 1 {
            Vec::from_iter(self.plain(effective))
        } else {
            self.around(effective, effective)
        };
        self.depth -= 1;
        if !is_plain {
            let validator = Validator::new(effective).ok();
            values.retain(|value| {
                validator
                    .as_ref()
                    .is_some_and(|validator| validator.accepts(value))
            });
        }
        let mut distinct = Vec::new();
        for value in values {
            if distinct.len() < count
                && budget::spend(distinct.len() / 8)
                && !distinct.contains(&value)
            {
                distinct.push(value);
            }
        }
        distinct
    }

    fn plain(&mut self, effective: &EffectiveSchema<'_>) -> Option<Value> {
        let kinds = effective.kinds();
        let has_members = kinds.contains(Kinds::OBJECT) && !effective.names().is_empty();
        let is_nullable = kinds.contains(Kinds::NULL) && kinds != Kinds::ALL;
        if has_members && !is_nullable || kinds == Kinds::OBJECT {
            return self.object(effective, None);
        }
        let simplest = [json!("a"), json!(1), json!(true), json!([]), Value::Null];
        simplest
            .into_iter()
            .find(|value| kinds.contains(Kinds::of(value)))
    }

    /// Values of the kinds that `effective` allows, at the edges of its constraints and of `other`'s.
    pub(super) fn around(
        &mut self,
        effective: &EffectiveSchema<'_>,
        other: &EffectiveSchema<'_>,
    ) -> Vec<Value> {
        if let Some(values) = effective.values() {
            return values.into_iter().take(MAX_SIZE).cloned().collect();
        }
        if let Some(choice) = effective
            .choices()
            .first()
            .filter(|_| self.depth < MAX_DEPTH)
        {
            self.depth += 1;
            let mut values = Vec::new();
            for branch in choice.branches.iter().take(16) {
                if budget::spend(100) {
                    values.extend(self.around(&effective.and(*branch), other));
                }
            }
            self.depth -= 1;
            return values;
        }
        let kinds = effective.kinds();
        let mut values = Vec::new();
        if kinds.contains(Kinds::OBJECT) {
            values.extend(self.objects(effective, other));
        }
        if kinds.contains(Kinds::STRING) {
            values.extend(strings(effective, other).into_iter().map(Value::String));
        }
        if kinds.overlaps(Kinds::NUMBER) {
            values.extend(numbers(effective, other));
        }
        if kinds.contains(Kinds::ARRAY) {
            values.extend(self.arrays(effective, other));
        }
        values.extend([json!(true), json!(false), Value::Null]);
        values.extend(other.widened().keywords().filter_map(|keyword| {
            if let Keyword::Not(ix) = keyword {
                self.one(&EffectiveSchema::of(other.graph, [*ix]))
            } else {
                None
            }
        }));
        values.retain(|value| kinds.contains(Kinds::of(value)));
        values
    }

    fn arrays(
        &mut self,
        effective: &EffectiveSchema<'_>,
        other: &EffectiveSchema<'_>,
    ) -> Vec<Value> {
        let mut lengths = sizes(effective, other, Measure::Items);
        lengths.push(0);
        if other.has_unique_items()
            || effective.keywords().chain(other.keywords()).any(|keyword| {
                matches!(
                    keyword,
                    Keyword::Contains { .. } | Keyword::UnevaluatedItems(_)
                )
            })
        {
            lengths.extend([1, 2, effective.prefix_length() + 1]);
        }
        lengths
            .into_iter()
            .filter_map(|length| self.array(effective, length, None))
            .collect()
    }

    /// An array of at least `length` items, one of which may be given.
    fn array(
        &mut self,
        effective: &EffectiveSchema<'_>,
        length: usize,
        given: Option<(usize, Value)>,
    ) -> Option<Value> {
        let prefix = effective.prefix_length().min(length);
        let mut items = (0..prefix)
            .map(|index| self.one(&effective.item(index)))
            .collect::<Option<Vec<_>>>()?;
        if length > prefix {
            let contained = effective.keywords().filter_map(|keyword| {
                if let Keyword::Contains { schema, .. } = keyword {
                    Some(*schema)
                } else {
                    None
                }
            });
            let rest = contained.fold(effective.item(prefix), |rest, ix| rest.and(ix));
            let pool = self.fitting(
                &rest,
                if effective.has_unique_items() {
                    length - prefix
                } else {
                    1
                },
            );
            let weight = pool
                .iter()
                .map(|item| item.to_string().len() / 16 + 1)
                .max()?;
            budget::spend(weight.saturating_mul(4 * length)).then_some(())?;
            items.extend(pool.into_iter().cycle().take(length - prefix));
        }
        if let Some((index, value)) = given {
            *items.get_mut(index)? = value;
        }
        Some(Value::Array(items))
    }

    fn objects(
        &mut self,
        effective: &EffectiveSchema<'_>,
        other: &EffectiveSchema<'_>,
    ) -> Vec<Value> {
        let mut objects = Vec::from_iter(self.object(effective, None));
        let is_sensitive = |keyword: &Keyword| {
            !matches!(
                keyword,
                Keyword::Type(_)
                    | Keyword::Members(_)
                    | Keyword::Required(_)
                    | Keyword::Apply(_)
                    | Keyword::Default(_)
            )
        };
        let Some(Value::Object(least)) = objects
            .first()
            .filter(|_| {
                effective
                    .keywords()
                    .chain(other.keywords())
                    .any(is_sensitive)
            })
            .cloned()
        else {
            return objects;
        };
        // Each optional property alone, and then more and more of them.
        let mut growing = least.clone();
        for name in effective
            .widened()
            .names()
            .into_iter()
            .filter(|name| !least.contains_key(*name))
            .take(24)
        {
            let property = effective.property(name);
            for value in self.fitting(&property, if property.values().is_some() { 4 } else { 1 }) {
                let mut alone = least.clone();
                alone.insert(name.to_owned(), value.clone());
                growing.insert(name.to_owned(), value);
                objects.extend([Value::Object(alone), Value::Object(growing.clone())]);
            }
        }
        objects
    }

    /// An object with its required properties, one of which may be given.
    pub(super) fn object(
        &mut self,
        effective: &EffectiveSchema<'_>,
        given: Option<(String, Value)>,
    ) -> Option<Value> {
        let mut object = Map::new();
        for name in effective
            .required()
            .into_iter()
            .filter(|name| given.as_ref().is_none_or(|(other, _)| other != name))
        {
            object.insert(name.to_owned(), self.one(&effective.property(name))?);
        }
        object.extend(given);
        let least = effective
            .limit(Measure::Properties, false)
            .map_or(0, |limit| limit.count());
        for name in effective.names() {
            let is_needed = effective.keywords().any(|keyword| {
                matches!(keyword, Keyword::DependentRequired(by, names) if object.contains_key(&**by) && names.iter().any(|other| other == name))
            });
            if !object.contains_key(name) && (is_needed || object.len() < least) {
                object.extend(
                    self.one(&effective.property(name))
                        .map(|value| (name.to_owned(), value)),
                );
            }
        }
        Some(Value::Object(object))
    }

    /// A value of `effective` that holds `part` one `step` below it.
    pub(super) fn holding(
        &mut self,
        effective: &EffectiveSchema<'_>,
        step: Step<'_>,
        part: Value,
    ) -> Option<Value> {
        let effective = &with_first_branches(
            effective,
            if matches!(step, Step::Item { .. }) {
                Kinds::ARRAY
            } else {
                Kinds::OBJECT
            },
        );
        let name = match step {
            Step::Property(name) => name.to_owned(),
            Step::Undeclared(Some(pattern)) => jsonschema_regex::pattern_witness(pattern.as_str())?,
            Step::Undeclared(None) => "undeclared".to_owned(),
            Step::Item { index, .. } => {
                let least = effective
                    .limit(Measure::Items, false)
                    .map_or(0, |limit| limit.count());
                return if least.max(index) == 0 {
                    Some(json!([part]))
                } else {
                    self.array(
                        effective,
                        least.max(index + 1).min(MAX_SIZE),
                        Some((index, part)),
                    )
                };
            }
        };
        self.object(effective, Some((name, part)))
    }
}

/// `effective` with the first branch of each of its choices that allows `kinds`.
fn with_first_branches<'g>(effective: &EffectiveSchema<'g>, kinds: Kinds) -> EffectiveSchema<'g> {
    let first_fitting = |effective: EffectiveSchema<'g>, branches: &[_]| {
        branches
            .iter()
            .map(|branch| effective.and(*branch))
            .find(|chosen| chosen.kinds().contains(kinds))
            .unwrap_or(effective)
    };
    effective
        .choices()
        .into_iter()
        .fold(effective.clone(), |effective, choice| {
            first_fitting(effective, choice.branches)
        })
}

/// The least size of `effective`, and the sizes just outside the limits of `other`.
fn sizes(
    effective: &EffectiveSchema<'_>,
    other: &EffectiveSchema<'_>,
    measure: Measure,
) -> Vec<usize> {
    let count = |effective: &EffectiveSchema<'_>, is_upper| {
        effective
            .limit(measure, is_upper)
            .map(|limit| limit.count())
    };
    let is_same = std::ptr::eq(effective, other);
    let outside = [
        count(other, false).and_then(|least| least.checked_sub(1)),
        count(other, true).map(|most| most.saturating_add(1)),
    ];
    let sizes = count(effective, false)
        .into_iter()
        .chain(outside.into_iter().flatten().filter(|_| !is_same));
    sizes.filter(|size| *size <= MAX_SIZE).collect()
}
