//! What a schema declares about its events' values, in the terms of CEL: [`Type::declared`].

mod json;

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::sync::Arc;

use gts_gateway_cel::{self as cel, TypeId, Types};

use crate::Type;
use crate::formats::CompiledSchema;
use crate::json::budget;

impl Type {
    /// The types of its events' values, or why expressions cannot read them.
    pub fn declared(&self) -> Result<&Arc<Types>, String> {
        let declared = self.declared.get_or_init(|| self.declare().map(Arc::new));
        declared.as_ref().map_err(String::clone)
    }

    fn declare(&self) -> Result<Types, String> {
        if self.is_json() {
            let is_structure = !self.format_schemas.is_empty();
            let types = budget::for_schemas(|| Ok(json::declare(self.effective()?, is_structure)));
            return types.unwrap_or_else(|| Err("its schema is too large".to_owned()));
        }
        match self.own_schema()? {
            CompiledSchema::Avro(avro) => Ok(avro.declare()),
            CompiledSchema::Protobuf(protobuf) => Ok(protobuf.declare()),
            _ => Err("its events are XML, which expressions cannot read".to_owned()),
        }
    }
}

/// Numbers the parts of a schema as they are met, so that a recursive one needs no stack. A part is
/// a `P`, and is known by its `K`.
pub(crate) struct Table<K, P> {
    known: HashMap<K, TypeId>,
    waiting: VecDeque<P>,
}

impl<K: Eq + Hash, P> Table<K, P> {
    /// The types of `root`, and of each part that `describe` meets.
    pub(crate) fn build(
        (key, root): (K, P),
        mut describe: impl FnMut(&mut Self, P) -> cel::Type,
    ) -> Types {
        let mut table = Self {
            known: HashMap::from([(key, TypeId::ROOT)]),
            waiting: VecDeque::from([root]),
        };
        let mut types = Vec::new();
        while let Some(part) = table.waiting.pop_front() {
            types.push(describe(&mut table, part));
        }
        types.into()
    }

    pub(crate) fn id(&mut self, (key, part): (K, P)) -> TypeId {
        let next = TypeId::at(self.known.len());
        *self.known.entry(key).or_insert_with(|| {
            self.waiting.push_back(part);
            next
        })
    }
}
