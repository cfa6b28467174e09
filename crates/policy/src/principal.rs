//! [`Principal`]: an identity, with the roles and attributes that one policy set gives it.

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_event::Header;
use gts_gateway_id::Attribute;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

/// Roles and attributes, from a policy file or from a token.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Claims {
    #[serde(default)]
    pub(super) roles: Vec<String>,
    #[serde(default)]
    pub(super) attributes: BTreeMap<String, Value>,
}

/// An attribute as predicates use it.
#[derive(Debug)]
pub(super) enum AttributeValue {
    One(Attribute<'static>),
    Many(Vec<Attribute<'static>>),
}

/// A producer, a subscriber or a caller. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Principal(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    name: Arc<str>,
    header: Header,
    effective: Claims,
    values: BTreeMap<String, AttributeValue>,
    /// What a token added.
    claimed: Option<Claims>,
    profile: u128,
    generation: u64,
}

impl Principal {
    pub(super) fn new(
        name: &str,
        effective: Claims,
        claimed: Option<Claims>,
        profile: u128,
        generation: u64,
    ) -> Self {
        let owned = |value: &Value| Attribute::from(value).into_owned();
        let values = effective
            .attributes
            .iter()
            .filter_map(|(name, value)| match value {
                Value::Null | Value::Object(_) => None,
                Value::Array(values) => Some((
                    name.clone(),
                    AttributeValue::Many(values.iter().map(owned).collect()),
                )),
                value => Some((name.clone(), AttributeValue::One(owned(value)))),
            });
        let (header, values) = (
            Header::new("gts-principal", name.to_owned()),
            values.collect(),
        );
        Self(Arc::new(Inner {
            name: name.into(),
            header,
            effective,
            values,
            claimed,
            profile,
            generation,
        }))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Its name, for sharing without a copy.
    pub fn shared_name(&self) -> &Arc<str> {
        &self.0.name
    }

    /// Its roles, sorted.
    pub fn roles(&self) -> &[String] {
        &self.0.effective.roles
    }

    /// The roles and attributes that a token gave it, as JSON.
    pub fn claims(&self) -> Option<String> {
        serde_json::to_string(self.0.claimed.as_ref()?).ok()
    }

    /// Its `gts-principal` header.
    pub fn header(&self) -> &Header {
        &self.0.header
    }

    /// A cache key. Principals with the same profile match the same rules on every identifier, and
    /// accept the same versions.
    pub fn profile(&self) -> u128 {
        self.0.profile
    }

    pub(super) fn generation(&self) -> u64 {
        self.0.generation
    }

    pub(super) fn effective(&self) -> &Claims {
        &self.0.effective
    }

    pub(super) fn claimed(&self) -> Option<&Claims> {
        self.0.claimed.as_ref()
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&AttributeValue> {
        self.0.values.get(name)
    }

    pub(super) fn scalar(&self, name: &str) -> Option<&Attribute<'static>> {
        match self.attribute(name)? {
            AttributeValue::One(value) => Some(value),
            AttributeValue::Many(_) => None,
        }
    }

    /// The attribute's value for use as a name in a pattern, if it is a string.
    pub(crate) fn string_attribute(&self, attribute: &str) -> Option<&str> {
        self.0.effective.attributes.get(attribute)?.as_str()
    }

    /// An attribute as JSON.
    pub(super) fn attribute_json(&self, name: &str) -> String {
        self.0
            .effective
            .attributes
            .get(name)
            .map_or_else(|| "missing".to_owned(), Value::to_string)
    }

    pub(crate) fn has_attribute(&self, name: &str) -> bool {
        self.attribute(name).is_some()
    }
}

impl Serialize for Principal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
