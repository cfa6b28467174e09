//! Enforces `validation` and `compatibility` for schemas without a GTS id: [`verify`].
//!
//! Each document is compiled alone under a placeholder id, so that the code for GTS types handles
//! it, in any format.

use std::collections::HashMap;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use gts_gateway_schema as schema;
use gts_gateway_schema::{Catalog, Definition, Format, Formats, Mode, Type};
use serde_json::{Map, Value};

use super::super::compatibility::CompatibilitySettings;
use super::super::problem::Problem;
use super::super::tree::{Schema, Tree, Version};
use super::plan::Plan;

const PLACEHOLDER_ID: &str = "gts.this.schema._.version.v1~";
/// How the name of a JSON Schema format ends, and the `$schema` that it stands for.
const DIALECTS: [(&str, &str); 4] = [
    ("draft-04", "http://json-schema.org/draft-04/schema#"),
    ("draft-06", "http://json-schema.org/draft-06/schema#"),
    ("draft-07", "http://json-schema.org/draft-07/schema#"),
    ("2019-09", "https://json-schema.org/draft/2019-09/schema"),
];

/// Verifies the versions that `plan` wrote against the schema's settings. If the settings changed,
/// it verifies all versions.
pub(super) fn verify(tree: &Tree, schema: &Schema, plan: &Plan) -> Result<(), Problem> {
    let settings = CompatibilitySettings::stored(&schema.meta);
    let settings_changed = plan
        .before
        .as_ref()
        .is_none_or(|before| CompatibilitySettings::stored(&before.meta) != settings);
    let needs_verifying = |version: &Version| {
        settings_changed
            || plan
                .versions
                .iter()
                .any(|planned| planned.id == version.record.id)
    };
    let mut compiled = Compiled {
        tree,
        schema,
        types: HashMap::new(),
    };
    for version in schema
        .versions
        .iter()
        .filter(|version| settings.validation && needs_verifying(version))
    {
        if let Err(CompileError::Invalid(why)) = compiled.get(version) {
            return Err(Problem::invalid("schema", why));
        }
    }
    if !settings.enforced || settings.mode == Mode::None {
        return Ok(());
    }
    let incompatible = |why: String| Problem::incompatible(&settings.compatibility(), why);
    for new in &schema.versions {
        if needs_verifying(new) {
            compiled
                .get(new)
                .map_err(|error| incompatible(error.into_reason()))?;
        }
        let older = std::iter::successors(Some(new), |at| {
            schema
                .version(schema.ancestor(at))
                .filter(|ancestor| ancestor.record.id != at.record.id)
        });
        let depth = if settings.transitive {
            schema.versions.len()
        } else {
            1
        };
        for old in older
            .skip(1)
            .take(depth)
            .filter(|old| needs_verifying(new) || needs_verifying(old))
        {
            compiled
                .compare(old, new, settings.mode)
                .map_err(incompatible)?;
        }
    }
    Ok(())
}

#[derive(Clone)]
enum CompileError {
    /// The document is missing, or its format is unknown.
    Unknown(String),
    Invalid(String),
}

impl CompileError {
    fn into_reason(self) -> String {
        let (Self::Unknown(why) | Self::Invalid(why)) = self;
        why
    }
}

struct Compiled<'a, 'state> {
    tree: &'a Tree<'state>,
    schema: &'a Schema<'a>,
    types: HashMap<String, Result<Arc<Type>, CompileError>>,
}

impl Compiled<'_, '_> {
    fn get(&mut self, version: &Version) -> Result<Arc<Type>, CompileError> {
        let compile = || compile(self.tree, self.schema, version);
        self.types
            .entry(version.record.id.clone())
            .or_insert_with(compile)
            .clone()
    }

    fn compare(&mut self, old: &Version, new: &Version, mode: Mode) -> Result<(), String> {
        let pair = format!(
            "version `{}` against version `{}`",
            new.record.id, old.record.id
        );
        let (old, new) = (
            self.get(old).map_err(CompileError::into_reason)?,
            self.get(new).map_err(CompileError::into_reason)?,
        );
        let mut report = schema::compare(&old, &new, self.tree.state.rules(new.id().as_id()))
            .map_err(|why| format!("{pair}: {why}"))?;
        if report.satisfies(mode) {
            return Ok(());
        }
        report.focus(mode);
        let changes: Vec<String> = report.breaking(mode).map(ToString::to_string).collect();
        let example = report
            .counterexample
            .as_ref()
            .map(|event| format!("; only one of them accepts {event}"));
        Err(format!(
            "{pair}: {}{}",
            changes.join("; "),
            example.unwrap_or_default()
        ))
    }
}

fn compile(tree: &Tree, schema: &Schema, version: &Version) -> Result<Arc<Type>, CompileError> {
    let id = &version.record.id;
    let unknown =
        |why: &str| CompileError::Unknown(format!("version `{id}` cannot be checked: {why}"));
    let name = version
        .record
        .text("format")
        .ok_or_else(|| unknown("it has no `format`"))?;
    let format =
        Format::from_name(name).ok_or_else(|| unknown("its `format` is not known here"))?;
    let invalid = |why: String| {
        let why = why.replace(PLACEHOLDER_ID, &schema.at.schema);
        CompileError::Invalid(format!("version `{id}` is not valid {name}: {why}"))
    };
    let text = match tree.document(&schema.at, version) {
        Some(document) => document
            .text()
            .map_err(|_| invalid("it is not text".to_owned()))?,
        None if version.record.text("schemaurl").is_some() => {
            return Err(unknown("a `schemaurl` is never fetched"));
        }
        None => return Err(invalid("it is empty".to_owned())),
    };
    let text = in_dialect(&text, name)
        .filter(|_| format == Format::JsonSchema)
        .unwrap_or(text);
    let placeholder = IdBuf::parse(PLACEHOLDER_ID).map_err(|error| invalid(error.to_string()))?;
    let definition = Definition::from_text(placeholder.clone(), format, &text)
        .map_err(|fault| invalid(fault.message))?;
    let mut faults = Faults::default();
    let catalog = Catalog::new(Formats::Assert).extend([definition.named(name)], &mut faults);
    let errors: Vec<&str> = faults
        .iter()
        .filter(|fault| fault.is_error())
        .map(|fault| fault.message.as_str())
        .collect();
    catalog
        .get(placeholder.as_id())
        .filter(|_| errors.is_empty())
        .cloned()
        .ok_or_else(|| invalid(errors.join("; ")))
}

/// Adds the `$schema` that the format `name` implies to a JSON Schema that has none.
fn in_dialect(text: &str, name: &str) -> Option<String> {
    let name = name.to_ascii_lowercase();
    let (_, dialect) = DIALECTS.iter().find(|(ending, _)| name.ends_with(ending))?;
    let mut schema: Map<String, Value> = serde_json::from_str(text).ok()?;
    schema.entry("$schema").or_insert_with(|| (*dialect).into());
    serde_json::to_string(&schema).ok()
}
