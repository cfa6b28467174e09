//! [`Principal`]: who acts, with the roles and attributes that one policy set gives them.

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
pub(super) enum Supplied {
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
    held: Claims,
    supplied: BTreeMap<String, Supplied>,
    /// What a token added.
    claimed: Option<Claims>,
    profile: u128,
    generation: u64,
}

impl Principal {
    pub(super) fn new(
        name: &str,
        held: Claims,
        claimed: Option<Claims>,
        profile: u128,
        generation: u64,
    ) -> Self {
        let owned = |value: &Value| Attribute::from(value).into_owned();
        let supplied = held
            .attributes
            .iter()
            .filter_map(|(name, value)| match value {
                Value::Null | Value::Object(_) => None,
                Value::Array(values) => Some((
                    name.clone(),
                    Supplied::Many(values.iter().map(owned).collect()),
                )),
                value => Some((name.clone(), Supplied::One(owned(value)))),
            });
        let (header, supplied) = (
            Header::new("gts-principal", name.to_owned()),
            supplied.collect(),
        );
        Self(Arc::new(Inner {
            name: name.into(),
            header,
            held,
            supplied,
            claimed,
            profile,
            generation,
        }))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn shared_name(&self) -> &Arc<str> {
        &self.0.name
    }

    pub fn roles(&self) -> &[String] {
        &self.0.held.roles
    }

    /// The roles and attributes that a token gave it, as JSON.
    pub fn claims(&self) -> Option<String> {
        serde_json::to_string(self.0.claimed.as_ref()?).ok()
    }

    /// Its `gts-principal` header.
    pub fn header(&self) -> &Header {
        &self.0.header
    }

    /// Equal for two principals if the same rules match the same identifiers for both.
    pub fn profile(&self) -> u128 {
        self.0.profile
    }

    pub(super) fn generation(&self) -> u64 {
        self.0.generation
    }

    pub(super) fn held(&self) -> &Claims {
        &self.0.held
    }

    pub(super) fn claimed(&self) -> Option<&Claims> {
        self.0.claimed.as_ref()
    }

    pub(super) fn attribute(&self, name: &str) -> Option<&Supplied> {
        self.0.supplied.get(name)
    }

    pub(super) fn scalar(&self, name: &str) -> Option<&Attribute<'static>> {
        match self.attribute(name)? {
            Supplied::One(value) => Some(value),
            Supplied::Many(_) => None,
        }
    }

    /// The text that an attribute offers for a name in a pattern.
    pub(crate) fn name_in(&self, attribute: &str) -> Option<&str> {
        self.0.held.attributes.get(attribute)?.as_str()
    }

    /// An attribute as JSON.
    pub(super) fn shown(&self, name: &str) -> String {
        self.0
            .held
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
