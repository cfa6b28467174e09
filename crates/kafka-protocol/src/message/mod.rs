//! A decoded request or response. The main type is [`Message`], whose shape a [`Layout`] gives.
//!
//! Strings and bytes share the frame's memory, and tagged fields are kept unread.

mod codec;
pub(crate) mod layout;

use bytes::Bytes;

pub(crate) use self::codec::{Decoder, Version};
use self::layout::{Field, Kind, Layout};
use crate::ErrorCode;
use crate::wire::{ProtocolError, Result};

/// The value of one field.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Null,
    Int(i64),
    Bytes(Bytes),
    Array(Vec<Message>),
    List(Vec<Value>),
}

/// A message, or an item of an array in one. A field that its version lacks has its default.
#[derive(Debug, Clone)]
pub(crate) struct Message {
    pub(crate) layout: Layout,
    pub(crate) values: Vec<Value>,
    pub(crate) tags: Vec<(u32, Bytes)>,
}

impl Value {
    fn default_of(field: &Field) -> Self {
        match field.kind {
            Kind::Int(_) => Self::Int(field.default),
            _ if field.default == -1 => Self::Null,
            Kind::Uuid => Self::Bytes(Bytes::from_static(&[0; 16])),
            Kind::String | Kind::Bytes | Kind::Rest => Self::Bytes(Bytes::new()),
            Kind::Array(_) => Self::Array(Vec::new()),
            Kind::Nested(layout) => Self::Array(vec![Message::new(layout)]),
            Kind::List(_) => Self::List(Vec::new()),
        }
    }

    /// A string's text. Null is empty.
    pub(crate) fn text(&self) -> Result<&str> {
        match self {
            Self::Bytes(bytes) => {
                str::from_utf8(bytes).map_err(|_| ProtocolError::Malformed("a name is not UTF-8"))
            }
            _ => Ok(""),
        }
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl From<ErrorCode> for Value {
    fn from(code: ErrorCode) -> Self {
        Self::Int(code.0.into())
    }
}

impl From<Bytes> for Value {
    fn from(bytes: Bytes) -> Self {
        Self::Bytes(bytes)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(Bytes::copy_from_slice(text.as_bytes()))
    }
}

impl From<Vec<Message>> for Value {
    fn from(items: Vec<Message>) -> Self {
        Self::Array(items)
    }
}

impl Message {
    /// A message in which every field has its default.
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            values: layout.iter().map(Value::default_of).collect(),
            tags: Vec::new(),
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.layout.iter().position(|field| field.name == name)
    }

    /// The field of this name. It is null if the layout has none.
    pub(crate) fn get(&self, name: &str) -> &Value {
        let found = self.position(name).and_then(|at| self.values.get(at));
        found.unwrap_or(&Value::Null)
    }

    pub(crate) fn get_mut(&mut self, name: &str) -> Option<&mut Value> {
        self.position(name).and_then(|at| self.values.get_mut(at))
    }

    /// Sets the field of this name, if the layout has one.
    pub(crate) fn set(&mut self, name: &str, value: impl Into<Value>) {
        if let Some(own) = self.get_mut(name) {
            *own = value.into();
        }
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    pub(crate) fn int(&self, name: &str) -> i64 {
        match self.get(name) {
            Value::Int(value) => *value,
            _ => 0,
        }
    }

    pub(crate) fn error(&self) -> ErrorCode {
        ErrorCode(self.int("error_code") as i16)
    }

    pub(crate) fn text(&self, name: &str) -> Result<&str> {
        self.get(name).text()
    }

    /// The bytes of a field. Null is empty.
    pub(crate) fn bytes(&self, name: &str) -> Bytes {
        match self.get(name) {
            Value::Bytes(bytes) => bytes.clone(),
            _ => Bytes::new(),
        }
    }

    pub(crate) fn list(&self, name: &str) -> &[Value] {
        match self.get(name) {
            Value::List(values) => values,
            _ => &[],
        }
    }

    pub(crate) fn items(&self, name: &str) -> &[Self] {
        match self.get(name) {
            Value::Array(items) => items,
            _ => &[],
        }
    }

    pub(crate) fn items_mut(&mut self, name: &str) -> &mut [Self] {
        match self.get_mut(name) {
            Some(Value::Array(items)) => items,
            _ => &mut [],
        }
    }

    /// Takes the items out of an array, and leaves it empty.
    pub(crate) fn take_items(&mut self, name: &str) -> Vec<Self> {
        match self.get_mut(name) {
            Some(Value::Array(items)) => std::mem::take(items),
            _ => Vec::new(),
        }
    }

    /// A new item for the array of this name.
    pub(crate) fn new_item(&self, name: &str) -> Self {
        let field = self.layout.iter().find(|field| field.name == name);
        match field.map(|field| field.kind) {
            Some(Kind::Array(layout)) => Self::new(layout),
            _ => Self::new(&[]),
        }
    }
}
