//! One JSON Schema document, verified and indexed once for all types that use it. The main type is
//! [`Outline`].

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use gts_gateway_document::Fault;
use jsonschema::error::ValidationErrorKind;
use serde_json::{Map, Value};

use super::dialect::{Dialect, MAX_POINTER_BYTES, MAX_SUBSCHEMAS, subschemas};
use super::names::Names;
use super::reference::Reference;
use super::uri::{absolute_uri, gts_uri};
use crate::imports::{MAX_BYTES, MAX_DOCUMENTS};
use crate::violation::{child_pointer, clip};
use crate::{Definition, Include};

const MAX_FAULTS: usize = 64;
const MAX_DEPTH: usize = 128;
/// Takes the place of an identifier in the URI of an include.
const INCLUDE_ID: &str = "~include";

/// A document with its resources and anchors.
#[derive(Debug)]
pub(crate) struct Outline {
    pub(super) definition: Arc<Definition>,
    pub(super) json: Arc<Value>,
    /// The root and each subschema with an `$id` of its own, by pointer.
    resources: BTreeMap<String, Resource>,
    /// The pointer of each resource, by its URI.
    by_uri: HashMap<String, String>,
    /// The imports and includes of the type that this document belongs to.
    pub(super) names: Arc<Names>,
    pub faults: Vec<Fault>,
    /// Whether an `x-gts-*` keyword has a value, or a place, that it can never have.
    pub is_malformed: bool,
    subschemas: usize,
}

/// A scope in which `#` references resolve.
#[derive(Debug)]
pub(super) struct Resource {
    pub(super) pointer: String,
    pub(super) uri: String,
    pub(super) dialect: Dialect,
    pub(super) anchors: HashMap<String, String>,
    /// `$dynamicAnchor`s; `$recursiveAnchor` is the one with the empty name.
    pub(super) dynamic_anchors: BTreeMap<String, String>,
}

impl Outline {
    /// Verifies and indexes `json`, the schema of `definition`.
    pub(crate) fn new(definition: Arc<Definition>, json: Arc<Value>) -> Self {
        Self::indexed(definition, json, Dialect::Draft2020).verified()
    }

    /// Only indexes `document`, which is `owner` or one of its includes.
    pub(super) fn unverified(document: &Definition, owner: &Definition) -> Self {
        let draft = owner
            .json
            .as_ref()
            .and_then(|it| it.get("$schema")?.as_str());
        let dialect = draft.and_then(Dialect::named).unwrap_or(Dialect::Draft2020);
        let json = document.json.clone().unwrap_or_default();
        Self::indexed(Arc::new(document.clone()), json, dialect)
    }

    /// Verifies and indexes the includes of its definition. One without `$schema` has this draft.
    pub(crate) fn included(&self) -> Result<Vec<Arc<Self>>, Fault> {
        let includes = &self.definition.includes;
        let bytes: usize = includes.iter().map(|include| include.text.len()).sum();
        if includes.len() > MAX_DOCUMENTS || bytes > MAX_BYTES {
            return Err(self.definition.fault("", crate::imports::too_many()));
        }
        let dialect = (self.resources.get("")).map_or(Dialect::Draft2020, |root| root.dialect);
        let read = |include: &Include| {
            let document = self.definition.included(include)?;
            let json = document.json.clone().unwrap_or_default();
            let mut outline = Self::indexed(Arc::new(document), json, dialect).verified();
            outline.names = Arc::clone(&self.names);
            Ok(Arc::new(outline))
        };
        includes.iter().map(read).collect()
    }

    fn indexed(definition: Arc<Definition>, json: Arc<Value>, outer: Dialect) -> Self {
        let uri = gts_uri(match definition.included_as {
            Some(_) => INCLUDE_ID,
            None => definition.id.as_str(),
        });
        let mut outline = Self {
            definition,
            json: Arc::clone(&json),
            resources: BTreeMap::new(),
            by_uri: HashMap::new(),
            names: Arc::default(),
            faults: Vec::new(),
            is_malformed: false,
            subschemas: 0,
        };
        let dialect = outline.dialect_of(&json, "", outer);
        outline.add_resource("", uri, dialect);
        outline.visit(&json, "", "", 0);
        let base = outline.resources.get("").map_or("", |root| &root.uri);
        outline.names = Arc::new(Names::new(&outline.definition, base));
        outline
    }

    fn verified(mut self) -> Self {
        if let Some(root) = self.resources.get("").filter(|_| self.has_no_errors()) {
            self.verify_against_draft(&Arc::clone(&self.json), "", root.dialect);
        }
        self
    }

