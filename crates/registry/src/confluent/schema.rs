//! A [`Schema`] as Confluent's API carries it.

use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_schema::confluent::source_text;
use gts_gateway_schema::{Catalog, Definition, Format, Import, SubjectVersion};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::SubjectMap;

/// What Confluent takes a JSON Schema without `$schema` for.
const DEFAULT_DRAFT: &str = "http://json-schema.org/draft-07/schema#";

/// A schema with all that its id stands for.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Schema {
    /// The schema language.
    #[serde(default, deserialize_with = "null_as_default")]
    pub schema_type: SchemaType,
    /// The document. Protobuf may be a base64 `FileDescriptorProto`.
    pub schema: Arc<str>,
    /// The versions that the document names.
    #[serde(
        default,
        deserialize_with = "null_as_default",
        skip_serializing_if = "Vec::is_empty"
    )]
    pub references: Vec<Reference>,
    /// The tags and properties of a data contract.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Value>,
    /// The rules of a data contract. Clients run them, and the gateway only keeps them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule_set: Option<Value>,
}

/// The schema languages of Confluent's API.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum SchemaType {
    /// Apache Avro.
    #[default]
    Avro,
    /// JSON Schema.
    Json,
    /// Protocol Buffers.
    Protobuf,
}

/// A name in a schema's text, and the version that it stands for.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reference {
    /// A Protobuf import's path, an Avro type's full name, or the document of a JSON `$ref`.
    pub name: String,
    /// The subject that has the schema.
    pub subject: String,
    /// Its version.
    pub version: u32,
}

pub(super) fn null_as_default<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: serde::Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

impl SchemaType {
    /// The same language, as the catalog names it.
    pub fn format(self) -> Format {
        match self {
            Self::Avro => Format::Avro,
            Self::Json => Format::JsonSchema,
            Self::Protobuf => Format::Protobuf,
        }
    }

    /// `None` for a language that Confluent's API does not have.
    pub fn of(format: Format) -> Option<Self> {
        [Self::Avro, Self::Json, Self::Protobuf]
            .into_iter()
            .find(|schema_type| schema_type.format() == format)
    }
}

impl Schema {
    /// The type that this schema is as the version `place`. Its references become imports.
    pub fn definition(&self, place: SubjectVersion, map: &SubjectMap) -> Result<Definition, Fault> {
        let mut definition = self.as_written(place, map)?;
        if self.schema_type == SchemaType::Protobuf {
            let text = source_text(&definition, &Catalog::default());
            definition.text = text.map_err(|why| definition.fault("", why))?.into();
        }
        Ok(definition)
    }

    /// [`Self::definition`], with a base64 descriptor left as it is.
    pub(super) fn as_written(
        &self,
        place: SubjectVersion,
        map: &SubjectMap,
    ) -> Result<Definition, Fault> {
        let id = map
            .type_id(&place.subject, place.version)
            .map_err(Fault::error)?;
        let mut definition = Definition::from_text(id, self.schema_type.format(), &self.schema)?;
        if let Some(Value::Object(root)) = definition.json.as_mut().map(Arc::make_mut)
            && !root.contains_key("$schema")
        {
            // In the text too, for those who get the type from the other APIs.
            root.shift_insert(0, "$schema".to_owned(), DEFAULT_DRAFT.into());
            definition.text = serde_json::json!(root).to_string().into();
        }
        for reference in &self.references {
            definition.imports.push(Import {
                name: reference.name.clone(),
                id: map
                    .type_id(&reference.subject, reference.version)
                    .map_err(Fault::error)?,
            });
        }
        let tags = self
            .metadata
            .as_ref()
            .and_then(|it| it.get("tags")?.as_object());
        for (fields, tags) in tags.into_iter().flatten() {
            let tags = tags
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str);
            definition
                .contract_tags
                .insert(fields.clone(), tags.map(str::to_owned).collect());
        }
        definition.subject = Some(place);
        Ok(definition)
    }
}
