//! Resolves a type's traits from the `x-gts-traits` of its chain and the defaults of its
//! `x-gts-traits-schema`s, and validates them against those schemas.

use std::collections::BTreeSet;
use std::sync::Arc;

use gts_gateway_document::Fault;
use jsonschema::json::cmp::equal;
use serde_json::{Map, Value};

use super::{EffectiveSchema, Kinds, Linked, Outline, Validator};
use crate::violation::{child_pointer, clip};

/// Each `keyword` at the top of a document or in its `allOf`s, with its pointer.
pub(super) fn declared<'a>(document: &'a Value, keyword: &str) -> Vec<(String, &'a Value)> {
    let mut found = Vec::new();
    let mut pending = vec![(String::new(), document)];
    while let Some((pointer, schema)) = pending.pop() {
        found.extend(
            schema
                .get(keyword)
                .map(|value| (child_pointer(&pointer, keyword), value)),
        );
        let entries = schema
            .get("allOf")
            .and_then(Value::as_array)
            .map_or(&[][..], Vec::as_slice)
            .iter()
            .enumerate();
        pending.extend(
            entries
                .rev()
                .map(|(index, entry)| (format!("{pointer}/allOf/{index}"), entry)),
        );
    }
    found
}

/// The traits of the last type of `chain`. Its bases must have no errors.
pub(crate) fn resolve_traits(
    chain: &[Arc<Outline>],
    linked: &Linked,
    faults: &mut Vec<Fault>,
) -> Map<String, Value> {
    let Some(own) = chain.last() else {
        return Map::new();
    };
    let mut traits = stated_traits(chain, faults);
    let here = declared(&own.json, "x-gts-traits")
        .pop()
        .map(|(pointer, _)| pointer)
        .unwrap_or_default();
    let schema = EffectiveSchema::of(
        &linked.graph,
        linked.trait_schemas.iter().flatten().copied(),
    );
    if schema.members.is_empty() {
        if !traits.is_empty() {
            faults.push(own.definition.fault(
                &here,
                "it sets traits, but no type of its chain has an `x-gts-traits-schema`",
            ));
        }
        return traits;
    }
    verify_own_schemas(linked, faults);

    let mut unresolved = BTreeSet::new();
    for name in schema.names() {
        let property = schema.property(name);
        match property.default() {
            _ if traits.contains_key(name) || property.is_never() => {}
            Some(default) => drop(traits.insert(name.to_owned(), default.clone())),
            None => drop(unresolved.insert(name)),
        }
    }
    match Validator::new(&schema) {
        Err(cause) => faults.push(
            own.definition
                .fault("", format!("its trait schema is unusable: {cause}")),
        ),
        Ok(validator) => {
            let violations = validator
                .validate_value(&Value::Object(traits.clone()))
                .err()
                .unwrap_or_default();
            // A violation at the root may go away once the remaining traits are set.
            let is_final = |path: &str| !path.is_empty() || unresolved.is_empty();
            for violation in violations
                .iter()
                .filter(|violation| is_final(&violation.path))
            {
                let message = format!(
                    "its traits do not fit the `x-gts-traits-schema` of its chain: {violation}"
                );
                faults.push(own.definition.fault(&here, message));
            }
        }
    }
    if !unresolved.is_empty() && !own.has_modifier("x-gts-abstract") {
        let names = unresolved.into_iter().collect::<Vec<_>>().join("`, `");
        let warning = own.definition.warning(
            &here,
            format!("it leaves the trait `{}` unresolved", clip(&names, 300)),
        );
        faults.push(warning.help(
            "set it in `x-gts-traits`, give it a default, or mark the type `x-gts-abstract`",
        ));
    }
    traits
}

/// The values that the chain sets. Once set, a trait stays.
fn stated_traits(chain: &[Arc<Outline>], faults: &mut Vec<Fault>) -> Map<String, Value> {
    let mut traits = Map::new();
    for outline in chain {
        for (pointer, values) in declared(&outline.json, "x-gts-traits") {
            for (name, value) in values.as_object().into_iter().flatten() {
                if !equal(traits.entry(name).or_insert_with(|| value.clone()), value) {
                    let message = format!(
                        "the trait `{}` is already set in its chain, and cannot be overridden",
                        clip(name, 64)
                    );
                    faults.push(
                        outline
                            .definition
                            .fault(&child_pointer(&pointer, name), message),
                    );
                }
            }
        }
    }
    traits
}

fn verify_own_schemas(linked: &Linked, faults: &mut Vec<Fault>) {
    let graph = &linked.graph;
    let Some((own, bases)) = linked.trait_schemas.split_last() else {
        return;
    };
    let inherited = EffectiveSchema::of(graph, bases.iter().flatten().copied());
    for ix in own {
        let schema = EffectiveSchema::of(graph, [*ix]);
        if ![Kinds::OBJECT, Kinds::ALL].contains(&schema.kinds()) {
            faults.push(graph.fault(*ix, "`x-gts-traits-schema` must have the type object"));
        }
        for name in schema.names() {
            let (mine, theirs) = (schema.property(name), inherited.property(name));
            if mine
                .default()
                .zip(theirs.default())
                .is_some_and(|(mine, theirs)| !equal(mine, theirs))
            {
                faults.push(graph.fault(
                    *ix,
                    &format!(
                        "it changes the default that a base gives the trait `{}`",
                        clip(name, 64)
                    ),
                ));
            }
            if !mine.is_never()
                && !theirs.members.is_empty()
                && !theirs.is_never()
                && mine.excludes(&theirs)
            {
                faults.push(graph.fault(
                    *ix,
                    &format!(
                        "no value of the trait `{}` fits both it and its bases",
                        clip(name, 64)
                    ),
                ));
            }
        }
    }
}