    /// The root, unless a subschema has an `$id` of its own.
    pub(super) fn only_resource(&self) -> Option<&Resource> {
        self.resources.get("").filter(|_| self.resources.len() == 1)
    }

    pub(crate) fn has_no_errors(&self) -> bool {
        !self.faults.iter().any(Fault::is_error)
    }

    /// Whether `x-gts-final` or `x-gts-abstract` is set.
    pub(crate) fn has_modifier(&self, keyword: &str) -> bool {
        self.json.get(keyword) == Some(&Value::Bool(true))
    }

    /// The innermost resource around `pointer`.
    pub(super) fn resource_around(&self, mut pointer: &str) -> Option<&Resource> {
        loop {
            if let Some(resource) = self.resources.get(pointer) {
                return Some(resource);
            }
            pointer = pointer.rsplit_once('/')?.0;
        }
    }

    pub(super) fn resource_named(&self, uri: &str) -> Option<&Resource> {
        self.resources.get(self.by_uri.get(uri)?)
    }

    fn add_resource(&mut self, pointer: &str, uri: String, dialect: Dialect) {
        self.by_uri
            .entry(uri.clone())
            .or_insert_with(|| pointer.to_owned());
        let resource = Resource {
            pointer: pointer.to_owned(),
            uri,
            dialect,
            anchors: HashMap::new(),
            dynamic_anchors: BTreeMap::new(),
        };
        self.resources.insert(pointer.to_owned(), resource);
    }

    fn dialect_of(&mut self, schema: &Value, pointer: &str, outer: Dialect) -> Dialect {
        let Some(uri) = schema.get("$schema").and_then(Value::as_str) else {
            return outer;
        };
        Dialect::named(uri).unwrap_or_else(|| {
            let message = format!(
                "`$schema` {} is not a known draft: use draft-07, 2019-09 or 2020-12",
                clip(uri, 200)
            );
            self.refuse(&child_pointer(pointer, "$schema"), message);
            outer
        })
    }

    fn visit(&mut self, value: &Value, pointer: &str, resource: &str, depth: usize) {
        self.subschemas += 1;
        if self.subschemas > MAX_SUBSCHEMAS {
            return self.refuse("", format!("it has more than {MAX_SUBSCHEMAS} subschemas"));
        }
        if depth > MAX_DEPTH || pointer.len() > MAX_POINTER_BYTES {
            return self.refuse(pointer, format!("it is nested over {MAX_DEPTH} deep, or its path is over {MAX_POINTER_BYTES} bytes long"));
        }
        let Some(schema) = value.as_object() else {
            return;
        };
        let resource = if self.index(value, pointer, resource) {
            pointer
        } else {
            resource
        };
        self.verify_gts_keywords(schema, pointer, resource);
        for (at, child) in subschemas(schema, pointer) {
            if self.faults.len() >= MAX_FAULTS && !self.has_no_errors()
                || self.subschemas > MAX_SUBSCHEMAS
            {
                break;
            }
            self.visit(child, &at, resource, depth + 1);
        }
    }

    /// Records the names that `schema` gives itself. Returns whether it starts a resource.
    fn index(&mut self, schema: &Value, pointer: &str, outer: &str) -> bool {
        let Some((base, dialect)) = self
            .resources
            .get(outer)
            .map(|outer| (outer.uri.clone(), outer.dialect))
        else {
            return false;
        };
        let text = |keyword: &str| schema.get(keyword).and_then(Value::as_str);
        let is_hidden = dialect.ref_hides_siblings() && schema.get("$ref").is_some();
        if is_hidden {
            self.warn_of_hidden_keywords(schema, pointer);
        }
        let id = text(dialect.id_keyword())
            .filter(|_| !is_hidden || pointer.is_empty())
            .unwrap_or_default();
        let (uri, anchor) = id.split_once('#').unwrap_or((id, ""));
        let is_resource = !uri.is_empty();
        if is_resource {
            match absolute_uri(&base, uri) {
                Ok(uri) => {
                    let dialect = if pointer.is_empty() {
                        dialect
                    } else {
                        self.dialect_of(schema, pointer, dialect)
                    };
                    self.add_resource(pointer, uri, dialect);
                }
                Err(cause) => self.refuse(&child_pointer(pointer, dialect.id_keyword()), cause),
            }
        }
        if let Some(resource) = self
            .resources
            .get_mut(if is_resource { pointer } else { outer })
        {
            for name in [Some(anchor), text("$anchor"), text("$dynamicAnchor")]
                .into_iter()
                .flatten()
            {
                if !name.is_empty() {
                    resource.anchors.insert(name.to_owned(), pointer.to_owned());
                }
            }
            let is_recursive = resource.pointer == pointer
                && schema.get("$recursiveAnchor") == Some(&Value::Bool(true));
            if let Some(name) = text("$dynamicAnchor").or(is_recursive.then_some("")) {
                resource
                    .dynamic_anchors
                    .insert(name.to_owned(), pointer.to_owned());
            }
        }
        is_resource
    }

