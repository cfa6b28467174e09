//! The attributes that entities have. One table serves `/model` and the checks on a write.

use serde_json::{Map, Value, json};

use super::problem::Problem;
use super::record;

pub(super) const SPEC_VERSION: &str = "1.0-rc2";
pub(super) const REGISTRY_ID: &str = "gts-gateway";
const SCHEMA_MODEL: &str = "https://xregistry.io/xreg/domains/schema/specs/model.json";
const MAX_NAME_LENGTH: usize = 63;
const MAX_SCALAR_BYTES: usize = 4096;

const COMPATIBILITIES: &[&str] = &[
    "none",
    "backward",
    "backward_transitive",
    "forward",
    "forward_transitive",
    "full",
    "full_transitive",
];

/// The sorts of entity that hold attributes of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Root,
    Group,
    Meta,
    Version,
}

#[derive(Debug, Clone, Copy)]
enum Rule {
    /// The id, of type string, that the entity's place gives it.
    Id,
    /// Always shown, with this type, and ignored in a request.
    Computed(&'static str),
    /// Shown on request, with this type, and not stored among the attributes.
    Nested(&'static str),
    Text,
    NonEmpty,
    Url,
    Time,
    Labels,
    Deprecation,
    Switch,
    OneOf(&'static [&'static str]),
}

type Table = &'static [(&'static str, Rule)];

const EVERY_ENTITY: Table = &[
    ("self", Rule::Computed("url")),
    ("xid", Rule::Computed("xid")),
    ("epoch", Rule::Computed("uinteger")),
    ("createdat", Rule::Time),
    ("modifiedat", Rule::Time),
    ("name", Rule::NonEmpty),
    ("description", Rule::Text),
    ("documentation", Rule::Url),
    ("icon", Rule::Url),
    ("labels", Rule::Labels),
];
const ROOT: Table = &[
    ("registryid", Rule::Computed("string")),
    ("specversion", Rule::Computed("string")),
    ("capabilities", Rule::Nested("object")),
    ("model", Rule::Nested("object")),
    ("modelsource", Rule::Nested("object")),
    ("schemagroupsurl", Rule::Computed("url")),
    ("schemagroupscount", Rule::Computed("uinteger")),
    ("schemagroups", Rule::Nested("map")),
];
const GROUP: Table = &[
    ("schemagroupid", Rule::Id),
    ("deprecated", Rule::Deprecation),
    ("schemasurl", Rule::Computed("url")),
    ("schemascount", Rule::Computed("uinteger")),
    ("schemas", Rule::Nested("map")),
];
/// What a schema shows beside the attributes of its default version.
const SCHEMA: Table = &[
    ("schemaid", Rule::Id),
    ("self", Rule::Computed("url")),
    ("xid", Rule::Computed("xid")),
    ("metaurl", Rule::Computed("url")),
    ("meta", Rule::Nested("object")),
    ("versionsurl", Rule::Computed("url")),
    ("versionscount", Rule::Computed("uinteger")),
    ("versions", Rule::Nested("map")),
];
const META: Table = &[
    ("schemaid", Rule::Id),
    ("readonly", Rule::Computed("boolean")),
    ("compatibility", Rule::OneOf(COMPATIBILITIES)),
    (
        "compatibilityauthority",
        Rule::OneOf(&["external", "server"]),
    ),
    ("deprecated", Rule::Deprecation),
    ("validation", Rule::Switch),
    ("defaultversionid", Rule::NonEmpty),
    ("defaultversionurl", Rule::Computed("url")),
    ("defaultversionsticky", Rule::Switch),
];
const VERSION: Table = &[
    ("schemaid", Rule::Id),
    ("versionid", Rule::Id),
    ("isdefault", Rule::Computed("boolean")),
    ("ancestor", Rule::NonEmpty),
    ("contenttype", Rule::NonEmpty),
    ("format", Rule::NonEmpty),
    ("gtsid", Rule::Nested("string")),
    ("schemaurl", Rule::Url),
    ("schema", Rule::Nested("any")),
    ("schemabase64", Rule::Nested("string")),
];

