//! A schema or an instance as it was given, before it is compiled. The main type is [`Definition`].

use std::collections::BTreeMap;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use gts_gateway_document as document;
use gts_gateway_document::{Fault, Span};
use gts_gateway_event::json::scan;
use gts_gateway_id::IdBuf;
use serde_json::Value;

use crate::formats::Format;
use crate::lifecycle::Lifecycle;
use crate::violation::clip;
use crate::{Include, json, protobuf};

/// Where an instance document keeps its own identifier, in order of priority.
const INSTANCE_ID_FIELDS: [&str; 7] = [
    "$id",
    "gtsId",
    "gtsIid",
    "gts_id",
    "gts_iid",
    "instanceId",
    "id",
];

/// A schema or an instance with its identifier.
#[derive(Debug, Clone)]
pub struct Definition {
    /// The identifier that it is registered under.
    pub id: IdBuf,
    /// The schema language.
    pub format: Format,
    /// The document.
    pub text: Arc<str>,
    /// The parsed text of a JSON Schema, a JSON Structure or an instance.
    pub json: Option<Arc<Value>>,
    /// The xRegistry name of the format, where one was declared: it may fix the version.
    pub format_name: Option<String>,
    /// The other schemas that its text names, and the type that each name stands for.
    pub imports: Vec<Import>,
    /// The documents that its text names and that have no identifier, at any depth.
    pub includes: Vec<Include>,
    /// Its place in a Confluent-style registry, if it has one.
    pub subject: Option<SubjectVersion>,
    /// The tags of its Confluent data contract, by a pattern of the fields' full names.
    pub contract_tags: BTreeMap<String, Vec<String>>,
    /// Set if this stands for one of the includes of the type `id`.
    pub(super) included_as: Option<Arc<str>>,
    /// What a remote registry says of its use.
    pub lifecycle: Lifecycle,
    pub(super) origin: Origin,
}

/// A schema that another refers to by a name that is no GTS identifier.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Import {
    /// A Protobuf import's path, an Avro type's full name, or the document of a JSON `$ref`.
    pub name: String,
    /// The registered type that has the schema.
    pub id: IdBuf,
}

/// One version of a subject, with the numbers that a framed record names its schema by.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SubjectVersion {
    /// The subject's name.
    pub subject: Arc<str>,
    /// Versions start at 1.
    pub version: u32,
    /// Versions of several subjects share it if they have the same schema.
    pub schema_id: u32,
    /// Older registries have none.
    pub guid: Option<[u8; 16]>,
}

/// What a fault can point at.
#[derive(Debug, Clone)]
pub(super) enum Origin {
    Unknown,
    File(Arc<Path>),
    Document(Arc<document::Node>),
}

impl Definition {
    /// Reads one entity of a file. `None` if it has no identifier of its own.
    pub fn from_document(node: &document::Node) -> Result<Option<Self>, Fault> {
        let json = node.to_json();
        let id = own_id(&json)
            .map_err(|(field, cause)| Fault::error(cause).at(node.span_at(&format!("/{field}"))))?;
        Ok(id.map(|id| Self::of_value(id, json, Origin::Document(Arc::new(node.clone())))))
    }

    /// Reads one entity that came from no file. `None` if it has no identifier of its own.
    pub fn from_json(json: Value) -> Result<Option<Self>, Fault> {
        let id = own_id(&json).map_err(|(_, cause)| Fault::error(cause))?;
        Ok(id.map(|id| Self::of_value(id, json, Origin::Unknown)))
    }

    /// Reads one entity of a file under `id`, whatever it calls itself.
    pub fn with_id(id: IdBuf, node: &document::Node) -> Self {
        Self::of_value(id, node.to_json(), Origin::Document(Arc::new(node.clone())))
    }

    /// Takes `text` under `id`, whatever it calls itself.
    pub fn from_text(id: IdBuf, format: Format, text: &str) -> Result<Self, Fault> {
        let json = format
            .is_json()
            .then(|| scan(text.as_bytes()).map(|scanned| Arc::new(scanned.root().to_value())))
            .transpose()
            .map_err(|error| Fault::error(format!("{} is not JSON: {error}", id.as_str())))?;
        Ok(Self {
            id,
            format,
            text: text.into(),
            json,
            format_name: None,
            imports: Vec::new(),
            includes: Vec::new(),
            subject: None,
            included_as: None,
            lifecycle: Lifecycle::default(),
            contract_tags: BTreeMap::new(),
            origin: Origin::Unknown,
        })
    }

