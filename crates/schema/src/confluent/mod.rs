//! What Confluent's registry does with a schema: the [`Forms`] by which it tells schemas apart, and
//! its own rules of compatibility, in [`incompatibilities`].

mod avro_form;
mod json;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use gts_gateway_event::json::scan;
use serde_json::Value;

use crate::avro::{Avro, Tolerance};
use crate::formats::CompiledSchema;
use crate::imports::{self, Imported};
use crate::language::Place;
use crate::{Catalog, Definition, Format, Type, avro, protobuf};

/// The most incompatibilities that one comparison reports.
pub(crate) const MAX_REPORTED: usize = 100;
pub(crate) const TOO_INTRICATE: &str = "the two schemas are too intricate to compare";

/// The spellings of one schema.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Forms {
    /// What the registry keeps and serves.
    pub text: String,
    /// It is equal for schemas that differ only in layout.
    pub canonical: String,
    /// It is also equal for schemas that differ only in an order that means nothing.
    pub normalized: String,
}

/// One reason why a reader's schema cannot read what a writer's allows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Incompatibility {
    /// Confluent's name for it, such as `TYPE_MISMATCH`.
    pub kind: String,
    /// Where it is.
    pub path: String,
}

/// How strictly JSON Schemas are compared.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Policy {
    /// The reader must accept all that the writer allows.
    #[default]
    Strict,
    /// Writers are taken to send only the properties that they declare.
    Lenient,
}

impl fmt::Display for Incompatibility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.kind, self.path)
    }
}

impl Forms {
    /// The forms of `definition`, whose imports are in `catalog`. A Protobuf schema may be a base64
    /// `FileDescriptorProto`.
    pub fn of(definition: &Definition, catalog: &Catalog) -> Result<Self, String> {
        if definition.format == Format::Protobuf {
            let text = source_text(definition, catalog)?;
            let mut source = definition.clone();
            source.text = text.as_str().into();
            return protobuf::print::forms(text, &imported(&source, catalog)?);
        }
        let document = document(definition)?;
        let (canonical, normalized) = match definition.format {
            Format::Avro => (
                avro_form::rewrite(&document, false),
                avro_form::rewrite(&document, true),
            ),
            _ => (document.clone(), sorted(document)),
        };
        Ok(Self {
            text: canonical.to_string(),
            canonical: canonical.to_string(),
            normalized: normalized.to_string(),
        })
    }
}

/// The text of `definition`. If that is a base64 `FileDescriptorProto`, it is written as `.proto`.
pub fn source_text(definition: &Definition, catalog: &Catalog) -> Result<String, String> {
    let descriptor = protobuf::print::decode_base64(&definition.text);
    match descriptor.filter(|_| definition.format == Format::Protobuf) {
        // The imports only name custom options, so a caller need not have them yet.
        Some(bytes) => {
            protobuf::print::source(&bytes, &imported(definition, catalog).unwrap_or_default())
        }
        None => Ok(definition.text.to_string()),
    }
}

/// A Protobuf schema as a base64 `FileDescriptorProto`.
pub fn serialized(definition: &Definition, catalog: &Catalog) -> Result<String, String> {
    protobuf::print::serialized(&definition.text, &imported(definition, catalog)?)
}

/// Whether the text of `definition` is a base64 `FileDescriptorProto`.
pub fn is_descriptor(definition: &Definition) -> bool {
    definition.format == Format::Protobuf
        && protobuf::print::decode_base64(&definition.text).is_some()
}

/// An Avro schema in its canonical form, with each imported type written out where it is first used.
pub fn resolved(definition: &Definition, catalog: &Catalog) -> Result<String, String> {
    let whole = whole_avro(definition, &imported(definition, catalog)?)?;
    Ok(avro_form::rewrite(&whole, false).to_string())
}

/// Refuses what Confluent takes only in a schema that it already has: an Avro default of the wrong
/// type, or a `-` in a name.
pub fn verify_new(definition: &Definition, catalog: &Catalog) -> Result<(), String> {
    if definition.format != Format::Avro {
        return Ok(());
    }
    let whole = whole_avro(definition, &imported(definition, catalog)?)?;
    let compiled = Avro::compile_with(&whole, Tolerance::Letters);
    compiled.map(drop).map_err(|error| match error.place {
        Place::Pointer(pointer) if !pointer.is_empty() => {
            format!("at {pointer}: {}", error.message)
        }
        _ => error.message,
    })
}

/// Compiles a subject's Avro schema that the specification forbids. Records carry it all the same.
pub(crate) fn legacy_avro(
    definition: &Definition,
    imported: &[Imported],
) -> Option<CompiledSchema> {
    if definition.format != Format::Avro || definition.subject.is_none() {
        return None;
    }
    let whole = whole_avro(definition, imported).ok()?;
    let compiled = Avro::compile_with(&whole, Tolerance::Legacy).ok()?;
    Some(CompiledSchema::Avro(Arc::new(compiled)))
}

fn whole_avro(definition: &Definition, imported: &[Imported]) -> Result<Value, String> {
    avro::inline(&document(definition)?, imported).map_err(|error| error.message)
}

/// Why `reader` cannot read all that `writer` allows, by Confluent's rules. Both are in `catalog`.
pub fn incompatibilities(
    reader: &Type,
    writer: &Type,
    catalog: &Catalog,
    policy: Policy,
) -> Result<Vec<Incompatibility>, String> {
    let file = |of: &Type| {
        let definition = of.definition();
        protobuf::print::link(&definition.text, &imported(definition, catalog)?)
    };
    let mut found = match reader.format() {
        format if format != writer.format() => vec![Incompatibility {
            kind: "SCHEMA_TYPE_CHANGED".to_owned(),
            path: "/".to_owned(),
        }],
        Format::JsonSchema => {
            json::incompatibilities(reader.definition(), writer.definition(), catalog, policy)?
        }
        Format::Protobuf => protobuf::confluent::incompatibilities(&file(reader)?, &file(writer)?),
        format => match (reader.own_schema()?, writer.own_schema()?) {
            (CompiledSchema::Avro(reader), CompiledSchema::Avro(writer)) => {
                avro::confluent::incompatibilities(reader, writer)?
            }
            _ => return Err(format!("Confluent's API has no {format}")),
        },
    };
    found.truncate(MAX_REPORTED);
    Ok(found)
}

fn document(definition: &Definition) -> Result<Value, String> {
    let scanned = scan(definition.text.as_bytes());
    let scanned = scanned.map_err(|error| format!("it is not JSON: {error}"))?;
    Ok(scanned.root().to_value())
}

fn imported(definition: &Definition, catalog: &Catalog) -> Result<Vec<Imported>, String> {
    imports::gather(catalog, definition, &mut BTreeSet::new()).map_err(|fault| fault.message)
}

fn sorted(mut value: Value) -> Value {
    value.sort_all_objects();
    value
}
