//! [`NodeDeserializer`]: a serde deserializer for one node.

use std::cell::RefCell;

use serde::de::{DeserializeSeed, Deserializer, Error as _, Visitor};
use serde::forward_to_deserialize_any;

use super::Attempt;
use super::access::{Entries, Items, MergedHalves, Variant};
use super::error::{Error, unknown_key};
use crate::fields::{CURRENT_SPAN, MERGED};
use crate::node::{Content, Node, Scalar};
use crate::yaml;

/// The keys of a mapping that another type reads.
#[derive(Clone, Copy, Default)]
pub(super) struct SharedKeys<'a> {
    /// The keys of the first half of a `Merged`.
    pub(super) keys: Option<&'a RefCell<&'static [&'static str]>>,
    /// This is the first half. It records its keys and ignores the others.
    pub(super) is_first: bool,
    /// The `type` key chose an enum variant.
    pub(super) is_tagged: bool,
}

#[derive(Clone, Copy)]
pub(super) struct NodeDeserializer<'a> {
    pub(super) node: &'a Node,
    pub(super) attempt: &'a Attempt<'a>,
    pub(super) shared: SharedKeys<'a>,
}

impl<'a> NodeDeserializer<'a> {
    pub(super) fn new(node: &'a Node, attempt: &'a Attempt<'a>) -> Self {
        Self {
            node,
            attempt,
            shared: SharedKeys::default(),
        }
    }

    pub(super) fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        CURRENT_SPAN.set(Some(self.node.span.clone()));
        seed.deserialize(self)
            .map_err(|error| error.locate(self.node, self.attempt))
    }

    /// Reports each key that neither `fields` nor another type reads.
    pub(super) fn verify_keys(self, fields: &'static [&'static str]) {
        if let (Some(keys), true) = (self.shared.keys, self.shared.is_first) {
            keys.replace(fields);
            return;
        }
        let shared = self.shared.keys.map_or(&[][..], |keys| *keys.borrow());
        for (key, _) in self.node.entries() {
            let name = key.text().unwrap_or_default();
            if !(fields.contains(&name)
                || shared.contains(&name)
                || (self.shared.is_tagged && name == "type"))
            {
                let fault = unknown_key(name, &[fields, shared].concat()).at(&key.span);
                self.attempt.unknown_keys.borrow_mut().push(fault);
            }
        }
    }

    /// Reads a number or a boolean. An environment variable may have supplied it as text.
    fn typed<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Scalar(text, Scalar::Expanded) => {
                visit_scalar(text, &yaml::resolve(text), visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }
}

fn visit_scalar<'de, V: Visitor<'de>>(
    text: &str,
    scalar: &Scalar,
    visitor: V,
) -> Result<V::Value, Error> {
    match scalar {
        Scalar::Null => visitor.visit_unit(),
        Scalar::Bool(value) => visitor.visit_bool(*value),
        Scalar::Number(number) => match (number.as_u64(), number.as_i64()) {
            (Some(unsigned), _) => visitor.visit_u64(unsigned),
            (_, Some(signed)) => visitor.visit_i64(signed),
            _ => visitor.visit_f64(number.as_f64().unwrap_or_default()),
        },
        Scalar::Text | Scalar::Expanded => visitor.visit_str(text),
    }
}

macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for NodeDeserializer<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Scalar(text, scalar) => visit_scalar(text, scalar, visitor),
            Content::List(items) => visitor.visit_seq(Items {
                items: items.iter(),
                attempt: self.attempt,
            }),
            Content::Mapping(_) => visitor.visit_map(Entries::new(self, None)),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.node.text().filter(|_| !self.node.is_null()) {
            Some(text) => visitor.visit_str(text),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.node.is_null() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    /// A key without a value is an empty list. A single scalar is a list of one.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let items = match &self.node.content {
            Content::Scalar(_, Scalar::Null) => &[],
            Content::Scalar(..) => std::slice::from_ref(self.node),
            _ => return self.deserialize_any(visitor),
        };
        visitor.visit_seq(Items {
            items: items.iter(),
            attempt: self.attempt,
        })
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.node.is_null() {
            visitor.visit_map(Entries::new(self, None))
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Mapping(_) | Content::Scalar(_, Scalar::Null) => {
                self.verify_keys(fields);
                visitor.visit_map(Entries::new(self, Some(fields)))
            }
            Content::List(_) => Err(Error::custom("expected a mapping, found a list")),
            Content::Scalar(..) => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if name != MERGED {
            return self.deserialize_any(visitor);
        }
        visitor.visit_seq(MergedHalves {
            deserializer: self,
            keys: RefCell::default(),
            is_first: true,
        })
    }

    /// An enum is written as a variant's name, or as a mapping with that name in `type`.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let known = || variants.join("`, `");
        let name = match &self.node.content {
            Content::Scalar(..) => self.node,
            Content::List(_) => {
                return Err(Error::custom(format!(
                    "expected one of `{}`, found a list",
                    known()
                )));
            }
            Content::Mapping(_) => (self.node.get("type")).ok_or_else(|| {
                Error::custom(format!(
                    "the key `type` is missing; it is one of `{}`",
                    known()
                ))
            })?,
        };
        if !self.attempt.includes(name) {
            return Err(Error::missing_field("type"));
        }
        visitor.visit_enum(Variant {
            name,
            deserializer: NodeDeserializer {
                shared: SharedKeys {
                    is_tagged: true,
                    ..self.shared
                },
                ..self
            },
        })
    }

    forward!(deserialize_str: deserialize_string deserialize_identifier deserialize_char);
    forward!(typed: deserialize_bool deserialize_f32 deserialize_f64);
    forward!(typed: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    forward!(typed: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward_to_deserialize_any!(bytes byte_buf unit unit_struct tuple ignored_any);
}
