//! Emits the constraints on a value itself.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Body, CHECK_KEYWORD, Emitter, type_operand};
use crate::Formats;
use crate::json::checks::{Check, Values};
use crate::json::{Kinds, Measure, View};

impl<'g> Emitter<'g> {
    pub(super) fn scalars(&mut self, view: &View<'g>, body: &mut Body) {
        match view.stated_kinds() {
            Kinds::ALL => {}
            Kinds::NONE => body.rest.push(Value::Bool(false)),
            kinds => body.put("type", type_operand(kinds)),
        }
        let mut checks = Vec::new();
        let values = view.values();
        match values.as_deref() {
            None => {}
            Some([]) => body.rest.push(Value::Bool(false)),
            Some([value]) if value.is_string() => body.put("const", (*value).clone()),
            Some(values) if values.iter().all(|value| value.is_string()) => {
                body.put("enum", json!(values))
            }
            Some(values) => checks.push(Check::Among(Arc::new(Values::new(values)))),
        }
        for limit in Measure::ALL
            .into_iter()
            .flat_map(|measure| [view.limit(measure, false), view.limit(measure, true)])
            .flatten()
        {
            match limit.measure {
                Measure::Value => checks.push(Check::Limit(limit.clone())),
                Measure::Precision | Measure::Scale => {}
                _ => body.put(limit.keyword(), json!(limit.count())),
            }
        }
        if self.graph.formats == Formats::Assert {
            view.formats()
                .into_iter()
                .for_each(|name| body.put("format", json!(name)));
        }
        checks.extend(view.divisors().into_iter().cloned().map(Check::MultipleOf));
        checks.extend(view.patterns().into_iter().cloned().map(Check::Pattern));
        // A reference is left out where a constant or a narrower reference already ensures it.
        let references = view.references();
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
                checks.push(Check::Reference((*reference).clone()));
            }
        }
        for check in checks {
            let operand = self.check(check);
            body.put(CHECK_KEYWORD, operand);
        }
    }
}