    fn of_value(id: IdBuf, json: Value, origin: Origin) -> Self {
        let format = if id.as_id().is_type() {
            Format::of_document(&json)
        } else {
            Format::JsonSchema
        };
        Self {
            id,
            format,
            text: json.to_string().into(),
            json: Some(Arc::new(json)),
            format_name: None,
            imports: Vec::new(),
            includes: Vec::new(),
            subject: None,
            included_as: None,
            lifecycle: Lifecycle::default(),
            contract_tags: BTreeMap::new(),
            origin,
        }
    }

    /// Names the file that the text came from.
    pub fn in_file(mut self, path: &Path) -> Self {
        self.origin = Origin::File(path.into());
        self
    }

    /// Whether it was read from a file, and not from a store or a remote registry.
    pub fn is_from_file(&self) -> bool {
        !matches!(self.origin, Origin::Unknown)
    }

    /// Records the xRegistry name of the format, such as `XSD/1.0`.
    pub fn named(mut self, format_name: impl Into<String>) -> Self {
        self.format_name = Some(format_name.into());
        self
    }

    /// One of its includes, as a document of its own.
    pub(super) fn included(&self, include: &Include) -> Result<Self, Fault> {
        let mut document = Self {
            lifecycle: Lifecycle::default(),
            contract_tags: BTreeMap::new(),
            id: self.id.clone(),
            format: self.format,
            text: Arc::clone(&include.text),
            json: include.json.clone(),
            format_name: None,
            imports: Vec::new(),
            includes: Vec::new(),
            subject: None,
            included_as: Some(include.name.as_str().into()),
            origin: include.origin.clone(),
        };
        if self.format.is_json() && document.json.is_none() {
            let scanned = scan(include.text.as_bytes())
                .map_err(|error| document.fault("", format!("it is not JSON: {error}")))?;
            document.json = Some(Arc::new(scanned.root().to_value()));
        }
        Ok(document)
    }

    /// Whether both have the same text, imports and includes, as [`Self::same_text`] sees it.
    pub fn same_content(&self, other: &Self) -> bool {
        let is_included = |include: &Include| {
            let twin = other.includes.iter().find(|it| it.name == include.name);
            let documents = twin
                .and_then(|twin| Some((self.included(include).ok()?, other.included(twin).ok()?)));
            documents.is_some_and(|(one, another)| one.same_text(&another))
        };
        self.same_text(other)
            && self.imports.len() == other.imports.len()
            && self.imports.iter().all(|it| other.imports.contains(it))
            && self.includes.len() == other.includes.len()
            && self.includes.iter().all(is_included)
    }

    /// Whether both have the same document, ignoring line ends, JSON layout and key order.
    pub fn same_text(&self, other: &Self) -> bool {
        let json = |definition: &Self| match definition.format {
            Format::Avro => serde_json::from_str(&definition.text).ok().map(Arc::new),
            _ => definition.json.clone(),
        };
        self.format == other.format
            && match (json(self), json(other)) {
                (Some(one), Some(another)) => jsonschema::json::cmp::equal(&one, &another),
                _ => self.text.lines().eq(other.text.lines()),
            }
    }

    /// Its `imports`, and the Protobuf imports of a file that is named `<type>.proto`.
    pub(super) fn all_imports(&self) -> Vec<Import> {
        let mut all = self.imports.clone();
        let texts = std::iter::once(&self.text).chain(self.includes.iter().map(|it| &it.text));
        let texts =
            texts.filter(|text| self.format == Format::Protobuf && text.contains("~.proto"));
        for (name, _) in texts.flat_map(|text| protobuf::imports(text)) {
            let is_declared = self.imports.iter().any(|it| it.name == name)
                || self.includes.iter().any(|it| it.name == name);
            let id = protobuf::type_in_path(name).filter(|_| !is_declared);
            let name = name.to_owned();
            all.extend(id.map(|id| Import { name, id }));
        }
        all
    }

