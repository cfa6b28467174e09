//! A schema that has been read, and has no id yet: [`Draft`].

use gts_gateway_document::Fault;
use gts_gateway_schema::confluent::{Forms, resolved};
use gts_gateway_schema::{Catalog, Definition, Format, SubjectVersion};
use md5::Md5;
use sha2::{Digest, Sha256};

use super::{Numbered, Schema, SchemaType, Subjects, contract};
use crate::limits::MAX_DOCUMENT_BYTES;

/// A schema in the spelling that the registry keeps.
#[derive(Debug, Clone)]
pub struct Draft {
    /// The schema. Its `metadata` and `rule_set` may still be changed.
    pub schema: Schema,
    canonical: String,
    normalized: String,
    /// Whether it matches schemas that differ only in an order that means nothing.
    is_normalized: bool,
}

impl Subjects<'_> {
    /// The type that `schema` would be as the next version of `subject`, not yet compiled.
    pub fn next_definition(self, subject: &str, schema: &Schema) -> Result<Definition, Fault> {
        let place = SubjectVersion {
            subject: subject.into(),
            version: self.next_number(subject),
            schema_id: 0,
            guid: None,
        };
        schema.as_written(place, self.map())
    }

    /// Reads `schema` for `subject`. What it refers to must be registered.
    pub fn draft(self, subject: &str, schema: Schema, normalize: bool) -> Result<Draft, Fault> {
        if schema.schema.len() > MAX_DOCUMENT_BYTES {
            return Err(Fault::error("the schema is larger than 4 MiB"));
        }
        let definition = self.next_definition(subject, &schema)?;
        Draft::new(schema, &definition, self.state.catalog(), normalize)
    }
}

impl Draft {
    pub(super) fn new(
        mut schema: Schema,
        definition: &Definition,
        catalog: &Catalog,
        normalize: bool,
    ) -> Result<Self, Fault> {
        let mut given = definition.clone();
        given.text = schema.schema;
        let forms = Forms::of(&given, catalog).map_err(Fault::error)?;
        let (canonical, normalized) = (digest(&forms.canonical), digest(&forms.normalized));
        schema.schema = if normalize {
            forms.normalized
        } else {
            forms.text
        }
        .into();
        if normalize {
            schema.references.sort();
            schema.references.dedup();
        }
        Ok(Self {
            schema,
            canonical: if normalize {
                normalized.clone()
            } else {
                canonical
            },
            normalized,
            is_normalized: normalize,
        })
    }

    /// Whether `other` has this text and these references, whatever its contract.
    pub fn has_content_of(&self, other: &Numbered) -> bool {
        let sorted = |schema: &Schema| {
            let mut references = schema.references.clone();
            references.sort();
            references
        };
        let has_text = match self.is_normalized {
            true => self.normalized == other.normalized,
            false => self.canonical == other.canonical,
        };
        has_text
            && self.schema.schema_type == other.schema.schema_type
            && sorted(&self.schema) == sorted(&other.schema)
    }

    /// Whether this is the Avro schema `other` with its references written out. Generated classes
    /// carry their schema in that form.
    pub fn is_resolved_form_of(&self, other: &Definition, catalog: &Catalog) -> bool {
        self.schema.schema_type == SchemaType::Avro
            && other.format == Format::Avro
            && self.schema.references.is_empty()
            && !other.imports.is_empty()
            && resolved(other, catalog).is_ok_and(|text| digest(&text) == self.canonical)
    }

    /// Whether one id can stand for both.
    pub fn is(&self, other: &Numbered) -> bool {
        self.has_content_of(other)
            && self.schema.metadata == other.schema.metadata
            && self.schema.rule_set == other.schema.rule_set
    }

    pub(super) fn numbered(&self, guid: Option<[u8; 16]>) -> Numbered {
        Numbered {
            schema: self.schema.clone(),
            guid: guid.unwrap_or_else(|| guid_of(&self.schema)),
            canonical: self.canonical.clone(),
            normalized: self.normalized.clone(),
        }
    }
}

impl Numbered {
    /// Whether `definition` has this schema's text, in any layout.
    pub(super) fn is_text_of(&self, definition: &Definition, catalog: &Catalog) -> bool {
        let is_same = |forms: Forms| digest(&forms.normalized) == self.normalized;
        definition.format == self.schema.schema_type.format()
            && (definition.text == self.schema.schema
                || Forms::of(definition, catalog).is_ok_and(is_same))
    }
}

fn digest(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

/// Confluent's hash, so that a schema has the same GUID in both registries.
fn guid_of(schema: &Schema) -> [u8; 16] {
    let mut hash = Md5::new().chain_update(&*schema.schema);
    for reference in &schema.references {
        hash.update(&reference.name);
        hash.update(&reference.subject);
        hash.update(reference.version.to_be_bytes());
    }
    for part in [&schema.metadata, &schema.rule_set].into_iter().flatten() {
        hash.update([1]);
        contract::hash(part, &mut |bytes| hash.update(bytes));
    }
    hash.finalize().into()
}
