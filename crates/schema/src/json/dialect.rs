//! The drafts of JSON Schema, and where a document keeps its subschemas. The main type is [`Dialect`].

use jsonschema::ValidationError;
use serde_json::{Map, Value};

use crate::violation::child_pointer;

/// Longer pointers are refused, as each subschema keeps its own.
pub(super) const MAX_POINTER_BYTES: usize = 4096;
pub(super) const MAX_SUBSCHEMAS: usize = 100_000;

const HOLD_SCHEMAS: [&str; 17] = [
    "additionalItems",
    "additionalProperties",
    "allOf",
    "anyOf",
    "contains",
    "contentSchema",
    "else",
    "if",
    "items",
    "not",
    "oneOf",
    "prefixItems",
    "propertyNames",
    "then",
    "unevaluatedItems",
    "unevaluatedProperties",
    "x-gts-traits-schema",
];
const HOLD_NAMED_SCHEMAS: [&str; 6] = [
    "$defs",
    "definitions",
    "dependencies",
    "dependentSchemas",
    "patternProperties",
    "properties",
];

/// A draft of JSON Schema, oldest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Dialect {
    Draft4,
    Draft6,
    Draft7,
    Draft2019,
    Draft2020,
}

impl Dialect {
    /// The draft that a `$schema` names.
    pub(super) fn named(uri: &str) -> Option<Self> {
        let uri = uri
            .strip_prefix("https://")
            .or_else(|| uri.strip_prefix("http://"))?;
        // Iglu's meta-schema is draft-04 with a `self` member.
        if uri.starts_with("iglucentral.com/schemas/com.snowplowanalytics.self-desc/schema/") {
            return Some(Self::Draft4);
        }
        match uri.strip_prefix("json-schema.org/")?.trim_end_matches('#') {
            "draft-04/schema" => Some(Self::Draft4),
            "draft-06/schema" => Some(Self::Draft6),
            "draft-07/schema" | "draft/draft-07/schema" => Some(Self::Draft7),
            "draft/2019-09/schema" => Some(Self::Draft2019),
            "draft/2020-12/schema" | "schema" => Some(Self::Draft2020),
            _ => None,
        }
    }

    /// Whether a `$ref` makes its schema's other keywords meaningless.
    pub(super) fn ref_hides_siblings(self) -> bool {
        self <= Self::Draft7
    }

    pub(super) fn id_keyword(self) -> &'static str {
        if self == Self::Draft4 { "id" } else { "$id" }
    }

    /// Validates `schema` against this draft's meta-schema.
    pub(super) fn meta_schema_errors(self, schema: &Value) -> Vec<ValidationError<'static>> {
        let meta = match self {
            Self::Draft4 => jsonschema::draft4::meta::validator(),
            Self::Draft6 => jsonschema::draft6::meta::validator(),
            Self::Draft7 => jsonschema::draft7::meta::validator(),
            Self::Draft2019 => jsonschema::draft201909::meta::validator(),
            Self::Draft2020 => jsonschema::draft202012::meta::validator(),
        };
        if meta.is_valid(schema) {
            return Vec::new();
        }
        meta.iter_errors(schema)
            .take(32)
            .map(ValidationError::to_owned)
            .collect()
    }
}

/// Whether only keywords that hold subschemas lead to `pointer`.
pub(super) fn is_schema_place(pointer: &str) -> bool {
    let mut steps = pointer.split('/').skip(1).peekable();
    while let Some(keyword) = steps.next() {
        if HOLD_NAMED_SCHEMAS.contains(&keyword) && steps.next().is_some() {
            continue;
        }
        if !HOLD_SCHEMAS.contains(&keyword) {
            return false;
        }
        steps.next_if(|step| step.parse::<usize>().is_ok());
    }
    true
}

/// Whether the subschema at `pointer` describes what its whole document does, or that one's traits.
pub(super) fn is_top_level(pointer: &str) -> bool {
    const IN_PLACE: [&str; 8] = [
        "allOf",
        "anyOf",
        "oneOf",
        "not",
        "if",
        "then",
        "else",
        "x-gts-traits-schema",
    ];
    pointer
        .split('/')
        .skip(1)
        .all(|step| IN_PLACE.contains(&step) || step.parse::<usize>().is_ok())
}

/// The subschemas written directly in `schema`, each with its pointer.
pub(super) fn subschemas<'a: 'p, 'p>(
    schema: &'a Map<String, Value>,
    pointer: &'p str,
) -> impl Iterator<Item = (String, &'a Value)> {
    schema
        .iter()
        .flat_map(
            move |(keyword, value)| -> Box<dyn Iterator<Item = (String, &'a Value)> + 'p> {
                let at = || child_pointer(pointer, keyword);
                match value {
                    Value::Object(named) if HOLD_NAMED_SCHEMAS.contains(&keyword.as_str()) => {
                        let at = at();
                        Box::new(
                            named
                                .iter()
                                .map(move |(name, child)| (child_pointer(&at, name), child)),
                        )
                    }
                    _ if !HOLD_SCHEMAS.contains(&keyword.as_str()) => Box::new(std::iter::empty()),
                    Value::Array(list) => {
                        let at = at();
                        Box::new(
                            list.iter()
                                .enumerate()
                                .map(move |(index, child)| (format!("{at}/{index}"), child)),
                        )
                    }
                    _ => Box::new(std::iter::once((at(), value))),
                }
            },
        )
        .filter(|(_, child)| child.is_object() || child.is_boolean())
}
