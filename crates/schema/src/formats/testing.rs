//! Helpers for the tests of every format: compile a text, and describe a result.

use super::{CompiledSchema, Format, Source};
use crate::language::SchemaError;
use crate::{BodyError, Violation};

pub(crate) fn source(format: Format, text: &str) -> Source<'_> {
    Source {
        format,
        text,
        json: None,
        name: None,
    }
}

pub(crate) fn compile(format: Format, text: &str) -> CompiledSchema {
    let mut errors = Vec::new();
    CompiledSchema::compile(source(format, text), &mut errors)
        .unwrap_or_else(|| panic!("{errors:?} in {text}"))
}

/// The first error of a schema that must be refused.
pub(crate) fn compile_error(source: Source<'_>) -> SchemaError {
    let mut errors = Vec::new();
    assert!(
        CompiledSchema::compile(source, &mut errors).is_none(),
        "accepted: {:.400}",
        source.text
    );
    errors.into_iter().find(|error| error.is_error).unwrap()
}

pub(crate) fn listed(violations: &[Violation]) -> String {
    let lines = violations
        .iter()
        .map(|it| format!("violation {}: {}", it.path, it.message));
    lines.collect::<Vec<_>>().join("\n")
}

/// The attributes, `valid` if there are none, or the error.
pub(crate) fn verdict(schema: &CompiledSchema, body: &[u8]) -> String {
    match schema.decode(body) {
        Ok(attributes) => attributes.unwrap_or_else(|| "valid".to_owned()),
        Err(BodyError::Malformed(why)) => format!("malformed: {why}"),
        Err(BodyError::Violations(violations)) => listed(&violations),
    }
}

/// Whether the change from `old` to `new` is backward and forward compatible.
pub(crate) fn directions(old: &CompiledSchema, new: &CompiledSchema) -> (bool, bool) {
    let differences = old.compare(new).unwrap();
    (
        differences.iter().all(|it| it.backward),
        differences.iter().all(|it| it.forward),
    )
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected `{part}` in: {text:.600}");
}
