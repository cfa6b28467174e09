//! The key `dead_letter`: [`DeadLetterTarget`].

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

/// Where rejected events are kept.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DeadLetterTarget {
    Discard,
    Topic { sink: String, topic: String },
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DeadLetterTopic {
    /// The name of a sink.
    sink: String,
    /// The subject, topic or file; `dead` by default.
    topic: Option<String>,
}

struct TargetVisitor;

impl<'de> Visitor<'de> for TargetVisitor {
    type Value = DeadLetterTarget;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("`discard`, or `{ sink: NAME, topic: NAME }`")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<DeadLetterTarget, E> {
        if text == "discard" {
            Ok(DeadLetterTarget::Discard)
        } else {
            Err(E::invalid_value(Unexpected::Str(text), &self))
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<DeadLetterTarget, A::Error> {
        let DeadLetterTopic { sink, topic } =
            DeadLetterTopic::deserialize(MapAccessDeserializer::new(map))?;
        Ok(DeadLetterTarget::Topic {
            sink,
            topic: topic.unwrap_or_else(|| "dead".to_owned()),
        })
    }
}

impl<'de> Deserialize<'de> for DeadLetterTarget {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TargetVisitor)
    }
}

impl JsonSchema for DeadLetterTarget {
    fn schema_name() -> Cow<'static, str> {
        "DeadLetterTarget".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "const": "discard" }, generator.subschema_for::<DeadLetterTopic>()] })
    }
}
