//! The model as `/model` and `/modelsource` serve it.

use serde_json::{Value, json};

use super::{Kind, Rule, SCHEMA, SPEC_VERSION};

const SCHEMA_MODEL: &str = "https://xregistry.io/xreg/domains/schema/specs/model.json";

impl Rule {
    fn describe(self, name: &str) -> Value {
        let any = json!({"*": {"name": "*", "type": "any"}});
        let aspects = match self {
            Self::Id => json!({"type": "string", "immutable": true, "required": true}),
            Self::Computed(kind) => json!({"type": kind, "readonly": true, "required": true}),
            Self::Nested("map") => {
                json!({"type": "map", "item": {"type": "object", "attributes": any}})
            }
            Self::Nested("object") | Self::Deprecation => {
                json!({"type": "object", "attributes": any})
            }
            Self::Nested(kind) => json!({"type": kind}),
            Self::Text | Self::NonEmpty => json!({"type": "string"}),
            Self::Url => json!({"type": "url"}),
            Self::Time => json!({"type": "timestamp", "required": true}),
            Self::Labels => json!({"type": "map", "item": {"type": "string"}}),
            Self::Switch => json!({"type": "boolean", "required": true, "default": false}),
            Self::OneOf(choices) => json!({"type": "string", "enum": choices}),
        };
        let name = [("name".to_owned(), Value::from(name))];
        name.into_iter()
            .chain(aspects.as_object().cloned().unwrap_or_default())
            .collect()
    }
}

fn describe<'a>(rules: impl Iterator<Item = &'a (&'a str, Rule)>) -> Value {
    let extensions = [&("*", Rule::Nested("any"))];
    rules
        .chain(extensions)
        .map(|(name, rule)| (*name, rule.describe(name)))
        .collect()
}

/// The whole model, as `/model` serves it.
pub(in crate::xregistry) fn full() -> Value {
    json!({
        "attributes": describe(Kind::Root.rules()),
        "groups": {"schemagroups": {
            "plural": "schemagroups", "singular": "schemagroup",
            "modelversion": SPEC_VERSION, "compatiblewith": SCHEMA_MODEL,
            "attributes": describe(Kind::Group.rules()),
            "resources": {"schemas": {
                "plural": "schemas", "singular": "schema",
                "modelversion": SPEC_VERSION, "compatiblewith": SCHEMA_MODEL,
                "maxversions": 0, "setversionid": true, "setdefaultversionsticky": true,
                "hasdocument": true, "versionmode": "manual", "singleversionroot": false,
                "typemap": {"text/*": "string", "application/xml": "string", "*+xml": "string"},
                "attributes": describe(Kind::Version.rules()),
                "resourceattributes": describe(SCHEMA.iter()),
                "metaattributes": describe(Kind::Meta.rules()),
            }},
        }},
    })
}

/// What the model adds to the core specification, as `/modelsource` serves it.
pub(in crate::xregistry) fn source() -> Value {
    let only = |kind: Kind, names: &[&str]| {
        describe(kind.rules().filter(|(name, _)| names.contains(name)))
    };
    json!({
        "attributes": only(Kind::Root, &[]),
        "groups": {"schemagroups": {
            "singular": "schemagroup", "modelversion": SPEC_VERSION, "compatiblewith": SCHEMA_MODEL,
            "attributes": only(Kind::Group, &[]),
            "resources": {"schemas": {
                "singular": "schema", "modelversion": SPEC_VERSION, "compatiblewith": SCHEMA_MODEL,
                "attributes": only(Kind::Version, &["format", "gtsid", "gtsimports"]),
                "metaattributes": only(Kind::Meta, &["validation"]),
            }},
        }},
    })
}
