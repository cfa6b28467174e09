//! `validation` and `compatibility` for schemas without a GTS id.
//!
//! Each document is compiled alone under a stand-in id, so that it is judged by the very code
//! that judges a GTS type, in whichever format.

use std::collections::HashMap;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use gts_gateway_schema as schema;
use gts_gateway_schema::{Catalog, Definition, Format, Formats, Mode, Type};
use serde_json::{Map, Value};

use super::super::problem::Problem;
use super::super::terms::Terms;
use super::super::tree::{Schema, Tree, Version};
use super::plan::Plan;

const STAND_IN: &str = "gts.this.schema._.version.v1~";
/// How the name of a JSON Schema format ends, and the `$schema` that it stands for.
const DIALECTS: [(&str, &str); 4] = [
    ("draft-04", "http://json-schema.org/draft-04/schema#"),
    ("draft-06", "http://json-schema.org/draft-06/schema#"),
    ("draft-07", "http://json-schema.org/draft-07/schema#"),
    ("2019-09", "https://json-schema.org/draft/2019-09/schema"),
];

/// Holds the versions that `plan` wrote, or all if the terms are new, against the schema's terms.
pub(super) fn verify(tree: &Tree, schema: &Schema, plan: &Plan) -> Result<(), Problem> {
    let terms = Terms::stated(&schema.meta);
    let are_new = plan
        .before
        .as_ref()
        .is_none_or(|before| Terms::stated(&before.meta) != terms);
    let is_due = |version: &Version| {
        are_new
            || plan
                .versions
                .iter()
                .any(|step| step.id == version.record.id)
    };
    let mut compiled = Compiled {
        tree,
        schema,
        types: HashMap::new(),
    };
    for version in schema
        .versions
        .iter()
        .filter(|version| terms.validation && is_due(version))
    {
        if let Err(Unusable::Invalid(why)) = compiled.get(version) {
            return Err(Problem::invalid("schema", why));
        }
    }
    if !terms.enforced || terms.mode == Mode::None {
        return Ok(());
    }
    let violation = |why: String| Problem::incompatible(&terms.compatibility(), why);
    for new in &schema.versions {
        if is_due(new) {
            compiled
                .get(new)
                .map_err(|unusable| violation(unusable.into_reason()))?;
        }
        let older = std::iter::successors(Some(new), |at| {
            schema
                .version(schema.ancestor(at))
                .filter(|ancestor| ancestor.record.id != at.record.id)
        });
        let reach = if terms.transitive {
            schema.versions.len()
        } else {
            1
        };
        for old in older
            .skip(1)
            .take(reach)
            .filter(|old| is_due(new) || is_due(old))
        {
            compiled.compare(old, new, terms.mode).map_err(violation)?;
        }
    }
    Ok(())
}

#[derive(Clone)]
enum Unusable {
    /// There is no document here, or none in a format that the server knows.
    Unknown(String),
    Invalid(String),
}

impl Unusable {
    fn into_reason(self) -> String {
        let (Self::Unknown(why) | Self::Invalid(why)) = self;
        why
    }
}

struct Compiled<'a, 'view> {
    tree: &'a Tree<'view>,
    schema: &'a Schema<'a>,
    types: HashMap<String, Result<Arc<Type>, Unusable>>,
}

impl Compiled<'_, '_> {
    fn get(&mut self, version: &Version) -> Result<Arc<Type>, Unusable> {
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
            self.get(old).map_err(Unusable::into_reason)?,
            self.get(new).map_err(Unusable::into_reason)?,
        );
        let mut report = schema::compare(&old, &new, self.tree.view.rules())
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

fn compile(tree: &Tree, schema: &Schema, version: &Version) -> Result<Arc<Type>, Unusable> {
    let id = &version.record.id;
    let unknown = |why: &str| Unusable::Unknown(format!("version `{id}` cannot be checked: {why}"));
    let name = version
        .record
        .text("format")
        .ok_or_else(|| unknown("it has no `format`"))?;
    let format =
        Format::from_name(name).ok_or_else(|| unknown("its `format` is not known here"))?;
    let invalid = |why: String| {
        let why = why.replace(STAND_IN, &schema.at.schema);
        Unusable::Invalid(format!("version `{id}` is not valid {name}: {why}"))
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
    let stand_in = IdBuf::parse(STAND_IN).map_err(|error| invalid(error.to_string()))?;
    let definition = Definition::from_text(stand_in.clone(), format, &text)
        .map_err(|fault| invalid(fault.message))?;
    let mut faults = Faults::default();
    let catalog = Catalog::new(Formats::Assert).extend([definition.named(name)], &mut faults);
    let errors: Vec<&str> = faults
        .iter()
        .filter(|fault| fault.is_error())
        .map(|fault| fault.message.as_str())
        .collect();
    catalog
        .get(stand_in.as_id())
        .filter(|_| errors.is_empty())
        .cloned()
        .ok_or_else(|| invalid(errors.join("; ")))
}

/// A JSON Schema that names no draft itself, with the one that its format `name` does.
fn in_dialect(text: &str, name: &str) -> Option<String> {
    let name = name.to_ascii_lowercase();
    let (_, dialect) = DIALECTS.iter().find(|(ending, _)| name.ends_with(ending))?;
    let mut schema: Map<String, Value> = serde_json::from_str(text).ok()?;
    schema.entry("$schema").or_insert_with(|| (*dialect).into());
    serde_json::to_string(&schema).ok()
}
