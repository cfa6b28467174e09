//! Checks that a derived type only narrows its base: what it restates is compared, as written, with
//! what the base says. Validation enforces the whole chain anyway, so a schema that loosens its base
//! is refused because it promises producers what they will not get.

use std::collections::HashSet;

use super::graph::{Ix, Kinds, Measure};
use super::{Inclusion, Linked, Validator, View};
use crate::fault::Fault;
use crate::id::IdBuf;
use crate::schema::violation::clip;

const MAX_DEPTH: usize = 128;
const MAX_STEPS: usize = 100_000;
/// What compiling a validator, or comparing two patterns, counts for.
const COSTLY_STEP: usize = 50;
const MAX_FAULTS: usize = 64;

/// Compares the last type of the chain with the rest, of which `parent` is the last.
pub(crate) fn check_narrowing(linked: &Linked, parent: &IdBuf, faults: &mut Vec<Fault>) {
    let Some((own, bases)) = linked.roots.split_last() else {
        return;
    };
    let base = View::of(&linked.graph, bases.iter().copied());
    let mut check = Check {
        parent,
        seen: HashSet::new(),
        steps: 0,
        errors: Vec::new(),
        warnings: Vec::new(),
    };
    check.compare(&base, &View::of(&linked.graph, [*own]), false, 0);
    if check.steps > MAX_STEPS {
        let message = format!(
            "it is too deep or too large to be compared with its base {}",
            parent.as_str()
        );
        check.errors.push(linked.graph.fault(*own, &message));
    }
    faults.extend(check.errors.into_iter().chain(check.warnings));
}

struct Check<'a> {
    parent: &'a IdBuf,
    seen: HashSet<(Vec<Ix>, Vec<Ix>)>,
    steps: usize,
    errors: Vec<Fault>,
    warnings: Vec<Fault>,
}

