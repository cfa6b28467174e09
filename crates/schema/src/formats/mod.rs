//! Schemas in a language other than JSON Schema, behind one interface: [`CompiledSchema`].
//!
//! JSON Structure describes JSON, so it validates a scanned event and leaves compatibility and
//! casts to the JSON Schema code, through its projection. Avro, Protobuf and XSD take bytes.

mod format;
mod source;
#[cfg(test)]
pub(super) mod testing;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use gts_gateway_event::json::Node;
use serde_json::Value;

use crate::avro::{self, Avro};
use crate::imports::Imported;
use crate::language::{Difference, Place, SchemaError};
use crate::protobuf::{self, Protobuf};
use crate::structure::{self, Structure};
use crate::{BodyError, Selection, Violation};

pub use self::format::Format;
pub use self::source::Source;
#[cfg(feature = "xsd")]
use gts_gateway_xsd::{self as xsd, Xsd};

const MAX_SCHEMA_BYTES: usize = 4 << 20;
#[cfg(not(feature = "xsd"))]
const WITHOUT_XSD: &str = "this build has no XSD support: build it with the feature `xsd`";

/// A compiled schema. Cheap to clone.
#[derive(Debug, Clone)]
pub enum CompiledSchema {
    /// A JSON Structure document.
    Structure(Arc<Structure>),
    /// An Avro schema.
    Avro(Arc<Avro>),
    /// A Protobuf message.
    Protobuf(Protobuf),
    /// An XML Schema.
    #[cfg(feature = "xsd")]
    Xsd(Xsd),
}

impl CompiledSchema {
    /// Compiles a schema, or gives `None` and at least one error in `flaws`. Reads no file and
    /// opens no connection, whatever the schema imports.
    pub fn compile(source: Source<'_>, errors: &mut Vec<SchemaError>) -> Option<Self> {
        Self::compile_with(source, &[], errors)
    }

    /// [`Self::compile`], with the documents that the schema imports.
    pub(crate) fn compile_with(
        source: Source<'_>,
        imported: &[Imported],
        errors: &mut Vec<SchemaError>,
    ) -> Option<Self> {
        // A panic in a third-party parser counts as an error in the schema.
        let compiled = catch_unwind(AssertUnwindSafe(|| {
            Self::dispatch(source, imported, errors)
        }));
        let failed = || {
            SchemaError::error(
                Place::Whole,
                format!("the {} compiler failed on this schema", source.format),
            )
        };
        compiled
            .unwrap_or_else(|_| Err(failed()))
            .unwrap_or_else(|error| {
                errors.push(source.locate(error));
                None
            })
    }

    fn dispatch(
        source: Source<'_>,
        imported: &[Imported],
        errors: &mut Vec<SchemaError>,
    ) -> Result<Option<Self>, SchemaError> {
        if source.text.len() > MAX_SCHEMA_BYTES {
            return Err(SchemaError::error(
                Place::Whole,
                "the schema is larger than 4 MiB",
            ));
        }
        Ok(match source.format {
            Format::JsonStructure => Structure::compile(&*source.document()?, errors)
                .map(Arc::new)
                .map(Self::Structure),
            Format::Avro => {
                let whole = avro::inline(&*source.document()?, imported)?;
                Some(Self::Avro(Arc::new(Avro::compile(&whole)?)))
            }
            Format::Protobuf => Some(Self::Protobuf(Protobuf::compile(
                source.text,
                source.version(),
                imported,
            )?)),
            #[cfg(feature = "xsd")]
            Format::Xsd => Some(Self::Xsd(Xsd::compile(source.text, source.version())?)),
            #[cfg(not(feature = "xsd"))]
            Format::Xsd => return Err(SchemaError::error(Place::Whole, WITHOUT_XSD)),
            Format::JsonSchema => {
                return Err(SchemaError::error(
                    Place::Whole,
                    "JSON Schema is compiled by the catalog",
                ));
            }
        })
    }

    /// The schema language.
    pub fn format(&self) -> Format {
        match self {
            Self::Structure(_) => Format::JsonStructure,
            Self::Avro(_) => Format::Avro,
            Self::Protobuf(_) => Format::Protobuf,
            #[cfg(feature = "xsd")]
            Self::Xsd(_) => Format::Xsd,
        }
    }

    /// Whether it only declares what others import, as a `.proto` file without a message does.
    pub(crate) fn is_only_for_import(&self) -> bool {
        matches!(self, Self::Protobuf(protobuf) if !protobuf.has_message())
    }

    /// For JSON Structure: a self-contained JSON Schema of the same shape, to compare versions and
    /// plan casts on. It accepts more than [`Self::validate`] does.
    pub(crate) fn projection(&self) -> Option<&Arc<Value>> {
        match self {
            Self::Structure(structure) => Some(structure.projection()),
            _ => None,
        }
    }

    /// Validates a JSON event.
    pub fn validate(&self, event: Node<'_>) -> Result<(), Vec<Violation>> {
        match self {
            Self::Structure(structure) => structure.validate(event),
            _ => Err(vec![Violation {
                path: String::new(),
                message: format!("the body must be {}, not JSON", self.format()),
            }]),
        }
    }

    /// Validates a body that is not JSON, and gives its fields as JSON text where it has any.
    pub fn decode(&self, body: &[u8]) -> Result<Option<String>, BodyError> {
        self.decode_within(body, body.len())
    }

