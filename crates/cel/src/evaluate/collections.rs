//! Lists and maps, whether the event holds them or the expression made them.

use std::sync::Arc;

use gts_gateway_event::json::{Items, Members, Node};

use super::{Evaluator, ITEM_STEPS, parse_number};
use crate::program::Op;
use crate::value::{Shared, Value};
use crate::{Error, Kind, TypeId};

/// The items of a list or the keys of a map that are still to be read.
pub(crate) enum Elements<'a> {
    List(Shared<'a, [Value<'a>]>, usize),
    Map(Shared<'a, [(Value<'a>, Value<'a>)]>, usize),
    Array(Items<'a>, TypeId),
    Object(Members<'a>, TypeId),
}

impl<'a> Value<'a> {
    pub(crate) fn elements(&self) -> Result<Elements<'a>, Error> {
        match self {
            Self::List(items) => Ok(Elements::List(items.clone(), 0)),
            Self::Map(entries) => Ok(Elements::Map(entries.clone(), 0)),
            Self::Array(node, of) => Ok(Elements::Array(node.items(), *of)),
            Self::Object(node, of) => Ok(Elements::Object(node.members(), *of)),
            _ => Err(Error::WrongType),
        }
    }

    /// A number without a fraction, of whichever kind.
    pub(super) fn whole(&self) -> Option<i128> {
        match *self {
            Self::Int(int) => Some(int.into()),
            Self::Uint(uint) => Some(uint.into()),
            Self::Double(double) if double.fract() == 0.0 => Some(double as i128),
            _ => None,
        }
    }
}

impl<'a> Evaluator<'a> {
    pub(crate) fn next(&mut self, elements: &mut Elements<'a>) -> Result<Option<Value<'a>>, Error> {
        self.spend(1)?;
        let advance = |at: &mut usize| std::mem::replace(at, *at + 1);
        match elements {
            Elements::List(Shared::Borrowed(items), at) => {
                Ok((*items).get(advance(at)).map(Value::borrowed))
            }
            Elements::List(items, at) => Ok(items.get(advance(at)).cloned()),
            Elements::Map(entries, at) => Ok(entries.get(advance(at)).map(|(key, _)| key.clone())),
            Elements::Array(items, of) => {
                let of = self.types.item(*of);
                items.next().map(|item| self.read(item, of)).transpose()
            }
            Elements::Object(members, of) => {
                let key = members.next().map(|(key, _)| self.read_key(key, *of));
                key.transpose()
            }
        }
    }

    /// The next entry of a map.
    pub(super) fn next_entry(
        &mut self,
        entries: &mut Elements<'a>,
    ) -> Result<Option<(Value<'a>, Value<'a>)>, Error> {
        self.spend(1)?;
        match entries {
            Elements::Map(entries, at) => Ok(entries.get(std::mem::replace(at, *at + 1)).cloned()),
            Elements::Object(members, of) => {
                let Some((key, value)) = members.next() else {
                    return Ok(None);
                };
                let (declared, _) = self.types.member(*of, &key.as_str().unwrap_or_default());
                Ok(Some((
                    self.read_key(key, *of)?,
                    self.read(value, declared)?,
                )))
            }
            _ => Err(Error::WrongType),
        }
    }

    fn read_key(&mut self, key: Node<'a>, of: TypeId) -> Result<Value<'a>, Error> {
        self.spend_bytes(key.raw().len())?;
        let text = key.as_str().unwrap_or_default();
        match self.types.key(of) {
            Kind::String => Ok(text.into()),
            kind => parse_number(&text, kind),
        }
    }

    /// The value under `key`, if `map` has one.
    pub(super) fn lookup(
        &mut self,
        map: &Value<'a>,
        key: &Value<'_>,
    ) -> Result<Option<Value<'a>>, Error> {
        let (object, of) = match map {
            Value::Object(object, of) => (*object, *of),
            Value::Map(entries) => {
                self.spend_bytes(entries.len().saturating_mul(8 + key.length()))?;
                let found = entries.iter().find(|(own, _)| own.equals_scalar(key));
                return Ok(found.map(|(_, value)| value.clone()));
            }
            _ => return Err(Error::WrongType),
        };
        let name = match (key, self.types.key(of), key.whole()) {
            (Value::String(name), Kind::String, _) => return self.member_value(object, of, name),
            (Value::Bool(key), Kind::Bool, _) => key.to_string(),
            (_, Kind::Int | Kind::Uint, Some(whole)) => whole.to_string(),
            _ => return Ok(None),
        };
        self.member_value(object, of, &name)
    }

    fn member_value(
        &mut self,
        object: Node<'a>,
        of: TypeId,
        name: &str,
    ) -> Result<Option<Value<'a>>, Error> {
        let (declared, _) = self.types.member(of, name);
        let found = self.member(object, name)?;
        found.map(|node| self.read(node, declared)).transpose()
    }

    pub(super) fn field(&mut self, of: &Value<'a>, name: &Arc<str>) -> Result<Value<'a>, Error> {
        if let Some(found) = self.lookup(of, &Value::from(&**name))? {
            return Ok(found);
        }
        let types = self.types;
        if let Value::Object(_, of) = of
            && let (declared, Some(unset)) = types.member(*of, name)
            && let Some(node) = unset.node()
        {
            return self.read(node, declared);
        }
        Err(Error::Absent(name.clone()))
    }

    pub(super) fn has(&mut self, of: &Value<'a>, name: &str) -> Result<bool, Error> {
        let Value::Object(object, of) = of else {
            return Ok(self.lookup(of, &name.into())?.is_some());
        };
        let (found, (_, unset)) = (self.member(*object, name)?, self.types.member(*of, name));
        Ok(found.is_some_and(|value| unset.is_none_or(|unset| !unset.is(value))))
    }

    pub(super) fn index(&mut self, of: &Value<'a>, index: &Value<'a>) -> Result<Value<'a>, Error> {
        if of.kind() != Kind::List {
            return self.lookup(of, index)?.ok_or(Error::NoKey);
        }
        let at = index.whole().ok_or(Error::WrongType)?;
        let at = usize::try_from(at).ok().filter(|at| *at < of.length());
        let at = at.ok_or(Error::OutOfRange)?;
        match of {
            Value::Array(array, of) => {
                self.spend_bytes(at)?;
                let item = array.items().nth(at).ok_or(Error::OutOfRange)?;
                self.read(item, self.types.item(*of))
            }
            Value::List(items) => items.get(at).cloned().ok_or(Error::OutOfRange),
            _ => Err(Error::WrongType),
        }
    }

    /// The operator `in`.
    pub(crate) fn contains(
        &mut self,
        among: &Value<'a>,
        wanted: &Value<'a>,
    ) -> Result<bool, Error> {
        if among.kind() != Kind::List {
            return Ok(self.lookup(among, wanted)?.is_some());
        }
        let mut items = among.elements()?;
        while let Some(item) = self.next(&mut items)? {
            if self.equal(&item, wanted)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn concatenate(&mut self, lists: [&Value<'a>; 2]) -> Result<Value<'a>, Error> {
        let length: usize = lists.iter().map(|list| list.length()).sum();
        self.spend(length.saturating_mul(ITEM_STEPS))?;
        let mut joined = Vec::with_capacity(length);
        for list in lists {
            let mut items = list.elements()?;
            while let Some(item) = self.next(&mut items)? {
                joined.push(item);
            }
        }
        Ok(joined.into())
    }

    pub(super) fn new_map(&mut self, entries: &'a [[Op; 2]]) -> Result<Value<'a>, Error> {
        let mut made: Vec<(Value<'a>, Value<'a>)> = Vec::with_capacity(entries.len());
        for [key, value] in entries {
            let key = self.value(key)?;
            if !matches!(
                key.kind(),
                Kind::String | Kind::Int | Kind::Uint | Kind::Bool
            ) {
                return Err(Error::WrongType);
            }
            self.spend(2 * ITEM_STEPS + made.len() * (1 + key.length() / 64) / 8)?;
            if made.iter().any(|(other, _)| other.equals_scalar(&key)) {
                return Err(Error::Invalid("map, as a key is repeated"));
            }
            made.push((key, self.value(value)?));
        }
        Ok(Value::Map(Shared::Counted(made.into())))
    }
}
