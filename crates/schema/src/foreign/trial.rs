//! What the tests of every format do: compile a text, and put a verdict into words.

use super::{Foreign, Format, Source};
use crate::language::Flaw;
use crate::{BodyError, Violation};

pub(crate) fn source(format: Format, text: &str) -> Source<'_> {
    Source {
        format,
        text,
        json: None,
        name: None,
    }
}

pub(crate) fn compile(format: Format, text: &str) -> Foreign {
    let mut flaws = Vec::new();
    Foreign::compile(source(format, text), &mut flaws)
        .unwrap_or_else(|| panic!("{flaws:?} in {text}"))
}

/// The first error of a schema that must be refused.
pub(crate) fn refusal(source: Source<'_>) -> Flaw {
    let mut flaws = Vec::new();
    assert!(
        Foreign::compile(source, &mut flaws).is_none(),
        "accepted: {:.400}",
        source.text
    );
    flaws.into_iter().find(|flaw| flaw.is_error).unwrap()
}

pub(crate) fn listed(violations: &[Violation]) -> String {
    let lines = violations
        .iter()
        .map(|it| format!("violation {}: {}", it.path, it.message));
    lines.collect::<Vec<_>>().join("\n")
}

/// The attributes, `valid` where there are none, or the refusal.
pub(crate) fn verdict(schema: &Foreign, body: &[u8]) -> String {
    match schema.decode(body) {
        Ok(attributes) => attributes.unwrap_or_else(|| "valid".to_owned()),
        Err(BodyError::Malformed(why)) => format!("malformed: {why}"),
        Err(BodyError::Violations(violations)) => listed(&violations),
    }
}

/// Whether the change from `old` to `new` is backward and forward compatible.
pub(crate) fn directions(old: &Foreign, new: &Foreign) -> (bool, bool) {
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
