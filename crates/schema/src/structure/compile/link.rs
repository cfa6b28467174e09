//! Links the declarations: resolves references, inheritance and add-ins, and verifies the result.

use std::collections::{BTreeSet, HashSet};

use gts_gateway_event::json::scan;
use serde_json::Value;

use super::record::names;
use super::{Compiler, child};
use crate::structure::model::{Record, Shape, ShapeId};
use crate::structure::primitive::Base;
use crate::structure::validate::Validation;

impl Compiler<'_> {
    /// Replaces each member of a union that is itself a union, or a reference, by its members.
    pub(super) fn link_unions(&mut self) {
        for id in 0..self.model.shapes.len() {
            let Shape::Union(members) = self.model.shape(id) else {
                continue;
            };
            let mut waiting: Vec<_> = members.iter().rev().copied().collect();
            let (mut flat, mut seen) = (Vec::new(), HashSet::new());
            while let Some(member) = waiting.pop() {
                if member == id {
                    return self.error(
                        &self.origin(id).1,
                        "this type refers to itself without ever holding a value",
                    );
                }
                match self.model.shape(member) {
                    _ if !seen.insert(member) => {}
                    Shape::Union(inner) => waiting.extend(inner.iter().rev()),
                    _ => flat.push(member),
                }
                if !self.spend(8) {
                    return;
                }
            }
            self.set(id, Shape::Union(flat));
        }
    }

    /// Completes each object and tuple after its bases, then what depends on their being complete.
    pub(super) fn link_records(&mut self) {
        let add_ins: BTreeSet<_> = self.model.offers.values().flatten().copied().collect();
        let is_record =
            |id: &ShapeId| matches!(self.model.shape(*id), Shape::Object(_) | Shape::Tuple(_));
        let records: Vec<_> = (0..self.model.shapes.len()).filter(is_record).collect();
        let mut waiting: BTreeSet<_> = records.iter().copied().collect();
        while let Some(first) = waiting.first().copied() {
            let before = waiting.len();
            for id in waiting.clone() {
                if self.spend(8) && self.bases(id).iter().all(|base| !waiting.contains(base)) {
                    self.inherit(id, add_ins.contains(&id));
                    waiting.remove(&id);
                }
            }
            if !self.spend(0) {
                return;
            }
            if waiting.len() == before {
                return self.error(
                    &child(&self.origin(first).1, "$extends"),
                    "`$extends` leads in a circle",
                );
            }
        }
        for add_in in add_ins {
            self.attach(add_in, &records);
        }
        (0..self.model.shapes.len()).for_each(|id| self.verify_inline_union(id));
    }

    fn inherit(&mut self, id: ShapeId, is_add_in: bool) {
        let (json, at) = self.origin(id);
        let Some(own) = self.model.record(id).cloned() else {
            return;
        };
        let mut record = Record {
            additional: own.additional,
            ..Record::default()
        };
        for base in self.bases(id) {
            let (base_json, base_at) = self.origin(base);
            if base_json.get("type") != json.get("type") || !(is_add_in || self.is_abstract(base)) {
                let message = format!(
                    "`$extends` must name an abstract type of the same kind, which #{base_at} is not"
                );
                return self.error(&child(&at, "$extends"), message);
            }
            let Some(inherited) = self.model.record(base).cloned() else {
                continue;
            };
            record
                .ancestors
                .extend(inherited.ancestors.iter().chain([&base]));
            if !self.merge(&mut record, inherited, &at) {
                return;
            }
        }
        self.merge(&mut record, own, &at);
        record.ancestors = BTreeSet::from_iter(record.ancestors).into_iter().collect();
        record.required = BTreeSet::from_iter(record.required).into_iter().collect();
        for name in record
            .required
            .iter()
            .chain(record.alternatives.iter().flatten().flatten())
        {
            if record.get(name).is_none() {
                self.error(
                    &child(&at, "required"),
                    format!("`{name}` is required, but is not among the properties"),
                );
            }
        }
        if let Some(order) = json.get("tuple").and_then(names) {
            self.reorder(&mut record, &order, &at);
        }
        let is_tuple = matches!(self.model.shape(id), Shape::Tuple(_));
        self.set(
            id,
            if is_tuple {
                Shape::Tuple(record)
            } else {
                Shape::Object(record)
            },
        );
    }

    fn merge(&mut self, record: &mut Record, part: Record, at: &str) -> bool {
        let listed = part
            .required
            .iter()
            .chain(part.alternatives.iter().flatten().flatten());
        let size: usize = part
            .positions
            .keys()
            .chain(listed)
            .map(|name| 64 + name.len())
            .sum();
        for property in part.properties {
            match record.get(&property.name) {
                // The same declaration, reached through two bases.
                Some(earlier) if earlier.shape == property.shape => {}
                Some(_) => self.error(
                    at,
                    format!(
                        "the inherited property `{}` may not be defined again",
                        property.name
                    ),
                ),
                None => {
                    record
                        .positions
                        .insert(property.name.clone(), record.properties.len());
                    record.properties.push(property);
                }
            }
        }
        let sets: usize = part.alternatives.iter().map(Vec::len).sum();
        record.required.extend(part.required);
        record.alternatives.extend(part.alternatives);
        self.spend(size + 8 * part.ancestors.len() + 24 * sets)
    }

    /// `order` lists all the elements of a tuple, or all that it adds to its bases.
    fn reorder(&mut self, record: &mut Record, order: &[String], at: &str) {
        let kept = record.properties.len().saturating_sub(order.len());
        let may_keep = kept == 0 || !record.ancestors.is_empty();
        let listed: Option<BTreeSet<_>> = order
            .iter()
            .map(|name| record.positions.get(name).filter(|at| **at >= kept))
            .collect();
        if !may_keep || listed.is_none_or(|listed| listed.len() != order.len()) {
            return self.error(&child(at, "tuple"), "`tuple` must list each property once");
        }
        record.positions.extend(order.iter().cloned().zip(kept..));
        record
            .properties
            .sort_by_key(|property| record.positions.get(&property.name).copied());
    }

    /// An add-in takes the place of its base, also in the types that extend that base.
    fn attach(&mut self, add_in: ShapeId, records: &[ShapeId]) {
        let bases = self.bases(add_in);
        if !self.spend(records.len() * bases.len()) {
            return;
        }
        for id in records.iter().filter(|id| **id != add_in) {
            if let Some(Shape::Object(record) | Shape::Tuple(record)) =
                self.model.shapes.get_mut(*id)
                && bases
                    .iter()
                    .any(|base| base == id || record.ancestors.binary_search(base).is_ok())
            {
                record.add_ins.push(add_in);
            }
        }
    }

    fn verify_inline_union(&mut self, id: ShapeId) {
        let Shape::Choice {
            selector: Some(selector),
            choices,
        } = self.model.shape(id)
        else {
            return;
        };
        let (model, bases) = (&self.model, self.bases(id));
        let is_string = |shape| matches!(model.shape(model.target(shape)), Shape::Primitive(it) if matches!(it.base, Base::String));
        let problem =
            choices
                .iter()
                .find_map(|(name, choice)| match model.shape(model.target(*choice)) {
                    _ if bases.is_empty() || !bases.iter().all(|base| self.is_abstract(*base)) => {
                        Some("the base of an inline union must be abstract".to_owned())
                    }
                    Shape::Object(record)
                        if bases
                            .iter()
                            .all(|base| record.ancestors.binary_search(base).is_ok()) =>
                    {
                        let shadowed = record
                            .get(selector)
                            .filter(|property| !is_string(property.shape));
                        shadowed.map(|_| {
                            format!(
                                "the selector `{selector}` shadows a property that is not a string"
                            )
                        })
                    }
                    _ => Some(format!(
                        "the choice `{name}` must be an object that extends the union's base"
                    )),
                });
        if let Some(problem) = problem {
            self.error(&self.origin(id).1, problem);
        }
    }

    /// Validates each `const`, `enum` value and `default` against its own schema.
    pub(super) fn verify_values(&mut self) {
        for id in 0..self.model.shapes.len() {
            let (json, at) = self.origin(id);
            let listed = json
                .get("enum")
                .and_then(Value::as_array)
                .filter(|_| json.get("const").is_none());
            let single = ["const", "default"]
                .into_iter()
                .filter_map(|keyword| Some((keyword, json.get(keyword)?)));
            for (keyword, value) in
                single.chain(listed.into_iter().flatten().map(|value| ("enum", value)))
            {
                let text = value.to_string();
                let problem = match scan(text.as_bytes()) {
                    Ok(scanned) => Validation::part(&self.model, id, scanned.root())
                        .into_iter()
                        .next()
                        .map(|it| format!("{} {}", it.path, it.message)),
                    Err(error) => Some(error.to_string()),
                };
                if let Some(problem) = problem {
                    self.error(
                        &child(&at, keyword),
                        format!(
                            "a value of `{keyword}` does not fit its own schema: {}",
                            problem.trim()
                        ),
                    );
                }
            }
        }
    }
}
