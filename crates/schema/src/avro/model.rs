//! An Avro schema as a flat table, [`Types`], in which a recursive record is just an index.

use serde_json::{Map, Value, json};

pub(super) type TypeId = usize;

#[derive(Debug, Default)]
pub(super) struct Types(pub(super) Vec<Type>);

#[derive(Debug)]
pub(super) struct Type {
    pub(super) shape: Shape,
    pub(super) name: Option<Name>,
    pub(super) logical: Option<Logical>,
    pub(super) tags: Vec<String>,
}

#[derive(Debug)]
pub(super) enum Shape {
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Bytes,
    String,
    Fixed(u64),
    Enum {
        symbols: Vec<String>,
        default: Option<usize>,
    },
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    Record(Vec<Field>),
}

#[derive(Debug)]
pub(super) struct Name {
    pub(super) full: String,
    pub(super) aliases: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) aliases: Vec<String>,
    pub(super) of: TypeId,
    pub(super) default: Option<Value>,
    pub(super) tags: Vec<String>,
}

/// What a value means beyond its encoding.
#[derive(Debug, PartialEq)]
pub(super) enum Logical {
    Decimal { precision: u32, scale: u32 },
    Uuid,
    Other(String),
}

/// The last part of a dotted name.
pub(super) fn unqualified(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

impl Shape {
    pub(super) fn keyword(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean => "boolean",
            Self::Int => "int",
            Self::Long => "long",
            Self::Float => "float",
            Self::Double => "double",
            Self::Bytes => "bytes",
            Self::String => "string",
            Self::Fixed(_) => "fixed",
            Self::Enum { .. } => "enum",
            Self::Array(_) => "array",
            Self::Map(_) => "map",
            Self::Union(_) => "union",
            Self::Record(_) => "record",
        }
    }
}

impl std::fmt::Display for Type {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.shape.keyword())?;
        if let Shape::Fixed(size) = self.shape {
            write!(f, "({size})")?;
        }
        if let Some(name) = &self.name {
            write!(f, " {}", name.full)?;
        }
        match &self.logical {
            Some(Logical::Decimal { precision, scale }) => {
                write!(f, " as decimal({precision}, {scale})")
            }
            Some(Logical::Uuid) => write!(f, " as uuid"),
            Some(Logical::Other(name)) => write!(f, " as {name}"),
            None => Ok(()),
        }
    }
}

impl Types {
    pub(super) fn get(&self, id: TypeId) -> &Type {
        // No value is valid for an empty union.
        static NOTHING: Type = Type {
            shape: Shape::Union(Vec::new()),
            name: None,
            logical: None,
            tags: Vec::new(),
        };
        self.0.get(id).unwrap_or(&NOTHING)
    }

    /// The type `id` as a schema that stands alone, unless that would nest too deep.
    pub(super) fn to_json(&self, id: TypeId) -> Option<Value> {
        let mut writer = Writer {
            types: self,
            written: vec![false; self.0.len()],
        };
        writer.schema(id, "", 0)
    }
}

struct Writer<'a> {
    types: &'a Types,

    written: Vec<bool>,
}

impl<'a> Writer<'a> {
    fn schema(&mut self, id: TypeId, mut namespace: &'a str, depth: usize) -> Option<Value> {
        if depth > crate::language::MAX_DEPTH {
            return None;
        }
        let ty = self.types.get(id);
        let mut schema = Map::new();
        schema.insert("type".into(), ty.shape.keyword().into());
        if let Some(name) = &ty.name {
            let own = name.full.rsplit_once('.').map_or("", |(own, _)| own);
            let leaves_namespace = own.is_empty() && !namespace.is_empty();
            if std::mem::replace(self.written.get_mut(id)?, true) {
                let dot = if leaves_namespace { "." } else { "" };
                return Some(format!("{dot}{}", name.full).into());
            }
            schema.insert("name".into(), name.full.as_str().into());
            if leaves_namespace {
                schema.insert("namespace".into(), "".into());
            }
            namespace = own;
            self.aliases(&name.aliases, &mut schema);
        }
        let mut inner = |id| self.schema(id, namespace, depth + 1);
        let content = match &ty.shape {
            Shape::Union(branches) => return branches.iter().copied().map(inner).collect(),
            Shape::Fixed(size) => Some(("size", json!(size))),
            Shape::Enum { symbols, .. } => Some(("symbols", json!(symbols))),
            Shape::Array(items) => Some(("items", inner(*items)?)),
            Shape::Map(values) => Some(("values", inner(*values)?)),
            Shape::Record(fields) => {
                let fields = fields
                    .iter()
                    .map(|field| self.field(field, namespace, depth + 1));
                Some(("fields", fields.collect::<Option<_>>()?))
            }
            _ => None,
        };
        schema.extend(content.map(|(key, value)| (key.to_owned(), value)));
        schema.extend(
            annotations(ty)
                .into_iter()
                .map(|(key, value)| (key.to_owned(), value)),
        );
        Some(if schema.len() == 1 {
            ty.shape.keyword().into()
        } else {
            schema.into()
        })
    }

    fn field(&mut self, field: &Field, namespace: &'a str, depth: usize) -> Option<Value> {
        let mut json = Map::new();
        json.insert("name".into(), field.name.as_str().into());
        json.insert("type".into(), self.schema(field.of, namespace, depth)?);
        self.aliases(&field.aliases, &mut json);
        if let Some(default) = &field.default {
            json.insert("default".into(), default.clone());
        }
        Some(json.into())
    }

    fn aliases(&self, aliases: &[String], json: &mut Map<String, Value>) {
        if !aliases.is_empty() {
            json.insert("aliases".into(), aliases.into());
        }
    }
}

fn annotations(ty: &Type) -> Vec<(&'static str, Value)> {
    match (&ty.shape, &ty.logical) {
        (
            Shape::Enum {
                symbols,
                default: Some(at),
            },
            _,
        ) => vec![("default", json!(symbols.get(*at)))],
        (_, Some(Logical::Decimal { precision, scale })) => {
            vec![
                ("logicalType", json!("decimal")),
                ("precision", json!(precision)),
                ("scale", json!(scale)),
            ]
        }
        (_, Some(Logical::Uuid)) => vec![("logicalType", json!("uuid"))],
        (_, Some(Logical::Other(name))) => vec![("logicalType", json!(name))],
        (_, None) => Vec::new(),
    }
}
