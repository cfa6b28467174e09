//! Serde's access traits for a list, a mapping and an enum. The main type is [`Entries`].

use std::cell::RefCell;
use std::slice;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error as _, MapAccess, SeqAccess, VariantAccess,
    Visitor,
};

use super::error::Error;
use super::node::{NodeDeserializer, SharedKeys};
use super::{Attempt, Node};

pub(super) struct Items<'a> {
    pub(super) items: slice::Iter<'a, Node>,
    pub(super) attempt: &'a Attempt<'a>,
}

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let item = self.items.find(|item| self.attempt.includes(item));
        item.map(|item| NodeDeserializer::new(item, self.attempt).read(seed))
            .transpose()
    }
}

pub(super) struct Entries<'a> {
    entries: slice::Iter<'a, (Node, Node)>,
    attempt: &'a Attempt<'a>,
    /// For a struct, the keys that it reads.
    fields: Option<&'static [&'static str]>,
    value: Option<&'a Node>,
}

impl<'a> Entries<'a> {
    pub(super) fn new(
        deserializer: NodeDeserializer<'a>,
        fields: Option<&'static [&'static str]>,
    ) -> Self {
        Self {
            entries: deserializer.node.entries().iter(),
            attempt: deserializer.attempt,
            fields,
            value: None,
        }
    }
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let is_read = |key: &Node| {
            self.fields
                .is_none_or(|fields| fields.contains(&key.text().unwrap_or_default()))
        };
        let entry = self.entries.find(|(key, value)| {
            is_read(key) && self.attempt.includes(key) && self.attempt.includes(value)
        });
        self.value = entry.map(|(_, value)| value);
        entry
            .map(|(key, _)| NodeDeserializer::new(key, self.attempt).read(seed))
            .transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let value = self
            .value
            .take()
            .ok_or_else(|| Error::custom("a key has no value"))?;
        NodeDeserializer::new(value, self.attempt).read(seed)
    }
}

/// Yields the same mapping twice, once for each half of a `Merged`.
pub(super) struct MergedHalves<'a> {
    pub(super) deserializer: NodeDeserializer<'a>,
    pub(super) keys: RefCell<&'static [&'static str]>,
    pub(super) is_first: bool,
}

impl<'de> SeqAccess<'de> for MergedHalves<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let shared = SharedKeys {
            keys: Some(&self.keys),
            is_first: std::mem::take(&mut self.is_first),
            is_tagged: false,
        };
        NodeDeserializer {
            shared,
            ..self.deserializer
        }
        .read(seed)
        .map(Some)
    }
}

pub(super) struct Variant<'a> {
    pub(super) name: &'a Node,
    pub(super) deserializer: NodeDeserializer<'a>,
}

impl<'de, 'a> EnumAccess<'de> for Variant<'a> {
    type Error = Error;
    type Variant = NodeDeserializer<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, NodeDeserializer<'a>), Error> {
        Ok((
            NodeDeserializer::new(self.name, self.deserializer.attempt).read(seed)?,
            self.deserializer,
        ))
    }
}

impl<'de> VariantAccess<'de> for NodeDeserializer<'_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        self.verify_keys(&[]);
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        self.read(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_struct("", fields, visitor)
    }
}
