//! Helpers for the tests of every format: compile a text, and describe a result.

use gts_gateway_id::{AttrPath, Attribute};

use super::{CompiledSchema, Format, Source};
use crate::language::SchemaError;
use crate::{BodyError, Selection, Violation};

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

/// Holds a decode of each path in `whole`, and of one that is absent beside it, against `whole`.
pub(crate) fn assert_selections_agree(whole: &str, decode: impl Fn(&Selection) -> Option<String>) {
    let whole: serde_json::Value = serde_json::from_str(whole).unwrap();
    let mut waiting = vec![(String::new(), &whole)];
    while let Some((pointer, value)) = waiting.pop() {
        let members = value.as_object().into_iter().flatten();
        waiting.extend(members.map(|(name, inner)| (format!("{pointer}/{name}"), inner)));
        let items = value.as_array().into_iter().flatten().enumerate();
        waiting.extend(items.map(|(index, inner)| (format!("{pointer}/{index}"), inner)));
        let pointers = [format!("{pointer}/9"), format!("{pointer}/f1"), pointer];
        let paths = pointers.iter().filter(|it| !it.is_empty());
        let paths: Vec<_> = paths
            .map(|it| AttrPath::parse_pointer_or_dotted(it).unwrap())
            .collect();
        let mut selection = Selection::default();
        paths.iter().for_each(|path| selection.add(path));
        let selected = serde_json::from_str(&decode(&selection).unwrap()).unwrap();
        for path in &paths {
            let [found, expected] =
                [&selected, &whole].map(|it| path.select(it).map(Attribute::from));
            assert_eq!(found, expected, "{path} of {whole}");
        }
    }
}
