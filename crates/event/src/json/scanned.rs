//! [`Scanned`] lets `jsonschema` validate a scan without building a tree.

use std::borrow::Cow;
use std::sync::OnceLock;

use jsonschema::JsonType;
use jsonschema::json::{self, Json, JsonNumber, NodeIdentity};
use jsonschema_value::LazyInstance;
use serde_json::{Number, Value};

use super::node::{Form, Token};
use super::{Items, Kind, Members, Node};

/// The JSON representation for `jsonschema` whose values are [`Node`]s.
#[derive(Debug, Clone, Copy)]
pub struct Scanned;

impl Json for Scanned {
    type Node<'a> = Node<'a>;
    type PreparedKey = Box<str>;
    type StringBuffer = ();

    // A lookup is itself a pass over the members, so one pass always beats several lookups.
    const KEYS_PER_LOOKUP: usize = 1 << 16;
    const MEMBERS_PER_PROPERTY: usize = 1 << 16;
    const ACYCLIC: bool = true;

    fn prepare_key(key: &str) -> Box<str> {
        key.into()
    }

    fn with_string_node<T>((): &mut (), string: &str, f: impl FnOnce(Node<'_>) -> T) -> T {
        f(Node::first_of(&[Token {
            raw: string,
            descendants: 0,
            children: 0,
            form: Form::Bare,
        }]))
    }
}

impl<'a> json::Node<'a, Scanned> for Node<'a> {
    type Object = Object<'a>;
    type Array = Array<'a>;
    type Number = NumberNode<'a>;

    #[inline]
    fn as_object(&self) -> Option<Object<'a>> {
        (self.token.form == Form::Object).then_some(Object(*self))
    }

    #[inline]
    fn as_array(&self) -> Option<Array<'a>> {
        (self.token.form == Form::Array).then_some(Array(*self))
    }

    #[inline]
    fn as_string(&self) -> Option<Cow<'a, str>> {
        self.as_str()
    }

    #[inline]
    fn as_number(&self) -> Option<NumberNode<'a>> {
        (self.kind() == Kind::Number).then_some(NumberNode(*self))
    }

    #[inline]
    fn as_boolean(&self) -> Option<bool> {
        self.as_bool()
    }

    #[inline]
    fn is_null(&self) -> bool {
        self.token.form == Form::Null
    }

    #[inline]
    fn json_type(&self) -> JsonType {
        match self.kind() {
            Kind::Null => JsonType::Null,
            Kind::Bool => JsonType::Boolean,
            Kind::Number => JsonType::Number,
            Kind::String => JsonType::String,
            Kind::Array => JsonType::Array,
            Kind::Object => JsonType::Object,
        }
    }

    fn equals_value(&self, expected: &Value) -> bool {
        match (self.kind(), expected) {
            (Kind::String, Value::String(text)) => self.is_str(text),
            (Kind::Null, Value::Null) => true,
            (Kind::Bool, Value::Bool(value)) => self.as_bool() == Some(*value),
            (Kind::Number, Value::Number(number)) => {
                json::cmp::equal_numbers(&NumberNode(*self), number)
            }
            (Kind::Array, Value::Array(items)) => {
                self.len() == items.len()
                    && self
                        .items()
                        .zip(items)
                        .all(|(own, item)| own.equals_value(item))
            }
            (Kind::Object, Value::Object(members)) => {
                self.len() == members.len()
                    && members.iter().all(|(key, value)| {
                        self.get(key).is_some_and(|own| own.equals_value(value))
                    })
            }
            _ => false,
        }
    }

    fn to_value(&self) -> Cow<'a, Value> {
        Cow::Owned(Node::to_value(*self))
    }

    /// An error about an array or object builds its tree only on demand.
    fn lazy_value(&self) -> LazyInstance<'a> {
        if !matches!(self.kind(), Kind::Array | Kind::Object) {
            return LazyInstance::Ready(Cow::Owned(Node::to_value(*self)));
        }
        let make = |bytes: &[u8], _| {
            super::scan(bytes).map_or(Value::Null, |scan| Node::to_value(scan.root()))
        };
        LazyInstance::Deferred {
            bytes: self.raw().as_bytes(),
            tag: 0,
            make,
            cell: OnceLock::new(),
        }
    }

    #[inline]
    fn identity(&self) -> Option<NodeIdentity> {
        Some(NodeIdentity::new(std::ptr::from_ref(self.token).addr()))
    }
}

/// A node known to be an object.
pub struct Object<'a>(Node<'a>);

impl<'a> json::Object<'a, Scanned> for Object<'a> {
    type Node = Node<'a>;
    type MemberName = Cow<'a, str>;
    type MembersIter = NamedMembers<'a>;

    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn get(&self, key: &Box<str>) -> Option<Node<'a>> {
        self.0.get(key)
    }

    #[inline]
    fn members(&self) -> NamedMembers<'a> {
        NamedMembers(self.0.members())
    }
}

/// An object's members, with their keys as text.
pub struct NamedMembers<'a>(Members<'a>);

impl<'a> Iterator for NamedMembers<'a> {
    type Item = (Cow<'a, str>, Node<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.0
            .next()
            .map(|(key, value)| (key.as_str().unwrap_or_default(), value))
    }
}

/// A node known to be an array.
pub struct Array<'a>(Node<'a>);

impl<'a> json::Array<'a, Scanned> for Array<'a> {
    type Node = Node<'a>;
    type ElementsIter = Items<'a>;

    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn elements(&self) -> Items<'a> {
        self.0.items()
    }
}

/// A node known to be a number.
pub struct NumberNode<'a>(Node<'a>);

impl JsonNumber for NumberNode<'_> {
    #[inline]
    fn as_u64(&self) -> Option<u64> {
        (self.0.token.form == Form::Integer)
            .then(|| self.0.raw().parse().ok())
            .flatten()
    }

    #[inline]
    fn as_i64(&self) -> Option<i64> {
        (self.0.token.form == Form::Integer)
            .then(|| self.0.raw().parse().ok())
            .flatten()
    }

    #[inline]
    fn as_f64(&self) -> Option<f64> {
        Some(self.0.to_float())
    }

    fn as_str(&self) -> Cow<'_, str> {
        Cow::Borrowed(self.0.raw())
    }

    fn to_number(&self) -> Cow<'_, Number> {
        Cow::Owned(self.0.to_number())
    }

    #[inline]
    fn is_integer(&self) -> bool {
        self.0.is_integer()
    }
}
