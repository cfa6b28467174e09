//! [`Value`]: what an expression computes. It borrows from the event and the program where it can.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use gts_gateway_event::json::Node;
use time::OffsetDateTime;

use crate::TypeId;

/// CEL's types.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is named as in CEL")]
pub enum Kind {
    Null,
    Bool,
    Int,
    Uint,
    Double,
    String,
    Bytes,
    List,
    Map,
    Timestamp,
    Duration,
    Type,
}

const KIND_NAMES: [(Kind, &str); 12] = [
    (Kind::Null, "null_type"),
    (Kind::Bool, "bool"),
    (Kind::Int, "int"),
    (Kind::Uint, "uint"),
    (Kind::Double, "double"),
    (Kind::String, "string"),
    (Kind::Bytes, "bytes"),
    (Kind::List, "list"),
    (Kind::Map, "map"),
    (Kind::Timestamp, "google.protobuf.Timestamp"),
    (Kind::Duration, "google.protobuf.Duration"),
    (Kind::Type, "type"),
];

impl Kind {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let found = KIND_NAMES.iter().find(|(_, known)| *known == name);
        found.map(|(kind, _)| *kind)
    }

    /// Whether it is int, uint or double.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Uint | Self::Double)
    }

    /// A value that every operation on this kind accepts. The compiler tries operations on these.
    pub(crate) fn sample(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool => Value::Bool(true),
            Self::Int => Value::Int(1),
            Self::Uint => Value::Uint(1),
            Self::Double => Value::Double(1.0),
            Self::String => "1".into(),
            Self::Bytes => Value::Bytes(Shared::Borrowed(b"1")),
            Self::List => Value::List(Shared::Borrowed(&[])),
            Self::Map => Value::Map(Shared::Borrowed(&[])),
            Self::Timestamp => Value::Timestamp(OffsetDateTime::UNIX_EPOCH),
            Self::Duration => Value::Duration(1),
            Self::Type => Value::Type(self),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let found = KIND_NAMES.iter().find(|(kind, _)| kind == self);
        f.write_str(found.map_or("", |(_, name)| name))
    }
}

/// Borrowed or counted, so that a copy of a value never takes long.
#[derive(Debug)]
pub(crate) enum Shared<'a, T: ?Sized> {
    Borrowed(&'a T),
    Counted(Arc<T>),
}

impl<T: ?Sized> Clone for Shared<'_, T> {
    #[inline]
    fn clone(&self) -> Self {
        match self {
            Self::Borrowed(it) => Self::Borrowed(it),
            Self::Counted(it) => Self::Counted(it.clone()),
        }
    }
}

impl<T: ?Sized> Deref for Shared<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            Self::Borrowed(it) => it,
            Self::Counted(it) => it,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Value<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Uint(u64),
    Double(f64),
    String(Shared<'a, str>),
    Bytes(Shared<'a, [u8]>),
    /// In UTC, within the years 1 to 9999.
    Timestamp(OffsetDateTime),
    /// In nanoseconds.
    Duration(i64),
    Type(Kind),
    List(Shared<'a, [Value<'a>]>),
    Map(Shared<'a, [(Value<'a>, Value<'a>)]>),
    /// A list of the event. Its items are read when they are needed.
    Array(Node<'a>, TypeId),
    /// A map of the event.
    Object(Node<'a>, TypeId),
}

impl Value<'_> {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Null => Kind::Null,
            Self::Bool(_) => Kind::Bool,
            Self::Int(_) => Kind::Int,
            Self::Uint(_) => Kind::Uint,
            Self::Double(_) => Kind::Double,
            Self::String(_) => Kind::String,
            Self::Bytes(_) => Kind::Bytes,
            Self::Timestamp(_) => Kind::Timestamp,
            Self::Duration(_) => Kind::Duration,
            Self::Type(_) => Kind::Type,
            Self::List(_) | Self::Array(..) => Kind::List,
            Self::Map(_) | Self::Object(..) => Kind::Map,
        }
    }

    /// How many items, entries or bytes it has.
    pub(crate) fn length(&self) -> usize {
        match self {
            Self::String(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::List(items) => items.len(),
            Self::Map(entries) => entries.len(),
            Self::Array(node, _) | Self::Object(node, _) => node.len(),
            _ => 0,
        }
    }

    /// A copy that counts no reference. All threads share a program's constants.
    #[inline]
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Self::String(text) => Value::String(Shared::Borrowed(text)),
            Self::Bytes(bytes) => Value::Bytes(Shared::Borrowed(bytes)),
            Self::List(items) => Value::List(Shared::Borrowed(items)),
            Self::Map(entries) => Value::Map(Shared::Borrowed(entries)),
            other => other.clone(),
        }
    }

    /// A copy that a program can keep. A part of an event has none.
    pub(crate) fn to_constant(&self) -> Option<Value<'static>> {
        Some(match self {
            Self::Null => Value::Null,
            Self::Bool(it) => Value::Bool(*it),
            Self::Int(it) => Value::Int(*it),
            Self::Uint(it) => Value::Uint(*it),
            Self::Double(it) => Value::Double(*it),
            Self::String(text) => String::from(&**text).into(),
            Self::Bytes(bytes) => bytes.to_vec().into(),
            Self::Timestamp(it) => Value::Timestamp(*it),
            Self::Duration(it) => Value::Duration(*it),
            Self::Type(it) => Value::Type(*it),
            Self::List(items) => {
                let items: Option<_> = items.iter().map(Self::to_constant).collect();
                Value::List(Shared::Counted(items?))
            }
            Self::Map(_) | Self::Array(..) | Self::Object(..) => return None,
        })
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::String(Shared::Borrowed(text))
    }
}

impl From<String> for Value<'_> {
    fn from(text: String) -> Self {
        Self::String(Shared::Counted(text.into()))
    }
}

impl<'a> From<Cow<'a, str>> for Value<'a> {
    #[inline]
    fn from(text: Cow<'a, str>) -> Self {
        match text {
            Cow::Borrowed(text) => text.into(),
            Cow::Owned(text) => text.into(),
        }
    }
}

impl From<Vec<u8>> for Value<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Bytes(Shared::Counted(bytes.into()))
    }
}

impl<'a> From<Vec<Value<'a>>> for Value<'a> {
    fn from(items: Vec<Value<'a>>) -> Self {
        Self::List(Shared::Counted(items.into()))
    }
}
