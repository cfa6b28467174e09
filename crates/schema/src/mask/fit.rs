//! Says where a masked value no longer fits its JSON schema: [`Type::misfit`].

use gts_gateway_event::Mask;

use super::{MaskedField, NIL_UUID, REDACTED};
use crate::json::{EffectiveSchema, Kinds, Measure, budget};
use crate::{Format, Type};

impl Type {
    /// The keyword of its JSON schema that the masked `field` breaks, if any. A masked value of
    /// another format always keeps its type.
    pub fn misfit(&self, field: &MaskedField) -> Option<&'static str> {
        let find = || {
            let (mut schema, mut is_required) = (self.effective().ok()?.widened(), false);
            for step in field.path.split(['.', '[']).filter(|step| !step.is_empty()) {
                is_required = schema.requires(step);
                schema = match (step, step.strip_suffix(']')) {
                    (_, Some(index)) => schema.item(index.parse().unwrap_or(usize::MAX)),
                    ("*", _) => schema.undeclared(None),
                    (name, _) => schema.property(name),
                }
                .widened();
            }
            match field.with {
                Mask::Drop => is_required.then_some("required"),
                with if self.format() == Format::JsonSchema => broken(&schema, with),
                _ => None,
            }
        };
        budget::for_schemas(find).flatten()
    }
}

fn broken(schema: &EffectiveSchema<'_>, with: Mask) -> Option<&'static str> {
    let kinds = schema.kinds();
    let is = |kind| kinds != Kinds::ALL && kinds.contains(kind);
    let has_blank = is(Kinds::NULL) || schema.default().is_some();
    let breaks = |measure, size: usize| {
        let limits = [false, true].map(|is_upper| schema.limit(measure, is_upper));
        (limits.into_iter().flatten())
            .find(|limit| !limit.allows(&size.to_string()))
            .map(|limit| limit.keyword())
    };
    if schema.values().is_some() {
        return (!has_blank).then_some("enum");
    }
    if kinds.contains(Kinds::STRING) {
        let is_uuid = schema.formats() == ["uuid"];
        let (text, keeps_length) = match with {
            Mask::Hash if is_uuid => (NIL_UUID.to_owned(), false),
            Mask::Hash => ("0123456789abcdef".repeat(4), false),
            Mask::KeepLast(_) => ("****1234".to_owned(), true),
            _ => (REDACTED.to_owned(), false),
        };
        let keeps_format = schema.formats().is_empty() || (is_uuid && with == Mask::Hash);
        let mut patterns = schema.patterns().into_iter();
        return (patterns
            .any(|pattern| !pattern.is_match(&text))
            .then_some("pattern"))
        .or((!keeps_format).then_some("format"))
        .or_else(|| breaks(Measure::Length, text.len()).filter(|_| !keeps_length));
    }
    let is_integer = is(Kinds::INTEGER) && !is(Kinds::NUMBER);
    match with {
        Mask::Hash | Mask::KeepLast(_) if is_integer => None,
        _ if has_blank => None,
        _ if is(Kinds::INTEGER) => breaks(Measure::Value, 0),
        _ if is(Kinds::ARRAY) => breaks(Measure::Items, 0),
        _ => (!schema.required().is_empty()).then_some("required"),
    }
}
