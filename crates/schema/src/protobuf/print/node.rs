//! One message of a decoded descriptor: [`Node`].

use std::borrow::Cow;

use prost_reflect::{DynamicMessage, Value};

/// Reads the fields of a descriptor by name. Generated structs would drop its custom options.
#[derive(Clone, Copy)]
pub(super) struct Node<'a>(pub(super) &'a DynamicMessage);

impl<'a> Node<'a> {
    fn get(self, name: &str) -> Option<&'a Value> {
        match self.0.get_field_by_name(name)? {
            Cow::Borrowed(value) if self.0.has_field_by_name(name) => Some(value),
            _ => None,
        }
    }

    pub(super) fn text(self, name: &str) -> Option<&'a str> {
        self.get(name)?.as_str()
    }

    /// A name or a number, which is printed without quotes and so may hold nothing else.
    pub(super) fn word(self, name: &str) -> Result<&'a str, String> {
        let word = self.text(name).unwrap_or_default();
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_.+-".contains(c);
        match !word.is_empty() && word.chars().all(is_allowed) {
            true => Ok(word),
            false => Err(format!(
                "the descriptor's `{name}` is not valid: `{}`",
                gts_gateway_id::excerpt(word, 64)
            )),
        }
    }

    pub(super) fn number(self, name: &str) -> Option<i32> {
        let value = self.get(name)?;
        value.as_i32().or_else(|| value.as_enum_number())
    }

    pub(super) fn flag(self, name: &str) -> bool {
        self.get(name).and_then(Value::as_bool) == Some(true)
    }

    pub(super) fn child(self, name: &str) -> Option<Self> {
        self.get(name)?.as_message().map(Self)
    }

    pub(super) fn values(self, name: &str) -> &'a [Value] {
        self.get(name).and_then(Value::as_list).unwrap_or_default()
    }

    pub(super) fn children(self, name: &str) -> Vec<Self> {
        let messages = self.values(name).iter().filter_map(Value::as_message);
        messages.map(Self).collect()
    }
}