    /// [`Self::decode`], with the limits on attributes that an event of `sent_bytes` has.
    pub(crate) fn decode_within(
        &self,
        body: &[u8],
        sent_bytes: usize,
    ) -> Result<Option<String>, BodyError> {
        match self {
            Self::Structure(_) => Err(BodyError::Malformed("the body must be JSON".to_owned())),
            Self::Avro(avro) => Ok(avro.decode(body, sent_bytes)?),
            Self::Protobuf(protobuf) => Ok(protobuf.decode(body, sent_bytes)?),
            #[cfg(feature = "xsd")]
            Self::Xsd(xsd) => xsd.validate(body).map(|()| None),
        }
    }

    /// [`Self::decode`], for only the fields that `selection` reaches.
    pub(crate) fn decode_selected(
        &self,
        body: &[u8],
        selection: &Selection,
    ) -> Result<Option<String>, BodyError> {
        match self {
            Self::Avro(avro) => Ok(avro.decode_selected(body, selection)?),
            Self::Protobuf(protobuf) => Ok(protobuf.decode_selected(body, selection)?),
            _ => self.decode(body),
        }
    }

    /// Whether this type may derive from `base`: its consumers must be able to read our events.
    pub(crate) fn verify_base(&self, base: &Self) -> Result<(), String> {
        if self.format() != base.format() {
            return Err(format!(
                "a type in {} cannot derive from one in {}",
                self.format(),
                base.format()
            ));
        }
        let problem = match (self, base) {
            (Self::Avro(derived), Self::Avro(base)) => avro::base_incompatibility(derived, base)?,
            (Self::Protobuf(derived), Self::Protobuf(base)) => {
                protobuf::compare_with_base(base, derived)?
                    .into_iter()
                    .find(|difference| !difference.forward)
                    .map(|difference| format!("{}: {}", difference.path, difference.message))
            }
            _ => None,
        };
        problem.map_or(Ok(()), |why| Err(format!("its base cannot read it: {why}")))
    }

    /// Validates a body that is valid for this type against `base`, an earlier type of its chain.
    pub(crate) fn validate_against_base(&self, base: &Self, body: &[u8]) -> Result<(), BodyError> {
        match (self, base) {
            // Avro bytes can be read only with the writer's schema. `verify_base` has shown that
            // the base resolves everything that this schema can write.
            (Self::Avro(_), Self::Avro(_)) => Ok(()),
            _ => base.decode_selected(body, &Selection::default()).map(drop),
        }
    }

    /// What changed from this version to `new`, or why that cannot be decided.
    pub fn compare(&self, new: &Self) -> Result<Vec<Difference>, String> {
        match (self, new) {
            (Self::Avro(old), Self::Avro(new)) => avro::compare(old, new),
            (Self::Protobuf(old), Self::Protobuf(new)) => protobuf::compare(old, new),
            _ => Err(self.unsupported("compatibility", new)),
        }
    }

    /// Plans the cast of this version's bodies to `target`.
    pub fn cast_plan(&self, target: &Self) -> Result<BinaryCast, String> {
        match (self, target) {
            (Self::Avro(from), Self::Avro(to)) => avro::Cast::plan(from, to).map(BinaryCast::Avro),
            (Self::Protobuf(from), Self::Protobuf(to)) => {
                protobuf::Cast::plan(from, to).map(BinaryCast::Protobuf)
            }
            _ => Err(self.unsupported("a cast", target)),
        }
    }

    fn unsupported(&self, what: &str, other: &Self) -> String {
        match (self.format(), other.format()) {
            (ours, theirs) if ours == theirs => format!("{what} is not decided for {ours} schemas"),
            (ours, theirs) => format!("{what} is not decided between {ours} and {theirs}"),
        }
    }
}

/// A planned cast between two versions of a binary format.
#[derive(Debug)]
pub enum BinaryCast {
    /// A cast by Avro schema resolution.
    Avro(avro::Cast),
    /// A cast by Protobuf field number.
    Protobuf(protobuf::Cast),
}

impl BinaryCast {
    /// The body in the target's version, validated, and whether it gained a default.
    pub fn apply(&self, body: &[u8]) -> Result<(Vec<u8>, bool), String> {
        match self {
            Self::Avro(cast) => cast.apply(body),
            Self::Protobuf(cast) => cast.apply(body),
        }
        .map_err(|error| error.describe())
    }

    /// Why the cast can fail for some events.
    pub fn risks(&self) -> &[String] {
        match self {
            Self::Avro(cast) => cast.risks(),
            Self::Protobuf(cast) => cast.risks(),
        }
    }
}

/// Follows a deep link: a schema that stands alone and whose root is `part`, a record, message,
/// element or definition of `source`.
pub fn excerpt(source: Source<'_>, part: &str) -> Result<String, String> {
    let mut errors = Vec::new();
    let text = match CompiledSchema::compile(source, &mut errors) {
        Some(CompiledSchema::Structure(_)) => {
            structure::excerpt(&*source.document().map_err(|error| error.message)?, part)
        }
        Some(CompiledSchema::Avro(avro)) => avro.excerpt(part),
        Some(CompiledSchema::Protobuf(protobuf)) => protobuf.excerpt(source.text, part),
        #[cfg(feature = "xsd")]
        Some(CompiledSchema::Xsd(_)) => xsd::excerpt(source.text, part),
        None => Err(first_error(&errors)),
    }?;
    let excerpt = Source {
        text: &text,
        json: None,
        ..source
    };
    match CompiledSchema::compile(excerpt, &mut errors) {
        Some(_) => Ok(text),
        None => Err(first_error(&errors)),
    }
}

fn first_error(errors: &[SchemaError]) -> String {
    let error = errors.iter().find(|error| error.is_error);
    error.map(|error| error.message.clone()).unwrap_or_default()
}
