//! Emits what applies to the properties of an object and the items of an array.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Body, CUSTOM_KEYWORD, Emitter, Schema};
use crate::json::custom::CustomKeyword;
use crate::json::graph::Members;
use crate::json::{EffectiveSchema, Keyword, budget};

impl<'g> Emitter<'g> {
    pub(super) fn objects(
        &mut self,
        effective: &EffectiveSchema<'g>,
        body: &mut Body,
        depth: usize,
        forbidden: &[&str],
    ) {
        let rules = effective.keywords().filter_map(|keyword| {
            if let Keyword::Members(members) = keyword {
                Some(&**members)
            } else {
                None
            }
        });
        // Which patterns a name matches is only known with the event, so those rules stay apart.
        let (plain, patterned): (Vec<&Members>, Vec<&Members>) =
            rules.partition(|members| members.patterns.is_empty());
        let mut merged = self.members(&plain, depth);
        let is_closed = merged.get("additionalProperties") == Some(&Value::Bool(false));
        for name in forbidden {
            if (!is_closed || plain.iter().any(|members| members.get(name).is_some()))
                && let Value::Object(properties) =
                    merged.entry("properties").or_insert_with(|| json!({}))
            {
                properties.insert((*name).to_owned(), Value::Bool(false));
            }
        }
        body.keywords.extend(merged);
        for members in patterned {
            let depth = depth + 2;
            let mut apart = self.members(&[members], depth);
            let patterns: Schema = members
                .patterns
                .iter()
                .map(|(pattern, ix)| (pattern.for_library(), self.one(*ix, depth)))
                .collect();
            apart.insert("patternProperties".to_owned(), Value::Object(patterns));
            body.rest.push(Value::Object(apart));
        }
        let required = effective.required();
        if !required.is_empty() {
            body.put("required", json!(required));
        }
    }

    pub(super) fn arrays(
        &mut self,
        effective: &EffectiveSchema<'g>,
        body: &mut Body,
        depth: usize,
    ) {
        let length = effective.prefix_length();
        if length > 0 {
            body.put(
                "prefixItems",
                (0..length)
                    .map(|index| self.subschema(effective.item(index), depth))
                    .collect(),
            );
        }
        let rest = effective.item(length);
        if !rest.members.is_empty() {
            body.put("items", self.subschema(rest, depth));
        }
        if effective.has_unique_items() {
            body.put(CUSTOM_KEYWORD, self.custom(CustomKeyword::UniqueItems));
        }
    }

    /// `properties` and `additionalProperties` that say what all of `rules` say.
    fn members(&mut self, rules: &[&'g Members], depth: usize) -> Schema {
        let mut schema = Schema::new();
        let names: BTreeSet<&str> = rules
            .iter()
            .flat_map(|members| &members.named)
            .map(|(name, _)| name.as_str())
            .collect();
        let mut properties = Schema::new();
        for name in names {
            if !budget::spend(rules.len()) {
                break;
            }
            let applied = rules
                .iter()
                .filter_map(|members| members.get(name).or(members.additional));
            properties.insert(
                name.to_owned(),
                self.subschema(EffectiveSchema::of(self.graph, applied), depth),
            );
        }
        if !properties.is_empty() {
            schema.insert("properties".to_owned(), Value::Object(properties));
        }
        let additional = EffectiveSchema::of(
            self.graph,
            rules.iter().filter_map(|members| members.additional),
        );
        if !additional.members.is_empty() {
            schema.insert(
                "additionalProperties".to_owned(),
                self.subschema(additional, depth),
            );
        }
        schema
    }
}
