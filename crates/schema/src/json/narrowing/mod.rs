//! Verifies that a derived type only narrows its base. Each constraint that it restates is compared
//! with the base's. Validation enforces the whole chain anyway, but a looser schema would mislead
//! producers, so it is refused.

mod values;

use std::collections::HashSet;

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;

use super::{EffectiveSchema, Ix, Kinds, Linked, budget};
use crate::violation::clip;

const MAX_DEPTH: usize = 128;
const MAX_FAULTS: usize = 64;

/// Compares the last type of the chain with the rest, of which `parent` is the last.
pub(crate) fn verify_narrowing(linked: &Linked, parent: &IdBuf, faults: &mut Vec<Fault>) {
    let Some((own, bases)) = linked.roots.split_last() else {
        return;
    };
    let base = EffectiveSchema::of(&linked.graph, bases.iter().copied());
    let mut narrowing = Narrowing {
        parent,
        seen: HashSet::new(),
        errors: Vec::new(),
        warnings: Vec::new(),
    };
    narrowing.compare(&base, &EffectiveSchema::of(&linked.graph, [*own]), false, 0);
    faults.extend(narrowing.errors.into_iter().chain(narrowing.warnings));
}

struct Narrowing<'a> {
    parent: &'a IdBuf,
    seen: HashSet<(Vec<Ix>, Vec<Ix>)>,
    errors: Vec<Fault>,
    warnings: Vec<Fault>,
}

impl Narrowing<'_> {
    /// `is_restated` says that `own` declares again what the base declares, and so should repeat its constraints.
    fn compare(
        &mut self,
        base: &EffectiveSchema<'_>,
        own: &EffectiveSchema<'_>,
        is_restated: bool,
        depth: usize,
    ) {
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
        if depth > MAX_DEPTH || !budget::spend(50) {
            return budget::give_up();
        }
        if base.is_never() {
            return self.refuse(own, "it adds a property or an item to a closed model");
        }
        if let Some(values) = own.values() {
            return self.values(base, own, &values);
        }
        let mut left_out = Vec::new();
        let kinds = base.kinds() & own.kinds();
        // Listed values narrow the kinds too, but leaving them out is no error.
        let allowed = if base.values().is_some() {
            base.stated_kinds()
        } else {
            base.kinds()
        };
        if own.kinds() == Kinds::ALL {
            left_out.extend((base.kinds() != Kinds::ALL).then(|| "`type`".to_owned()));
        } else if kinds == Kinds::NONE || !allowed.contains(own.kinds()) {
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
            let branch = EffectiveSchema::of(own.graph, [*branch]);
            self.compare(base, &branch, false, depth + 1);
        }
    }

    fn arrays(
        &mut self,
        base: &EffectiveSchema<'_>,
        own: &EffectiveSchema<'_>,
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

    fn objects(&mut self, base: &EffectiveSchema<'_>, own: &EffectiveSchema<'_>, depth: usize) {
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
            // Restating a few properties refines them. Restating all of them looks like an open
            // copy of the model.
            if !names.is_empty() && names == base.names() {
                self.warn(own, "it restates every property but leaves out `additionalProperties: false`, which still holds");
            }
        } else if !mine.is_never() {
            self.refuse(&mine, "`additionalProperties` opens a closed object");
        }
    }

    fn refuse(&mut self, own: &EffectiveSchema<'_>, cause: &str) {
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

    fn warn(&mut self, own: &EffectiveSchema<'_>, cause: &str) {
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
