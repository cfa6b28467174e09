//! The `events.names` that let events find their imported types: [`Mappings`].

use std::collections::BTreeMap;
use std::fmt;

use gts_gateway_id::IdBuf;
use gts_gateway_schema::imports;
use serde_json::{Map, Value, json};

use super::naming::stem_of;

/// Fields that hold an event's type, where a schema allows them one value.
const TYPE_FIELDS: [&str; 6] = ["type", "eventType", "event_type", "event", "kind", "@type"];

/// Where events name their type.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    CloudEvent(String),
    Header(String),
    Field(String),
    /// Iglu's wrapper, of `schema` and `data`.
    Iglu,
}

/// A name that events of one type have.
pub(super) type EventName = (Place, String);

impl Place {
    /// Reads `cloudevent:ATTRIBUTE`, `header:NAME` or `field:PATH`.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        match text.split_once(':').filter(|(_, name)| !name.is_empty()) {
            Some(("cloudevent", name)) => Ok(Self::CloudEvent(name.to_owned())),
            Some(("header", name)) => Ok(Self::Header(name.to_owned())),
            Some(("field", name)) => Ok(Self::Field(name.to_owned())),
            _ => Err("write cloudevent:type, header:NAME or field:PATH".to_owned()),
        }
    }

    fn keys(&self) -> Vec<(&'static str, &str)> {
        match self {
            Self::CloudEvent(name) => vec![("cloudevent", name)],
            Self::Header(name) => vec![("header", name)],
            Self::Field(name) => vec![("field", name)],
            Self::Iglu => vec![("field", "schema"), ("data", "data")],
        }
    }
}

/// The one string that `schema` allows for its property `name`, itself or in an `allOf`.
fn constant<'a>(schema: &'a Value, name: &str) -> Option<&'a str> {
    let parts = schema.get("allOf").and_then(Value::as_array);
    let own = |schema: &'a Value| {
        let property = schema.get("properties")?.get(name)?;
        match property
            .get("enum")
            .and_then(Value::as_array)
            .map(Vec::as_slice)
        {
            Some([only]) => only.as_str(),
            _ => property.get("const")?.as_str(),
        }
    };
    own(schema).or_else(|| parts?.iter().find_map(own))
}

/// The name that a JSON Schema gives its events.
pub(super) fn in_schema(schema: &Value) -> Vec<EventName> {
    if let Some(key) = imports::iglu_key(schema) {
        return vec![(Place::Iglu, format!("iglu:{}", key.join("/")))];
    }
    let field = |name: &str, value: &str| (Place::Field(name.to_owned()), value.to_owned());
    let by_id = (schema.pointer("/properties/$schema"))
        .and(imports::written_id(schema))
        .map(|id| field("$schema", id));
    let by_constant =
        || (TYPE_FIELDS.iter()).find_map(|name| Some(field(name, constant(schema, name)?)));
    by_id.or_else(by_constant).into_iter().collect()
}

/// The name that the schema of a message's headers gives its events.
pub(super) fn in_headers(headers: &Value) -> Option<EventName> {
    let names = headers.get("properties")?.as_object()?.keys();
    let mut types = names.filter(|name| {
        let name = name.to_ascii_lowercase();
        name.ends_with("type") && !name.contains("content")
    });
    types.find_map(|name| {
        let place = match name.to_ascii_lowercase().as_str() {
            "ce_type" | "ce-type" => Place::CloudEvent("type".to_owned()),
            _ => Place::Header(name.clone()),
        };
        Some((place, constant(headers, name)?.to_owned()))
    })
}

/// The types that have each name, oldest version first.
#[derive(Default)]
pub(super) struct Mappings(BTreeMap<Place, BTreeMap<String, Vec<IdBuf>>>);

impl Mappings {
    pub(super) fn add(&mut self, (place, name): EventName, id: &IdBuf) {
        // In a mapping, braces would be a placeholder.
        if !name.contains(['{', '}']) {
            let ids = self.0.entry(place).or_default().entry(name).or_default();
            ids.extend((!ids.contains(id)).then(|| id.clone()));
        }
    }

    /// The names that several types have, and that are therefore left out.
    pub(super) fn ambiguous(&self) -> impl Iterator<Item = &str> {
        let names = self.0.values().flatten();
        names.filter_map(|(name, ids)| type_of(ids).is_none().then_some(name.as_str()))
    }

    fn entries(&self) -> impl Iterator<Item = (&Place, Vec<(&String, IdBuf)>)> {
        let entries = self.0.iter().map(|(place, names)| {
            let types = names
                .iter()
                .filter_map(|(name, ids)| Some((name, type_of(ids)?)));
            (place, types.collect::<Vec<_>>())
        });
        entries.filter(|(_, types)| !types.is_empty())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries().next().is_none()
    }

    /// The value of `events.names`.
    pub(super) fn to_json(&self) -> Value {
        let entry = |(place, types): (&Place, Vec<(&String, IdBuf)>)| {
            let types: Map<_, _> = types
                .into_iter()
                .map(|(name, id)| (name.clone(), json!(id)))
                .collect();
            let keys = place
                .keys()
                .into_iter()
                .map(|(key, name)| (key, json!(name)));
            keys.chain([("types", types.into())]).collect::<Value>()
        };
        self.entries().map(entry).collect()
    }
}

/// The type of a name. One that the versions of a type share means the last one's major.
fn type_of(ids: &[IdBuf]) -> Option<IdBuf> {
    match ids {
        [only] => Some(only.clone()),
        [.., last] if ids.iter().all(|id| stem_of(id) == stem_of(last)) => {
            Some(last.as_id().with_minor(None))
        }
        _ => None,
    }
}

/// The `events` section of a configuration.
impl fmt::Display for Mappings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "events:\n  names:")?;
        for (place, types) in self.entries() {
            for (index, (key, name)) in place.keys().into_iter().enumerate() {
                let dash = if index == 0 { '-' } else { ' ' };
                write!(f, "\n    {dash} {key}: {}", quoted(name))?;
            }
            write!(f, "\n      types:")?;
            for (name, id) in types {
                write!(f, "\n        {}: \"{id}\"", quoted(name))?;
            }
        }
        Ok(())
    }
}

/// `text` as a string of a configuration, in which `${` would read the environment.
pub(super) fn quoted(text: &str) -> String {
    json!(text.replace("${", "$${")).to_string()
}
