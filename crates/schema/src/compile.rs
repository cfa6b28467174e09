//! Turns a definition into a [`Type`] or an [`Instance`], with every fault that it has in its catalog.

use std::collections::BTreeSet;
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;
use serde_json::{Map, Value};

use crate::formats::{CompiledSchema, Source};
use crate::imports::{self, Imported};
use crate::json::{
    self, EffectiveSchema, Outline, SCHEMA_ONLY_KEYWORDS, Target, Validator, budget,
};
use crate::language::Place;
use crate::{Catalog, Definition, Format, Instance, Type};

/// The document of a type, verified without its bases and `$ref`s. All types that use it share it.
#[derive(Debug)]
pub(super) struct Prepared {
    pub(super) definition: Arc<Definition>,
    /// A JSON Schema, or the projection of a JSON Structure.
    outline: Option<Arc<Outline>>,
    /// The includes of a JSON Schema.
    included: Vec<Arc<Outline>>,
    other_format: Option<CompiledSchema>,
    /// The types that an Avro or Protobuf schema imports, directly or not.
    imported: BTreeSet<IdBuf>,
    faults: Vec<Fault>,
}

impl Prepared {
    /// A schema that [`Self::imports_types`] is left for [`Self::with_imports`] to compile.
    pub(super) fn new(definition: Arc<Definition>) -> Self {
        let unfinished = Self {
            definition,
            outline: None,
            included: Vec::new(),
            other_format: None,
            imported: BTreeSet::new(),
            faults: Vec::new(),
        };
        match unfinished.imports_types() {
            true => unfinished,
            false => unfinished.with_imports(&Catalog::default()),
        }
    }

    /// Whether it must be compiled again when another type changes.
    pub(super) fn imports_types(&self) -> bool {
        !self.definition.format.is_json() && !self.definition.all_imports().is_empty()
    }

    /// Compiles the document with the types of `catalog` that it imports.
    pub(super) fn with_imports(&self, catalog: &Catalog) -> Self {
        let definition = Arc::clone(&self.definition);
        let (mut faults, mut imported) = (Vec::new(), BTreeSet::new());
        let (other_format, json) = if definition.format == Format::JsonSchema {
            (None, definition.json.clone())
        } else {
            let other_format = imports::gather(catalog, &definition, &mut imported)
                .map_err(|fault| faults.push(fault))
                .ok()
                .and_then(|documents| compile_other_format(&definition, &documents, &mut faults));
            let projection = other_format
                .as_ref()
                .and_then(CompiledSchema::projection)
                .cloned();
            (other_format, projection)
        };
        let outline = json.map(|json| Arc::new(Outline::new(Arc::clone(&definition), json)));
        let included = (outline.as_ref().map(|it| it.included()).transpose())
            .map_err(|fault| faults.push(fault))
            .unwrap_or_default()
            .unwrap_or_default();
        let outlines = outline.iter().chain(&included);
        faults.extend(outlines.flat_map(|outline| &outline.faults).cloned());
        Self {
            definition,
            outline,
            included,
            other_format,
            imported,
            faults,
        }
    }

    fn has_no_errors(&self) -> bool {
        (self.outline.is_some() || self.other_format.is_some())
            && !self.faults.iter().any(Fault::is_error)
    }
}

fn compile_other_format(
    definition: &Definition,
    imported: &[Imported],
    faults: &mut Vec<Fault>,
) -> Option<CompiledSchema> {
    let mut errors = Vec::new();
    let source = Source {
        format: definition.format,
        text: &definition.text,
        json: definition.json.as_deref(),
        name: definition.format_name.as_deref(),
    };
    let mut other_format = CompiledSchema::compile_with(source, imported, &mut errors);
    if other_format.is_none()
        && let Some(tolerated) = crate::confluent::legacy_avro(definition, imported)
    {
        errors.iter_mut().for_each(|error| error.is_error = false);
        other_format = Some(tolerated);
    }
    if let (Some(CompiledSchema::Avro(avro)), Some(_)) = (&mut other_format, &definition.subject)
        && let Some(avro) = Arc::get_mut(avro)
    {
        avro.leave_frames_to_caller();
    }
    faults.extend(errors.into_iter().map(|error| {
        let pointer = match &error.place {
            Place::Line(line, column) => {
                return definition.fault_at_line(*line, *column, &error.message, error.is_error);
            }
            Place::Pointer(pointer) => pointer,
            Place::Whole => "",
        };
        if error.is_error {
            definition.fault(pointer, &error.message)
        } else {
            definition.warning(pointer, &error.message)
        }
    }));
    other_format
}

