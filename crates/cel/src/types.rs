//! What a schema declares about an event's values, in CEL's terms. The main type is [`Types`].

use std::fmt;
use std::sync::Arc;

use gts_gateway_event::json::{Node, OwnedScan};

use crate::Kind;

/// An entry of [`Types`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TypeId(u32);

impl TypeId {
    /// A value of which nothing is known.
    pub const ANY: Self = Self(u32::MAX);
    /// The event itself: the first entry.
    pub const ROOT: Self = Self(0);

    /// The entry at `index`.
    pub fn at(index: usize) -> Self {
        u32::try_from(index).map_or(Self::ANY, Self)
    }
}

/// The types of an event's values, as a flat table in which a recursive type is just an index. An
/// empty table declares nothing.
#[derive(Debug, Default)]
pub struct Types(Vec<Type>);

/// How a value is written in an event's JSON, and what it is to an expression. Any may be null.
#[derive(Debug)]
pub enum Type {
    /// Whatever is written. A number is an int if it is written as one.
    Any,
    /// A bool.
    Bool,
    /// An int.
    Int,
    /// A uint.
    Uint,
    /// A double. The strings `NaN`, `Infinity` and `-Infinity` are doubles too.
    Double,
    /// A number of this kind, written in a string.
    Quoted(Kind),
    /// A string.
    String,
    /// Bytes, written in base64.
    Bytes,
    /// A string in RFC 3339, which is a timestamp where an expression needs one.
    DateTime,
    /// An int that counts units of this many nanoseconds since 1970. It is a timestamp where an
    /// expression needs one.
    Epoch(i64),
    /// A timestamp, written as `seconds` and `nanos`.
    Timestamp,
    /// A duration, written as `seconds` and `nanos`.
    Duration,
    /// A value of this type, written as the field `value` of an object.
    Wrapper(TypeId),
    /// A list of this type.
    List(TypeId),
    /// A map. Keys of any kind are written as strings.
    Map {
        /// The kind of the keys.
        keys: Kind,
        /// The type of the values.
        values: TypeId,
    },
    /// A map with declared keys.
    Record(Record),
}

/// The fields of an object, a record or a message.
#[derive(Debug)]
pub struct Record {
    /// Sorted by name.
    fields: Vec<Field>,
    /// The type of the undeclared fields, if the schema expects any.
    others: Option<TypeId>,
}

/// One declared field.
#[derive(Debug, Clone)]
pub struct Field {
    /// Its name.
    pub name: String,
    /// The names that it had in earlier versions.
    pub aliases: Vec<String>,
    /// Its type.
    pub of: TypeId,
    /// Whether every event has a value for it, if only the format's zero.
    pub is_always_there: bool,
    /// Whether a writer must give it a value: it is required, and has no default.
    pub needs_value: bool,
    /// What it reads as when it is not set, in a format that has no absent fields.
    pub unset: Option<Unset>,
}

/// The value of a field that is not set.
#[derive(Clone)]
pub struct Unset {
    value: Arc<OwnedScan>,
    /// Whether a field that holds this value counts as not set.
    is_implicit: bool,
}

impl Unset {
    /// A field that is left out of the event's JSON when it is not set, and then reads as `json`.
    pub fn reads_as(json: &str) -> Self {
        Self {
            value: Arc::new(OwnedScan::new(json.into())),
            is_implicit: false,
        }
    }

    /// A field that is not set when it holds `json`.
    pub fn written_as(json: &str) -> Self {
        Self {
            is_implicit: true,
            ..Self::reads_as(json)
        }
    }

    pub(crate) fn node(&self) -> Option<Node<'_>> {
        self.value.root().ok()
    }

    /// Whether a field with this value counts as not set.
    pub(crate) fn is(&self, value: Node<'_>) -> bool {
        self.is_implicit && self.value.bytes() == value.raw().as_bytes()
    }
}

impl fmt::Debug for Unset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.value.bytes()))
    }
}

impl Record {
    /// `others` is the type of the undeclared fields. Without it, to name one is a mistake.
    pub fn new(mut fields: Vec<Field>, others: Option<TypeId>) -> Self {
        fields.sort_by(|a, b| a.name.cmp(&b.name));
        Self { fields, others }
    }

    /// The declared fields, sorted by name.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The declared field `name`.
    pub fn field(&self, name: &str) -> Option<&Field> {
        let at = self
            .fields
            .binary_search_by(|it| it.name.as_str().cmp(name));
        self.fields.get(at.ok()?)
    }

    /// The type of the field `name`, if the schema expects such a field.
    pub fn type_of(&self, name: &str) -> Option<TypeId> {
        self.field(name).map(|field| field.of).or(self.others)
    }
}

impl From<Vec<Type>> for Types {
    fn from(types: Vec<Type>) -> Self {
        Self(types)
    }
}

impl Types {
    /// The entry `id`.
    #[inline]
    pub fn get(&self, id: TypeId) -> &Type {
        self.0.get(id.0 as usize).unwrap_or(&Type::Any)
    }

    /// What values of `id` are to an expression, if that is known.
    pub fn kind(&self, id: TypeId) -> Option<Kind> {
        Some(match self.get(id) {
            Type::Any => return None,
            Type::Wrapper(inner) => return self.kind(*inner),
            Type::Bool => Kind::Bool,
            Type::Int | Type::Epoch(_) => Kind::Int,
            Type::Uint => Kind::Uint,
            Type::Double => Kind::Double,
            Type::Quoted(kind) => *kind,
            Type::String | Type::DateTime => Kind::String,
            Type::Bytes => Kind::Bytes,
            Type::Timestamp => Kind::Timestamp,
            Type::Duration => Kind::Duration,
            Type::List(_) => Kind::List,
            Type::Map { .. } | Type::Record(_) => Kind::Map,
        })
    }

    /// The type of the member `name` of a value of `id`, and what it reads as when it is not set.
    pub fn member(&self, id: TypeId, name: &str) -> (TypeId, Option<&Unset>) {
        match self.get(id) {
            Type::Map { values, .. } => (*values, None),
            Type::Record(record) => match record.field(name) {
                Some(field) => (field.of, field.unset.as_ref()),
                None => (record.others.unwrap_or(TypeId::ANY), None),
            },
            _ => (TypeId::ANY, None),
        }
    }

    /// The type of the items of a value of `id`.
    pub fn item(&self, id: TypeId) -> TypeId {
        match self.get(id) {
            Type::List(items) => *items,
            _ => TypeId::ANY,
        }
    }

    /// The kind of the keys of a value of `id`.
    pub(crate) fn key(&self, id: TypeId) -> Kind {
        match self.get(id) {
            Type::Map { keys, .. } => *keys,
            _ => Kind::String,
        }
    }
}