impl Check<'_> {
    /// `is_restated` says that `own` declares again what the base declares, and so should repeat its constraints.
    fn compare(&mut self, base: &View<'_>, own: &View<'_>, is_restated: bool, depth: usize) {
        let is_restated = is_restated && !base.members.iter().any(|ix| own.has(*ix));
        let own = &own.without(base);
        if base.is_trivial()
            || own.members.is_empty()
            || own.is_never()
            || !self
                .seen
                .insert((base.members.clone(), own.members.clone()))
        {
            return;
        }
        self.steps += if depth > MAX_DEPTH {
            MAX_STEPS + 1
        } else {
            1 + (base.members.len() + own.members.len()) / 8
        };
        if self.steps > MAX_STEPS {
            return;
        }
        if base.is_never() {
            return self.refuse(own, "it adds a property or an item to a closed model");
        }
        if let Some(values) = own.values() {
            return self.values(base, own, &values);
        }
        let mut left_out = Vec::new();
        let kinds = base.kinds() & own.kinds();
        if own.kinds() == Kinds::ALL {
            left_out.extend((base.kinds() != Kinds::ALL).then(|| "`type`".to_owned()));
        } else if !base.kinds().contains(own.kinds()) {
            return self.refuse(
                own,
                &format!(
                    "it allows {} where only {} is allowed",
                    own.kinds(),
                    base.kinds()
                ),
            );
        }
        left_out.extend(base.values().map(|values| {
            if values.len() == 1 {
                "`const`"
            } else {
                "`enum`"
            }
            .to_owned()
        }));
        self.limits(base, own, kinds, &mut left_out);
        if kinds.contains(Kinds::STRING) {
            self.strings(base, own, &mut left_out);
        }
        if kinds.contains(Kinds::ARRAY) {
            self.arrays(base, own, &mut left_out, depth);
        }
        if kinds.contains(Kinds::OBJECT) {
            self.objects(base, own, depth);
        }
        // With alternatives, the constraints may well stand in each of them.
        if is_restated && !left_out.is_empty() && own.choices().is_empty() {
            self.warn(
                own,
                &format!(
                    "it leaves out {}, which still holds",
                    left_out.join(" and ")
                ),
            );
        }
        for branch in own.choices().iter().flat_map(|choice| choice.branches) {
            let branch = View::of(own.graph, [*branch]);
            self.compare(base, &branch, false, depth + 1);
        }
    }

    fn values(&mut self, base: &View<'_>, own: &View<'_>, values: &[&serde_json::Value]) {
        self.steps += COSTLY_STEP;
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

    fn limits(
        &mut self,
        base: &View<'_>,
        own: &View<'_>,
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
                    !theirs.admits(mine.bound.as_str()) || !mine.admits(theirs.bound.as_str())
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

    fn strings(&mut self, base: &View<'_>, own: &View<'_>, left_out: &mut Vec<String>) {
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
            self.steps += COSTLY_STEP * 10 * mine.len();
            if self.steps > MAX_STEPS {
                return;
            }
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

    fn arrays(
        &mut self,
        base: &View<'_>,
        own: &View<'_>,
        left_out: &mut Vec<String>,
        depth: usize,
    ) {
        if base.has_unique_items() && !own.has_unique_items() {
            left_out.push("`uniqueItems`".to_owned());
        }
        let mut lacks_items = false;
        for index in 0..=base.prefix_length().max(own.prefix_length()) {
            let (theirs, mine) = (base.item(index), own.item(index));
            lacks_items |= mine.members.is_empty() && !theirs.is_trivial();
            self.compare(&theirs, &mine, true, depth + 1);
        }
        left_out.extend(lacks_items.then(|| "`items`".to_owned()));
    }

    fn objects(&mut self, base: &View<'_>, own: &View<'_>, depth: usize) {
        let names = own.names();
        for name in &names {
            let (theirs, mine) = (base.property(name), own.declaration(name));
            if theirs.is_never() && !mine.is_never() {
                let place = if mine.members.is_empty() { own } else { &mine };
                self.refuse(
                    place,
                    &format!(
                        "it adds the property `{}` to a closed object",
                        clip(name, 64)
                    ),
                );
            } else {
                self.compare(
                    &theirs,
                    &mine,
                    !base.declaration(name).members.is_empty(),
                    depth + 1,
                );
            }
        }
        for name in base
            .required()
            .into_iter()
            .filter(|name| own.property(name).is_never())
        {
            self.refuse(
                own,
                &format!("it forbids the required property `{}`", clip(name, 64)),
            );
        }
        let inherited = base.name_patterns();
        for pattern in own
            .name_patterns()
            .into_iter()
            .filter(|pattern| inherited.is_empty() || inherited.contains(pattern))
        {
            self.compare(
                &base.undeclared(Some(pattern)),
                &own.undeclared(Some(pattern)),
                false,
                depth + 1,
            );
        }
        let (theirs, mine) = (base.undeclared(None), own.undeclared(None));
        if !theirs.is_never() {
            self.compare(&theirs, &mine, true, depth + 1);
        } else if mine.members.is_empty() {
            // Naming a few properties refines them; naming all reads as the whole model, now open.
            if !names.is_empty() && names == base.names() {
                self.warn(own, "it restates every property but leaves out `additionalProperties: false`, which still holds");
            }
        } else if !mine.is_never() {
            self.refuse(&mine, "`additionalProperties` opens a closed object");
        }
    }

    fn refuse(&mut self, own: &View<'_>, cause: &str) {
        if let Some(ix) = own
            .members
            .first()
            .filter(|_| self.errors.len() < MAX_FAULTS)
        {
            self.errors.push(own.graph.fault(
                *ix,
                &format!(
                    "it does not narrow its base {}: {cause}",
                    self.parent.as_str()
                ),
            ));
        }
    }

    fn warn(&mut self, own: &View<'_>, cause: &str) {
        if let Some(ix) = own
            .members
            .first()
            .filter(|_| self.warnings.len() < MAX_FAULTS)
        {
            self.warnings.push(own.graph.warning(
                *ix,
                &format!("beside its base {}, {cause}", self.parent.as_str()),
            ));
        }
    }
}
