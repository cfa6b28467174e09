//! Serde's ways into a list, a mapping and an enum.

use std::cell::RefCell;
use std::slice;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error as _, MapAccess, SeqAccess, VariantAccess,
    Visitor,
};

use super::error::Error;
use super::reader::{Reader, Shared};
use super::{DecideOptions, Node};

pub(super) struct Items<'a> {
    pub(super) items: slice::Iter<'a, Node>,
    pub(super) attempt: &'a DecideOptions<'a>,
}

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let item = self.items.find(|item| self.attempt.keeps(item));
        item.map(|item| Reader::new(item, self.attempt).read(seed))
            .transpose()
    }
}

pub(super) struct Entries<'a> {
    entries: slice::Iter<'a, (Node, Node)>,
    attempt: &'a DecideOptions<'a>,
    /// For a struct, the keys that it reads.
    fields: Option<&'static [&'static str]>,
    value: Option<&'a Node>,
}

impl<'a> Entries<'a> {
    pub(super) fn new(reader: Reader<'a>, fields: Option<&'static [&'static str]>) -> Self {
        Self {
            entries: reader.node.entries().iter(),
            attempt: reader.attempt,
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
            is_read(key) && self.attempt.keeps(key) && self.attempt.keeps(value)
        });
        self.value = entry.map(|(_, value)| value);
        entry
            .map(|(key, _)| Reader::new(key, self.attempt).read(seed))
            .transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let value = self
            .value
            .take()
            .ok_or_else(|| Error::custom("a key has no value"))?;
        Reader::new(value, self.attempt).read(seed)
    }
}

/// The same mapping twice, for the two halves of a `Merged`.
pub(super) struct Halves<'a> {
    pub(super) reader: Reader<'a>,
    pub(super) keys: RefCell<&'static [&'static str]>,
    pub(super) is_first: bool,
}

impl<'de> SeqAccess<'de> for Halves<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let shared = Shared {
            keys: Some(&self.keys),
            is_first: std::mem::take(&mut self.is_first),
            is_tagged: false,
        };
        Reader {
            shared,
            ..self.reader
        }
        .read(seed)
        .map(Some)
    }
}

pub(super) struct Variant<'a> {
    pub(super) name: &'a Node,
    pub(super) reader: Reader<'a>,
}

impl<'de, 'a> EnumAccess<'de> for Variant<'a> {
    type Error = Error;
    type Variant = Reader<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Reader<'a>), Error> {
        Ok((
            Reader::new(self.name, self.reader.attempt).read(seed)?,
            self.reader,
        ))
    }
}

impl<'de> VariantAccess<'de> for Reader<'_> {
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
