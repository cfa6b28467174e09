//! The names that a document uses and defines, read without compiling it: [`mentions`] and [`names`].

use crate::{Definition, Format, Include, avro, json, protobuf};

/// A name in a document that stands for another document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mention {
    /// What an import or an include must be called to serve it.
    pub name: String,
    /// The file that it may be, as a relative path.
    pub path: Option<String>,
    /// What the other document may call itself, as [`names`] gives it. The likeliest comes first.
    pub names: Vec<String>,
}

/// What `definition`, or else its `include`, names and does not define. GTS types that are named
/// by their identifiers, and Protobuf's well-known types, are left out.
pub fn mentions(definition: &Definition, include: Option<&Include>) -> Vec<Mention> {
    let text = include.map_or(&definition.text, |include| &include.text);
    match definition.format {
        Format::JsonSchema if definition.id.as_id().is_type() => {
            json::mentions(definition, include)
        }
        Format::Avro => avro::mentions(text),
        Format::Protobuf => protobuf::imports(text)
            .into_iter()
            .filter(|(path, _)| {
                !protobuf::is_well_known(path) && protobuf::type_in_path(path).is_none()
            })
            .map(|(path, _)| Mention {
                name: path.to_owned(),
                path: Some(path.to_owned()),
                names: Vec::new(),
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// What others can call `definition`: a JSON Schema's `$id` or Iglu URIs, or the full names of an Avro schema's
/// types, the outermost first.
pub fn names(definition: &Definition) -> Vec<String> {
    match (definition.format, &definition.json) {
        (Format::JsonSchema, Some(json)) => json::own_uris(json),
        (Format::Avro, _) => avro::names(&definition.text),
        _ => Vec::new(),
    }
}
