//! The schema languages and their names: [`Format`].

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::protobuf;

/// The language that a schema is written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// JSON Schema, draft-04 to 2020-12.
    JsonSchema,
    /// JSON Structure Core.
    JsonStructure,
    /// Apache Avro.
    Avro,
    /// Protocol Buffers 2 or 3.
    Protobuf,
    /// XML Schema 1.0 or 1.1.
    Xsd,
}

impl Format {
    /// Reads an xRegistry `format`, such as `Avro/1.11` or `xmlschema/1.1`, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let language = name.split('/').next().unwrap_or_default();
        match language
            .replace(['-', '_', ' '], "")
            .to_ascii_lowercase()
            .as_str()
        {
            "jsonschema" => Some(Self::JsonSchema),
            "jsonstructure" => Some(Self::JsonStructure),
            "avro" => Some(Self::Avro),
            "protobuf" => Some(Self::Protobuf),
            "xsd" | "xmlschema" => Some(Self::Xsd),
            _ => None,
        }
    }

    /// The format of a file that is named `<id>.<extension>`.
    pub fn from_extension(extension: &str) -> Option<Self> {
        match extension.to_ascii_lowercase().as_str() {
            "avsc" => Some(Self::Avro),
            "proto" => Some(Self::Protobuf),
            "xsd" => Some(Self::Xsd),
            _ => None,
        }
    }

    /// Tells JSON Structure from JSON Schema, by the document's `$schema`.
    pub fn of_document(document: &Value) -> Self {
        let meta = document
            .get("$schema")
            .and_then(Value::as_str)
            .unwrap_or_default();
        match meta.split_once("://") {
            Some((_, rest)) if rest.starts_with("json-structure.org/") => Self::JsonStructure,
            _ => Self::JsonSchema,
        }
    }

    /// Whether events of this format are JSON.
    pub fn is_json(self) -> bool {
        matches!(self, Self::JsonSchema | Self::JsonStructure)
    }

    /// The media type of a schema document, not of an event.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::JsonSchema | Self::JsonStructure | Self::Avro => "application/json",
            Self::Protobuf => "text/plain",
            Self::Xsd => "application/xml",
        }
    }

    /// The xRegistry `format` of the schema `text`.
    pub fn name(self, text: &str) -> String {
        match self {
            Self::JsonSchema => format!("JsonSchema/{}", json_schema_draft(text)),
            Self::JsonStructure => "JsonStructure/v0".to_owned(),
            Self::Avro => "Avro/1.12".to_owned(),
            Self::Protobuf => format!("Protobuf/{}", protobuf::syntax(text)),
            Self::Xsd => "XSD/1.1".to_owned(),
        }
    }
}

fn json_schema_draft(text: &str) -> &'static str {
    #[derive(Deserialize)]
    struct Head {
        #[serde(rename = "$schema")]
        meta: String,
    }
    let meta = serde_json::from_str::<Head>(text)
        .map(|head| head.meta)
        .unwrap_or_default();
    ["draft-04", "draft-06", "draft-07", "draft/2019-09"]
        .into_iter()
        .find(|draft| meta.contains(draft))
        .unwrap_or("draft/2020-12")
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::JsonSchema => "JSON Schema",
            Self::JsonStructure => "JSON Structure",
            Self::Avro => "Avro",
            Self::Protobuf => "Protobuf",
            Self::Xsd => "XSD",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_in_any_case_and_spelling() {
        for (name, format) in [
            ("JSONSchema/Draft-07", Some(Format::JsonSchema)),
            ("JsonSchema/draft/2020-12", Some(Format::JsonSchema)),
            ("JSONStructure/draft-02", Some(Format::JsonStructure)),
            ("AVRO/1.8.2", Some(Format::Avro)),
            ("protobuf/2", Some(Format::Protobuf)),
            ("XSD/1.0", Some(Format::Xsd)),
            ("XMLSchema/1.1", Some(Format::Xsd)),
            ("Thrift/0.19", None),
            ("", None),
        ] {
            assert_eq!(Format::from_name(name), format, "{name}");
        }
    }

    #[test]
    fn a_name_carries_the_version_that_the_text_declares() {
        let draft_7 = r#"{"$schema": "http://json-schema.org/draft-07/schema#"}"#;
        for (format, text, name) in [
            (Format::JsonSchema, draft_7, "JsonSchema/draft-07"),
            (Format::JsonSchema, "{}", "JsonSchema/draft/2020-12"),
            (
                Format::Protobuf,
                "// proto2\nsyntax = 'proto3';",
                "Protobuf/3",
            ),
            (
                Format::Protobuf,
                "// syntax = 'proto3';\nmessage A {}",
                "Protobuf/2",
            ),
        ] {
            assert_eq!(format.name(text), name);
        }
    }
}
