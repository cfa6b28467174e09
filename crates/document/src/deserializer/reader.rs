//! [`Reader`]: serde's view of one node.

use std::cell::RefCell;

use serde::de::{DeserializeSeed, Deserializer, Error as _, Visitor};
use serde::forward_to_deserialize_any;

use super::DecideOptions;
use super::access::{Entries, Halves, Items, Variant};
use super::error::{Error, unknown_key};
use crate::fields::{MERGED, PLACE};
use crate::node::{Content, Node, Scalar};
use crate::yaml;

/// The keys of a mapping that another type reads.
#[derive(Clone, Copy, Default)]
pub(super) struct Shared<'a> {
    /// The keys of the first half of a `Merged`.
    pub(super) keys: Option<&'a RefCell<&'static [&'static str]>>,
    /// This is that first half, which notes its keys and leaves the others alone.
    pub(super) is_first: bool,
    /// `type` chose a variant.
    pub(super) is_tagged: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) node: &'a Node,
    pub(super) attempt: &'a DecideOptions<'a>,
    pub(super) shared: Shared<'a>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(node: &'a Node, attempt: &'a DecideOptions<'a>) -> Self {
        Self {
            node,
            attempt,
            shared: Shared::default(),
        }
    }

    pub(super) fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        PLACE.set(Some(self.node.span.clone()));
        seed.deserialize(self)
            .map_err(|error| error.blame(self.node, self.attempt))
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

    /// Reads a number or a truth value, which a variable may have supplied as text.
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

impl<'de> Deserializer<'de> for Reader<'_> {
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

    /// A key with nothing after it is an empty list, and one scalar is a list of one.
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
        visitor.visit_seq(Halves {
            reader: self,
            keys: RefCell::default(),
            is_first: true,
        })
    }

    /// An enum is its variant's name, or a mapping whose `type` is.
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
        if !self.attempt.keeps(name) {
            return Err(Error::missing_field("type"));
        }
        visitor.visit_enum(Variant {
            name,
            reader: Reader {
                shared: Shared {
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