/// Compiles `own`, whose bases are already compiled. Adds each identifier that it looks up to
/// `dependencies`.
pub(super) fn compile_type(
    catalog: &Catalog,
    own: &Arc<Prepared>,
    external_fault: Option<&Fault>,
    dependencies: &mut BTreeSet<IdBuf>,
) -> Type {
    let has_modifier = |keyword| {
        own.definition
            .json
            .as_ref()
            .and_then(|json| json.get(keyword))
            == Some(&Value::Bool(true))
    };
    let mut compiled = Type {
        definition: Arc::clone(&own.definition),
        format: own.definition.format,
        faults: own.faults.clone(),
        is_faulty: true,
        is_malformed: own
            .outline
            .as_ref()
            .is_some_and(|outline| outline.is_malformed),
        is_abstract: has_modifier("x-gts-abstract")
            || (own.other_format.as_ref()).is_some_and(CompiledSchema::is_only_for_import),
        is_final: has_modifier("x-gts-final"),
        lifecycle: catalog.lifecycle(&own.definition.id, has_modifier("deprecated")),
        missing: Vec::new(),
        traits: Value::Object(Map::new()),
        declared: Default::default(),
        linked: None,
        validator: None,
        format_schemas: Vec::new(),
        messages: Default::default(),
    };
    let (mut chain, has_valid_bases) = bases(catalog, own, dependencies, &mut compiled.faults);
    chain.push(own);
    dependencies.extend(own.imported.iter().cloned());
    compiled.format_schemas = chain
        .iter()
        .filter_map(|level| level.other_format.clone())
        .collect();
    if chain.iter().all(|level| level.has_no_errors()) {
        compile_json(
            catalog,
            &chain,
            has_valid_bases,
            dependencies,
            &mut compiled,
        );
    }
    compiled.missing = dependencies
        .iter()
        .filter(|id| catalog.prepared(id.as_id()).is_none())
        .cloned()
        .collect();
    compiled.faults.extend(external_fault.cloned());
    compiled.is_faulty = !own.has_no_errors() || compiled.faults.iter().any(Fault::is_error);
    compiled
}

/// Returns the registered bases of `own`, and whether all bases are registered and have no errors.
fn bases<'a>(
    catalog: &'a Catalog,
    own: &Prepared,
    dependencies: &mut BTreeSet<IdBuf>,
    faults: &mut Vec<Fault>,
) -> (Vec<&'a Arc<Prepared>>, bool) {
    let definition = &own.definition;
    let has_id = definition
        .json
        .as_ref()
        .is_some_and(|json| json.get("$id").is_some());
    let place = if has_id { "/$id" } else { "" };
    let (mut bases, mut are_valid) = (Vec::new(), true);
    for id in definition
        .id
        .as_id()
        .chain()
        .filter(|id| *id != definition.id.as_id())
    {
        dependencies.insert(id.to_buf());
        let found = catalog.prepared(id).zip(catalog.resolve(id));
        bases.extend(found.map(|(prepared, _)| prepared));
        let problem = match found {
            None => Some("is not registered".to_owned()),
            Some((_, base)) if base.is_final => {
                Some("is final (`x-gts-final`), so no type may derive from it".to_owned())
            }
            Some((_, base)) if base.is_faulty => are_valid.then(|| "has faults".to_owned()),
            Some((_, base)) if !base.is_json() && definition.format.is_json() => Some(format!(
                "is in {}, so its events are not JSON",
                base.format()
            )),
            Some((base, _)) => match (&own.other_format, &base.other_format) {
                (Some(own), Some(base)) if !base.format().is_json() => own
                    .verify_base(base)
                    .err()
                    .map(|cause| format!("does not fit it: {cause}")),
                _ => None,
            },
        };
        if let Some(problem) = problem {
            are_valid = false;
            faults.push(definition.fault(place, format!("its base {id} {problem}")));
        }
    }
    (bases, are_valid)
}