impl Kind {
    fn rules(self) -> impl Iterator<Item = &'static (&'static str, Rule)> {
        let own = match self {
            Self::Root => ROOT,
            Self::Group => GROUP,
            Self::Meta => META,
            Self::Version => VERSION,
        };
        own.iter().chain(EVERY_ENTITY)
    }

    fn rule(self, name: &str) -> Option<Rule> {
        // A version's attributes may arrive among those of its schema.
        let beside = if self == Self::Version { SCHEMA } else { &[] };
        self.rules()
            .chain(beside)
            .find(|(known, _)| *known == name)
            .map(|(_, rule)| *rule)
    }

    /// Whether a request can set this attribute.
    pub(super) fn stores(self, name: &str) -> bool {
        !matches!(name, "$schema" | "shortself")
            && !matches!(
                self.rule(name),
                Some(Rule::Id | Rule::Computed(_) | Rule::Nested(_))
            )
    }

    /// The value to store for an attribute that a request sets.
    pub(super) fn accept(self, name: &str, value: &Value) -> Result<Value, Problem> {
        let Some(rule) = self.rule(name) else {
            return extension(name, value);
        };
        let invalid = |expected: &str| Problem::invalid(name, format!("it must be {expected}"));
        check_size(name, value)?;
        match (rule, value) {
            (Rule::Time, _) => Ok(timestamp(name, value)?.into()),
            (Rule::Deprecation, Value::Object(fields)) => deprecation(fields),
            (Rule::Deprecation, _) => Err(invalid("an object")),
            (Rule::Labels, Value::Object(labels)) => labels
                .iter()
                .try_for_each(check_label)
                .map(|()| value.clone()),
            (Rule::Labels, _) => Err(invalid("a map of strings")),
            (Rule::Switch, Value::Bool(_)) | (Rule::Text, Value::String(_)) => Ok(value.clone()),
            (Rule::Switch, _) => Err(invalid("true or false")),
            (Rule::OneOf(choices), Value::String(text)) if choices.contains(&text.as_str()) => {
                Ok(value.clone())
            }
            (Rule::OneOf(choices), _) => Err(invalid(&format!("one of {}", choices.join(", ")))),
            (Rule::Url, Value::String(text)) if is_url(text) => Ok(value.clone()),
            (Rule::Url, _) => Err(invalid("a URL")),
            (Rule::NonEmpty, Value::String(text)) if !text.is_empty() => Ok(value.clone()),
            (Rule::NonEmpty, _) => Err(invalid("a string that is not empty")),
            _ => Err(invalid("a string")),
        }
    }
}

fn is_url(text: &str) -> bool {
    let parses = matches!(
        url::Url::parse(text),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase)
    );
    parses && !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn extension(name: &str, value: &Value) -> Result<Value, Problem> {
    let allowed = |(index, c): &(usize, char)| {
        c.is_ascii_lowercase() || *c == '_' || (*index > 0 && c.is_ascii_digit())
    };
    if name.is_empty() || name.len() > MAX_NAME_LENGTH {
        let shown: String = name.chars().take(MAX_NAME_LENGTH).collect();
        return Err(Problem::invalid(
            &shown,
            format!("a name has 1 to {MAX_NAME_LENGTH} characters"),
        ));
    }
    if let Some((_, c)) = name.char_indices().find(|found| !allowed(found)) {
        let title =
            format!("An invalid character ({c}) was specified in an attribute's name ({name})");
        return Err(Problem::named("invalid_character", title));
    }
    if name == "xref" {
        return Err(Problem::invalid(
            name,
            "this server does not support cross references",
        ));
    }
    check_size(name, value).map(|()| value.clone())
}

fn check_size(name: &str, value: &Value) -> Result<(), Problem> {
    match value {
        Value::String(text) if name.len() + text.len() > MAX_SCALAR_BYTES => Err(Problem::invalid(
            name,
            format!("its name and value are over {MAX_SCALAR_BYTES} bytes"),
        )),
        _ => Ok(()),
    }
}

fn check_label((key, value): (&String, &Value)) -> Result<(), Problem> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if key.len() > MAX_NAME_LENGTH
        || !key.starts_with(plain)
        || !key.chars().all(|c| plain(c) || ":-_.".contains(c))
    {
        let why = format!(
            "a key has 1 to {MAX_NAME_LENGTH} lowercase letters, digits and `:-_.`, and starts with a letter or a digit"
        );
        return Err(Problem::invalid("labels", why));
    }
    if !value.is_string() {
        return Err(Problem::invalid(
            "labels",
            format!("the value of `{key}` must be a string"),
        ));
    }
    check_size("labels", value)
}

fn timestamp(name: &str, value: &Value) -> Result<String, Problem> {
    let time = value
        .as_str()
        .and_then(record::parse_time)
        .and_then(record::format_time);
    time.ok_or_else(|| Problem::invalid(name, "it must be an RFC 3339 timestamp"))
}

fn deprecation(fields: &Map<String, Value>) -> Result<Value, Problem> {
    let mut fields = fields.clone();
    fields.retain(|_, value| !value.is_null());
    let mut times = Vec::new();
    for name in ["effective", "removal"] {
        if let Some(value) = fields.get_mut(name) {
            let text = timestamp(&format!("deprecated.{name}"), value)?;
            times.push(record::parse_time(&text));
            *value = text.into();
        }
    }
    if !times.is_sorted() {
        return Err(Problem::invalid(
            "deprecated.removal",
            "it comes before `effective`",
        ));
    }
    Ok(Value::Object(fields))
}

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
pub(super) fn full() -> Value {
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
pub(super) fn source() -> Value {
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
                "attributes": only(Kind::Version, &["format", "gtsid"]),
                "metaattributes": only(Kind::Meta, &["validation"]),
            }},
        }},
    })
}
