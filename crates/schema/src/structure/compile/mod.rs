//! Verifies a JSON Structure document against the draft, and turns it into a [`Model`].
//!
//! [`Compiler`] reads each declaration separately, then `link` joins them. So cycles and long
//! chains of references need no recursion.

mod document;
mod keywords;
mod link;
mod record;
mod schema;

use std::collections::HashMap;

use serde_json::Value;

use super::model::{Model, Shape, ShapeId};
use crate::language::{Place, SchemaError};

const MAX_ERRORS: usize = 100;

/// The model, and the JSON Pointer of each of its shapes; `None` if there are errors.
pub(super) fn compile(
    document: &Value,
    errors: &mut Vec<SchemaError>,
) -> Option<(Model, Vec<String>)> {
    let mut compiler = Compiler::default();
    compiler.document(document);
    // Each later step trusts the ones before it.
    for step in [
        Compiler::link_unions,
        Compiler::link_records,
        Compiler::verify_values,
    ] {
        if !compiler.has_errors {
            step(&mut compiler);
        }
    }
    errors.append(&mut compiler.errors);
    let pointers = compiler
        .origins
        .into_iter()
        .map(|origin| origin.at)
        .collect();
    (!compiler.has_errors).then_some((compiler.model, pointers))
}

/// Where a shape comes from.
struct Origin<'a> {
    json: &'a Value,
    at: String,
    /// What its `$extends` names.
    bases: Vec<ShapeId>,
}

#[derive(Default)]
struct Compiler<'a> {
    model: Model,
    /// One for each shape of the model.
    origins: Vec<Origin<'a>>,
    /// The reusable types, by their pointer.
    declared: HashMap<String, ShapeId>,
    errors: Vec<SchemaError>,
    has_errors: bool,
    work: usize,
}

impl<'a> Compiler<'a> {
    fn error(&mut self, at: &str, message: impl Into<String>) {
        if self.errors.len() < MAX_ERRORS || !self.has_errors {
            self.errors
                .push(SchemaError::error(Place::Pointer(at.to_owned()), message));
        }
        self.has_errors = true;
    }

    fn warning(&mut self, at: &str, message: String) {
        if self.errors.len() < MAX_ERRORS {
            self.errors.push(SchemaError {
                message,
                place: Place::Pointer(at.to_owned()),
                is_error: false,
            });
        }
    }

    /// Counts bytes and entries that are copied, and tells whether the schema may go on.
    fn spend(&mut self, work: usize) -> bool {
        const MAX_WORK: usize = 16 << 20;
        let before = self.work;
        self.work = before.saturating_add(work);
        if before <= MAX_WORK && self.work > MAX_WORK {
            self.error(
                "",
                "the schema is too large once its references and bases are written out",
            );
        }
        self.work <= MAX_WORK
    }

    /// Makes room for a shape, so that it can be referred to before it is read.
    fn reserve(&mut self, json: &'a Value, at: String) -> ShapeId {
        self.spend(at.len() + 256);
        self.origins.push(Origin {
            json,
            at,
            bases: Vec::new(),
        });
        self.model.shapes.push(Shape::Any);
        self.origins.len() - 1
    }

    fn origin(&self, id: ShapeId) -> (&'a Value, String) {
        self.origins
            .get(id)
            .map_or((&Value::Null, String::new()), |origin| {
                (origin.json, origin.at.clone())
            })
    }

    fn bases(&self, id: ShapeId) -> Vec<ShapeId> {
        self.origins
            .get(id)
            .map(|origin| origin.bases.clone())
            .unwrap_or_default()
    }

    fn set(&mut self, id: ShapeId, shape: Shape) {
        if let Some(slot) = self.model.shapes.get_mut(id) {
            *slot = shape;
        }
    }

    fn is_abstract(&self, id: ShapeId) -> bool {
        self.origins
            .get(id)
            .is_some_and(|origin| origin.json.get("abstract") == Some(&Value::Bool(true)))
    }

    /// The reusable type that `pointer` names. The draft's examples also leave `definitions` out.
    fn resolve(&mut self, pointer: &Value, at: &str) -> Option<ShapeId> {
        let Some(path) = pointer
            .as_str()
            .and_then(|pointer| pointer.strip_prefix('#'))
        else {
            self.error(at, format!("{pointer} must be a JSON Pointer into this document, such as #/definitions/Name"));
            return None;
        };
        let found = self
            .declared
            .get(path)
            .or_else(|| self.declared.get(&format!("/definitions{path}")))
            .copied();
        if found.is_none() {
            self.error(
                at,
                format!("{pointer} does not resolve to a type under `definitions`"),
            );
        }
        found
    }

    /// The types of a pointer, or of an array of pointers.
    fn resolve_each(&mut self, pointers: &Value, at: &str) -> Vec<ShapeId> {
        let pointers = pointers
            .as_array()
            .map_or(std::slice::from_ref(pointers), Vec::as_slice);
        pointers
            .iter()
            .filter_map(|pointer| self.resolve(pointer, at))
            .collect()
    }

    fn identifier(&mut self, name: &str, at: &str) {
        if !super::lexical::is_identifier(name) {
            self.error(
                at,
                format!(
                    "the name `{}` must match [A-Za-z_][A-Za-z0-9_]*",
                    name.escape_debug()
                ),
            );
        }
    }
}

fn child(at: &str, key: &str) -> String {
    format!("{at}/{}", key.replace('~', "~0").replace('/', "~1"))
}