/// Links the JSON documents of `chain`, verifies the last against its bases, and builds the
/// validator.
fn compile_json(
    catalog: &Catalog,
    chain: &[&Arc<Prepared>],
    has_valid_bases: bool,
    dependencies: &mut BTreeSet<IdBuf>,
    compiled: &mut Type,
) {
    let outlines: Vec<Arc<Outline>> = chain
        .iter()
        .filter_map(|level| level.outline.clone())
        .collect();
    if outlines.is_empty() {
        return;
    }
    let mut lookup = |wanted: &Target| {
        let id = match wanted {
            Target::Type(id) => id,
            Target::Include(owner, index) => {
                let owner = catalog.prepared(owner.as_id());
                let include = owner.and_then(|owner| owner.included.get(*index));
                return Ok(Arc::clone(include.ok_or("no such document")?));
            }
        };
        dependencies.insert(id.clone());
        let target = catalog
            .prepared(id.as_id())
            .ok_or("no such type is registered")?;
        match &target.outline {
            _ if target.definition.format != Format::JsonSchema => {
                Err(format!("it is in {}", target.definition.format))
            }
            Some(outline) if target.has_no_errors() => Ok(Arc::clone(outline)),
            _ => Err("that schema has faults".to_owned()),
        }
    };
    let definition = Arc::clone(&compiled.definition);
    let linked = match json::link(&definition.id, &outlines, catalog.formats, &mut lookup) {
        Ok(linked) => linked,
        Err(faults) => return compiled.faults.extend(faults),
    };
    compiled.faults.extend(linked.warnings.iter().cloned());
    if has_valid_bases {
        let checked = budget::for_schemas(|| {
            let mut faults = Vec::new();
            let traits = json::resolve_traits(&outlines, &linked, &mut faults);
            if let Some(parent) = definition
                .id
                .as_id()
                .parent()
                .filter(|_| compiled.is_json())
            {
                json::verify_narrowing(&linked, &parent.to_buf(), &mut faults);
            }
            (traits, faults)
        });
        match checked {
            Some((traits, faults)) => {
                compiled.traits = Value::Object(traits);
                // A binary schema cannot set traits, and its bases report their own faults.
                compiled
                    .faults
                    .extend(faults.into_iter().filter(|_| definition.format.is_json()));
            }
            None => compiled.faults.push(definition.fault(
                "",
                "it is too deep or too large to be compared with its bases",
            )),
        }
    }
    // A JSON Structure has its own validator, so its projection is left out.
    let levels = chain
        .iter()
        .filter(|level| level.outline.is_some())
        .zip(&linked.roots);
    let schemas = EffectiveSchema::of(
        &linked.graph,
        levels
            .filter(|(level, _)| level.other_format.is_none())
            .map(|(_, root)| *root),
    );
    if !schemas.members.is_empty() {
        match Validator::forbidding(&schemas, &SCHEMA_ONLY_KEYWORDS) {
            Ok(validator) => compiled.validator = Some(validator),
            Err(cause) => return compiled.faults.push(definition.fault("", cause)),
        }
    }
    compiled.linked = Some(linked);
}

/// Validates an instance against its type, which is already compiled.
pub(super) fn compile_instance(
    catalog: &Catalog,
    definition: &Arc<Definition>,
    dependencies: &mut BTreeSet<IdBuf>,
) -> Instance {
    let type_id = definition.id.as_id().type_id();
    let mut instance = Instance {
        definition: Arc::clone(definition),
        faults: Vec::new(),
    };
    instance.faults = match catalog.resolve(type_id.as_id()) {
        None => vec![definition.fault("", format!("its type {type_id} is not registered"))],
        Some(found) => {
            let violations = found
                .validate_value(instance.value())
                .err()
                .unwrap_or_default();
            let describe = |message| format!("it does not fit its type {}: {message}", found.id());
            violations
                .into_iter()
                .map(|violation| definition.fault(&violation.path, describe(violation.message)))
                .collect()
        }
    };
    dependencies.insert(type_id);
    instance
}
