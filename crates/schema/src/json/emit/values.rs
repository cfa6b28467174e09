//! Emits the constraints on a value itself.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Body, CUSTOM_KEYWORD, Emitter, type_operand};
use crate::Formats;
use crate::json::custom::{CustomKeyword, Values};
use crate::json::{EffectiveSchema, Kinds, Measure};

impl<'g> Emitter<'g> {
    pub(super) fn scalars(&mut self, effective: &EffectiveSchema<'g>, body: &mut Body) {
        match effective.stated_kinds() {
            Kinds::ALL => {}
            Kinds::NONE => body.rest.push(Value::Bool(false)),
            kinds => body.put("type", type_operand(kinds)),
        }
        let mut customs = Vec::new();
        let values = effective.values();
        match values.as_deref() {
            None => {}
            Some([]) => body.rest.push(Value::Bool(false)),
            Some([value]) if value.is_string() => body.put("const", (*value).clone()),
            Some(values) if values.iter().all(|value| value.is_string()) => {
                body.put("enum", json!(values))
            }
            Some(values) => customs.push(CustomKeyword::Among(Arc::new(Values::new(values)))),
        }
        for limit in Measure::ALL
            .into_iter()
            .flat_map(|measure| {
                [
                    effective.limit(measure, false),
                    effective.limit(measure, true),
                ]
            })
            .flatten()
        {
            match limit.measure {
                Measure::Value => customs.push(CustomKeyword::Limit(limit.clone())),
                Measure::Precision | Measure::Scale => {}
                _ => body.put(limit.keyword(), json!(limit.count())),
            }
        }
        if self.graph.formats == Formats::Assert {
            effective
                .formats()
                .into_iter()
                .for_each(|name| body.put("format", json!(name)));
        }
        customs.extend(
            effective
                .divisors()
                .into_iter()
                .cloned()
                .map(CustomKeyword::MultipleOf),
        );
        customs.extend(
            effective
                .patterns()
                .into_iter()
                .cloned()
                .map(CustomKeyword::Pattern),
        );
        // A reference is left out where a constant or a narrower reference already ensures it.
        let references = effective.references();
        for (index, reference) in references.iter().enumerate() {
            let is_met = |values: &Vec<&Value>| {
                values
                    .iter()
                    .all(|value| value.as_str().is_none_or(|text| reference.accepts(text)))
            };
            let is_implied = references.iter().enumerate().take(16).any(|(at, other)| {
                !other.is_own()
                    && reference.covers(other)
                    && (at < index || !other.covers(reference))
            });
            if !is_implied && !values.as_ref().is_some_and(is_met) {
                customs.push(CustomKeyword::Reference((*reference).clone()));
            }
        }
        for custom in customs {
            let operand = self.custom(custom);
            body.put(CUSTOM_KEYWORD, operand);
        }
    }
}
