//! Compares the constraints that a derived type restates on a single value.

use super::Narrowing;
use crate::json::{EffectiveSchema, Inclusion, Kinds, Measure, Validator};
use crate::violation::clip;

impl Narrowing<'_> {
    pub(super) fn values(
        &mut self,
        base: &EffectiveSchema<'_>,
        own: &EffectiveSchema<'_>,
        values: &[&serde_json::Value],
    ) {
        if own.stated_kinds() != Kinds::ALL && !base.stated_kinds().contains(own.stated_kinds()) {
            return self.refuse(
                own,
                &format!(
                    "it allows {} where only {} is allowed",
                    own.stated_kinds(),
                    base.stated_kinds()
                ),
            );
        }
        let validator = match Validator::new(base) {
            Ok(validator) => validator,
            Err(cause) => return self.refuse(own, &cause),
        };
        let refused = values.iter().find_map(|value| {
            Some((
                value,
                validator.validate_value(value).err()?.into_iter().next()?,
            ))
        });
        if let Some((value, violation)) = refused {
            self.refuse(
                own,
                &format!(
                    "it allows {}, but the value {violation}",
                    clip(&value.to_string(), 200)
                ),
            );
        }
    }

    pub(super) fn limits(
        &mut self,
        base: &EffectiveSchema<'_>,
        own: &EffectiveSchema<'_>,
        kinds: Kinds,
        left_out: &mut Vec<String>,
    ) {
        for measure in Measure::ALL
            .into_iter()
            .filter(|measure| kinds.overlaps(measure.kinds()))
        {
            for is_upper in [false, true] {
                let Some(theirs) = base.limit(measure, is_upper) else {
                    continue;
                };
                match own.limit(measure, is_upper) {
                    Some(mine) if !mine.implies(theirs) => {
                        self.refuse(own, &format!("{mine} loosens {theirs}"))
                    }
                    Some(_) => {}
                    None => left_out.push(theirs.to_string()),
                }
                if let Some(mine) = own.limit(measure, !is_upper).filter(|mine| {
                    !theirs.allows(mine.bound.as_str()) || !mine.allows(theirs.bound.as_str())
                }) {
                    self.refuse(own, &format!("{mine} contradicts {theirs}"));
                }
            }
        }
        let mine = own.divisors();
        for theirs in base
            .divisors()
            .into_iter()
            .filter(|_| kinds.overlaps(Kinds::NUMBER))
        {
            match mine.first() {
                _ if mine.iter().any(|mine| theirs.divides(mine.as_str())) => {}
                Some(mine) => self.refuse(
                    own,
                    &format!("`multipleOf` {mine} loosens `multipleOf` {theirs}"),
                ),
                None => left_out.push(format!("`multipleOf` {theirs}")),
            }
        }
    }

    pub(super) fn strings(
        &mut self,
        base: &EffectiveSchema<'_>,
        own: &EffectiveSchema<'_>,
        left_out: &mut Vec<String>,
    ) {
        let mine = own.formats();
        for theirs in base
            .formats()
            .into_iter()
            .filter(|theirs| !mine.contains(theirs))
        {
            match mine.first() {
                Some(mine) => self.refuse(
                    own,
                    &format!(
                        "`format` {} contradicts `format` {}",
                        clip(mine, 64),
                        clip(theirs, 64)
                    ),
                ),
                None => left_out.push(format!("`format` {}", clip(theirs, 64))),
            }
        }
        let mine = own.patterns();
        for theirs in base
            .patterns()
            .into_iter()
            .filter(|theirs| !mine.contains(theirs))
        {
            let verdicts: Vec<Inclusion> = mine
                .iter()
                .map(|mine| Inclusion::of(mine, theirs))
                .collect();
            match verdicts.as_slice() {
                verdicts if verdicts.contains(&Inclusion::Holds) => {}
                [Inclusion::Fails(text)] => self.refuse(
                    own,
                    &format!(
                        "its `pattern` allows {:?}, which {theirs} does not",
                        clip(text, 80)
                    ),
                ),
                [] => left_out.push(format!("`pattern` {theirs}")),
                _ => self.warn(
                    own,
                    &format!(
                        "its `pattern` cannot be shown to lie within {theirs}, which still holds"
                    ),
                ),
            }
        }
        let mine = own.references();
        for theirs in base.references() {
            match mine.first() {
                _ if mine.iter().any(|mine| {
                    theirs.covers(mine)
                        || theirs.is_own() && mine.examples().iter().any(|id| theirs.accepts(id))
                }) => {}
                Some(mine) => {
                    self.refuse(own, &format!("it allows {mine}, where it must be {theirs}"))
                }
                None => left_out.push("the GTS reference".to_owned()),
            }
        }
    }
}