    /// The types that it refers to, each with the JSON Pointer of its `$ref`. An import, and a
    /// `$ref` in an include, has the empty pointer.
    pub fn references(&self) -> Vec<(String, IdBuf)> {
        let includes = self.includes.iter().filter(|_| self.format.is_json());
        let included = includes
            .filter_map(|include| self.included(include).ok())
            .flat_map(|document| document.gts_references())
            .map(|(_, id)| id);
        let imported = self.all_imports().into_iter().map(|import| import.id);
        let mut found = self.gts_references();
        let others: BTreeSet<IdBuf> = imported.chain(included).collect();
        found.extend(others.into_iter().map(|id| (String::new(), id)));
        found
    }

    fn gts_references(&self) -> Vec<(String, IdBuf)> {
        match &self.json {
            Some(json) if self.format == Format::JsonSchema && self.id.as_id().is_type() => {
                json::references(json)
            }
            _ => Vec::new(),
        }
    }

    /// An error about the value at a JSON Pointer, with its file and line where they are known.
    pub fn fault(&self, pointer: &str, message: impl AsRef<str>) -> Fault {
        self.locate(
            Fault::error(self.describe(pointer, message.as_ref())),
            pointer,
        )
    }

    /// The same as [`Self::fault`], as a warning.
    pub fn warning(&self, pointer: &str, message: impl AsRef<str>) -> Fault {
        self.locate(
            Fault::warning(self.describe(pointer, message.as_ref())),
            pointer,
        )
    }

    /// A fault at a line and column of the text.
    pub(super) fn fault_at_line(
        &self,
        line: u32,
        column: u32,
        message: &str,
        is_error: bool,
    ) -> Fault {
        let new = |message: String| {
            if is_error {
                Fault::error(message)
            } else {
                Fault::warning(message)
            }
        };
        match &self.origin {
            Origin::File(file) => new(self.describe("", message)).at(&Span {
                file: Arc::clone(file),
                line,
                column,
            }),
            _ => new(format!("{}, line {line}: {message}", self.id.as_str())),
        }
    }

    fn describe(&self, pointer: &str, message: &str) -> String {
        let document = match &self.included_as {
            Some(name) => format!("{}, in `{}`", self.id, clip(name, 256)),
            None => self.id.to_string(),
        };
        if pointer.is_empty() {
            format!("{document}: {message}")
        } else {
            format!("{document} at {}: {message}", clip(pointer, 256))
        }
    }

    fn locate(&self, fault: Fault, pointer: &str) -> Fault {
        match &self.origin {
            Origin::Unknown => fault,
            Origin::File(file) => fault.in_file(file),
            Origin::Document(node) => fault.at(node.span_at(pointer)),
        }
    }
}

/// The GTS identifier in `text`, with or without `gts://`. `None` if it does not claim to be one.
pub(super) fn gts_spelling(text: &str) -> Option<&str> {
    text.strip_prefix("gts://")
        .or_else(|| text.trim_start().starts_with("gts.").then_some(text))
}

/// The identifier that a document gives itself, or the field that holds a bad one and why.
fn own_id(json: &Value) -> Result<Option<IdBuf>, (&'static str, String)> {
    for field in INSTANCE_ID_FIELDS {
        let Some(text) = json
            .get(field)
            .and_then(Value::as_str)
            .and_then(gts_spelling)
        else {
            continue;
        };
        let text = if field == "$id" {
            text.trim_end_matches('#')
        } else {
            text
        };
        let id = IdBuf::parse(text).map_err(|error| {
            (
                field,
                format!(
                    "`{field}` is not a valid GTS identifier: {}: {error}",
                    clip(text, 256)
                ),
            )
        })?;
        match (field, id.as_id().is_type()) {
            ("$id", false) if is_schema(json) => {
                return Err((
                    field,
                    format!("the `$id` of a schema ends with `~`: write {text}~"),
                ));
            }
            ("$id", true) | (_, false) => return Ok(Some(id)),
            // A type in any other field is the document's type, not its identifier.
            _ => {}
        }
    }
    Ok(None)
}

fn is_schema(json: &Value) -> bool {
    let dialect = json
        .get("$schema")
        .and_then(Value::as_str)
        .unwrap_or_default();
    dialect.contains("json-schema.org") || Format::of_document(json) != Format::JsonSchema
}