    fn warn_of_hidden_keywords(&mut self, schema: &Value, pointer: &str) {
        const CONSTRAINTS: [&str; 14] = [
            "additionalProperties",
            "allOf",
            "const",
            "enum",
            "format",
            "items",
            "maxItems",
            "maxLength",
            "maximum",
            "minLength",
            "minimum",
            "pattern",
            "properties",
            "required",
        ];
        let hidden = CONSTRAINTS
            .into_iter()
            .find(|keyword| schema.get(keyword).is_some());
        if let Some(keyword) = hidden.filter(|_| self.faults.len() < MAX_FAULTS) {
            let warning = self.definition.warning(
                pointer,
                format!("this draft ignores `{keyword}` beside `$ref`"),
            );
            self.faults
                .push(warning.help("move the `$ref` into an `allOf`"));
        }
    }

    fn verify_gts_keywords(&mut self, schema: &Map<String, Value>, pointer: &str, resource: &str) {
        for (keyword, value) in schema
            .iter()
            .filter(|(keyword, _)| keyword.starts_with("x-gts-"))
        {
            let at = child_pointer(pointer, keyword);
            let is_in_all_of = || {
                pointer
                    .split('/')
                    .skip(1)
                    .step_by(2)
                    .all(|step| step == "allOf")
            };
            if keyword.starts_with("x-gts-traits")
                && !is_in_all_of()
                && self.faults.len() < MAX_FAULTS
            {
                let message = "traits count only at the top level, or in an `allOf` there";
                self.faults.push(self.definition.warning(&at, message));
            }
            let cause = match keyword.as_str() {
                "x-gts-final" | "x-gts-abstract" if !value.is_boolean() => {
                    Some(format!("`{keyword}` must be true or false"))
                }
                "x-gts-final" | "x-gts-abstract" if !pointer.is_empty() => Some(format!(
                    "`{keyword}` belongs at the top level of the schema"
                )),
                "x-gts-final"
                    if self.has_modifier(keyword) && self.has_modifier("x-gts-abstract") =>
                {
                    Some("a type cannot be both `x-gts-final` and `x-gts-abstract`".to_owned())
                }
                "x-gts-traits" | "x-gts-traits-schema" if !value.is_object() => {
                    Some(format!("`{keyword}` must be an object"))
                }
                "x-gts-traits-schema" => {
                    let dialect = self
                        .resources
                        .get(resource)
                        .map_or(Dialect::Draft2020, |resource| resource.dialect);
                    self.verify_against_draft(value, &at, dialect);
                    None
                }
                _ => Reference::read(keyword, value, &self.json, &self.definition.id, None).err(),
            };
            if let Some(cause) = cause {
                self.is_malformed = true;
                self.refuse(&at, cause);
            }
        }
    }

    fn verify_against_draft(&mut self, schema: &Value, pointer: &str, dialect: Dialect) {
        if self.faults.len() < MAX_FAULTS || self.has_no_errors() {
            self.faults
                .extend(self.draft_faults(schema, pointer, dialect));
        }
    }

    /// What the meta-schema of `dialect` finds wrong with `schema`, which is at `pointer`.
    pub(super) fn draft_faults(
        &self,
        schema: &Value,
        pointer: &str,
        dialect: Dialect,
    ) -> Vec<Fault> {
        let (mut faults, mut reported) = (Vec::new(), Vec::new());
        for error in dialect.meta_schema_errors(schema) {
            // A keyword may have several forms. The error with the longest path is the most useful.
            let mut error = &error;
            while let ValidationErrorKind::AnyOf { context } = error.kind() {
                let furthest = context
                    .iter()
                    .flatten()
                    .rev()
                    .max_by_key(|inner| inner.instance_path().as_str().len());
                let Some(inner) = furthest else { break };
                error = inner;
            }
            let at = format!("{pointer}{}", error.instance_path().as_str());
            if !reported.contains(&at) {
                let value = error.instance().to_string();
                let cause = error.masked_with(clip(&value, 80)).to_string();
                faults.push(self.definition.fault(
                    &at,
                    format!("not a valid JSON Schema: {}", clip(&cause, 300)),
                ));
                reported.push(at);
            }
        }
        faults
    }

    fn refuse(&mut self, pointer: &str, message: String) {
        if self.faults.len() < MAX_FAULTS || self.has_no_errors() {
            self.faults.push(self.definition.fault(pointer, message));
        }
    }
}
