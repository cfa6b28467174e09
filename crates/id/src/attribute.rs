//! [`Attribute`]: a value that predicates and templates read, from any source.

use std::borrow::Cow;

use serde_json::Value;

/// The value at the end of an attribute path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Attribute<'a> {
    /// JSON's `null`.
    Null,
    /// A boolean.
    Bool(bool),
    /// A number, as it was written.
    Number(Cow<'a, str>),
    /// A string, with its escapes decoded.
    Text(Cow<'a, str>),
    /// An object or an array.
    Compound,
}

impl Attribute<'_> {
    /// A scalar's text, without the quotes of a string.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Null => Some("null"),
            Self::Bool(true) => Some("true"),
            Self::Bool(false) => Some("false"),
            Self::Number(text) | Self::Text(text) => Some(text),
            Self::Compound => None,
        }
    }

    /// A copy that borrows nothing.
    pub fn into_owned(self) -> Attribute<'static> {
        match self {
            Self::Null => Attribute::Null,
            Self::Bool(value) => Attribute::Bool(value),
            Self::Number(text) => Attribute::Number(text.into_owned().into()),
            Self::Text(text) => Attribute::Text(text.into_owned().into()),
            Self::Compound => Attribute::Compound,
        }
    }
}

impl<'a> From<&'a Value> for Attribute<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(value) => Self::Bool(*value),
            Value::Number(number) => Self::Number(number.to_string().into()),
            Value::String(text) => Self::Text(text.into()),
            Value::Array(_) | Value::Object(_) => Self::Compound,
        }
    }
}
