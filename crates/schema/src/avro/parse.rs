//! From a schema document to [`Types`], within fixed bounds and with the place of each fault.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::defaults::Encoder;
use super::model::{Field, Logical, Name, Shape, Type, TypeId, Types};
use crate::language::{MAX_DEPTH, Place, SchemaError};
use crate::tags;

/// The most types, symbols and aliases in one schema.
const MAX_PARTS: usize = 20_000;
const MAX_NAME_BYTES: usize = 512;

/// What a schema may have that the specification forbids.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Tolerance {
    #[default]
    Nothing,
    /// Letters of any script in names, which Avro's Java library takes.
    Letters,
    /// Also `-` and `$` in names, and invalid defaults, which older registries took.
    Legacy,
}

/// The types of `document`, and which of them is its root.
pub(super) fn parse(
    document: &Value,
    tolerance: Tolerance,
) -> Result<(Types, TypeId), SchemaError> {
    let mut parser = Parser {
        tolerance,
        ..Parser::default()
    };
    let root = parser.schema(document, "", "")?;
    let mut encoder = Encoder::new(&parser.types);
    for (of, default, at) in (parser.defaults.iter()).filter(|_| tolerance != Tolerance::Legacy) {
        encoder
            .encode(*of, default)
            .map_err(|why| schema_error(at, why))?;
    }
    Ok((parser.types, root))
}

fn schema_error(at: &str, message: impl Into<String>) -> SchemaError {
    SchemaError::error(Place::Pointer(at.to_owned()), message)
}

#[derive(Default)]
struct Parser<'a> {
    types: Types,
    names: HashMap<String, TypeId>,
    /// These are verified last, when every record that they can mention is complete.
    defaults: Vec<(TypeId, &'a Value, String)>,
    parts: usize,
    tolerance: Tolerance,
}

impl<'a> Parser<'a> {
    fn count(&mut self, parts: usize, at: &str) -> Result<(), SchemaError> {
        self.parts += parts;
        if self.parts > MAX_PARTS {
            return Err(schema_error(
                at,
                format!("the schema has more than {MAX_PARTS} types, symbols and aliases"),
            ));
        }
        Ok(())
    }

    fn add(&mut self, shape: Shape, name: Option<Name>, json: &Value) -> TypeId {
        let logical = logical(&shape, json);
        self.types.0.push(Type {
            shape,
            name,
            logical,
            tags: tags::declared(json),
        });
        self.types.0.len() - 1
    }

    fn schema(
        &mut self,
        json: &'a Value,
        namespace: &str,
        at: &str,
    ) -> Result<TypeId, SchemaError> {
        self.count(1, at)?;
        if at.matches('/').count() > MAX_DEPTH {
            return Err(schema_error(
                at,
                format!("the schema is nested over {MAX_DEPTH} deep"),
            ));
        }
        let keyword = match (json, json.get("type")) {
            (Value::String(keyword), _) | (_, Some(Value::String(keyword))) => keyword.as_str(),
            (Value::Array(branches), _) => return self.union(branches, namespace, at),
            (_, Some(inner)) => return self.schema(inner, namespace, &format!("{at}/type")),
            _ => {
                return Err(schema_error(
                    at,
                    "an Avro schema is a type's name, a union, or an object with a `type`",
                ));
            }
        };
        let mut inner =
            |key: &str| self.schema(member(json, key, at)?, namespace, &format!("{at}/{key}"));
        let shape = match keyword {
            "null" => Shape::Null,
            "boolean" => Shape::Boolean,
            "int" => Shape::Int,
            "long" => Shape::Long,
            "float" => Shape::Float,
            "double" => Shape::Double,
            "bytes" => Shape::Bytes,
            "string" => Shape::String,
            "array" => Shape::Array(inner("items")?),
            "map" => Shape::Map(inner("values")?),
            "record" | "error" | "enum" | "fixed" => {
                return self.named(keyword, json, namespace, at);
            }
            name => {
                let found = self
                    .names
                    .get(&qualify(name, namespace))
                    .or_else(|| self.names.get(name));
                let unknown = || {
                    schema_error(
                        at,
                        format!(
                            "unknown type `{name}`: a name must be defined before its use, or imported"
                        ),
                    )
                };
                return found.copied().ok_or_else(unknown);
            }
        };
        Ok(self.add(shape, None, json))
    }

    fn union(
        &mut self,
        branches: &'a [Value],
        namespace: &str,
        at: &str,
    ) -> Result<TypeId, SchemaError> {
        let mut ids = Vec::new();
        let mut seen = HashSet::new();
        for (index, branch) in branches.iter().enumerate() {
            let at = format!("{at}/{index}");
            let id = self.schema(branch, namespace, &at)?;
            let ty = self.types.get(id);
            if matches!(ty.shape, Shape::Union(_)) {
                return Err(schema_error(
                    &at,
                    "a union may not directly contain a union",
                ));
            }
            // Named types differ by name, and all others by keyword.
            if !seen.insert((ty.shape.keyword(), ty.name.as_ref().map(|_| id))) {
                return Err(schema_error(
                    &at,
                    format!("the union has a duplicate branch: {ty}"),
                ));
            }
            ids.push(id);
        }
        Ok(self.add(Shape::Union(ids), None, &Value::Null))
    }

    fn named(
        &mut self,
        keyword: &str,
        json: &'a Value,
        namespace: &str,
        at: &str,
    ) -> Result<TypeId, SchemaError> {
        let namespace = json
            .get("namespace")
            .and_then(Value::as_str)
            .unwrap_or(namespace);
        let full = qualify(name(json, at)?, namespace);
        if full.len() > MAX_NAME_BYTES {
            return Err(schema_error(
                at,
                format!("a full name is longer than {MAX_NAME_BYTES} bytes"),
            ));
        }
        if !full.split('.').all(|it| is_identifier(it, self.tolerance)) {
            return Err(invalid_name(at, "name", &full));
        }
        if self
            .names
            .insert(full.clone(), self.types.0.len())
            .is_some()
        {
            return Err(schema_error(at, format!("`{full}` is defined twice")));
        }
        let name = Some(Name {
            full: full.clone(),
            aliases: self.strings(json, "aliases", at)?,
        });
        let shape = match keyword {
            "enum" => self.symbols(json, at)?,
            "fixed" => {
                let size = member(json, "size", at)?.as_u64();
                Shape::Fixed(
                    size.filter(|size| i64::try_from(*size).is_ok())
                        .ok_or_else(|| schema_error(at, "`size` must be a number of bytes"))?,
                )
            }
            _ => {
                // Added before its fields, which may refer to it.
                let id = self.add(Shape::Record(Vec::new()), name, json);
                let namespace = full.rsplit_once('.').map_or("", |(namespace, _)| namespace);
                let fields = self.fields(json, namespace, at)?;
                if let Some(record) = self.types.0.get_mut(id) {
                    record.shape = Shape::Record(fields);
                }
                return Ok(id);
            }
        };
        Ok(self.add(shape, name, json))
    }

    fn symbols(&mut self, json: &Value, at: &str) -> Result<Shape, SchemaError> {
        member(json, "symbols", at)?;
        let symbols = self.strings(json, "symbols", at)?;
        let mut seen = HashSet::new();
        for symbol in &symbols {
            if !is_identifier(symbol, self.tolerance) {
                return Err(invalid_name(at, "symbol", symbol));
            }
            if !seen.insert(symbol) {
                return Err(schema_error(
                    at,
                    format!("the enum has a duplicate symbol `{symbol}`"),
                ));
            }
        }
        let position = |default: &Value| {
            let found = symbols.iter().position(|symbol| default == symbol);
            found.ok_or_else(|| {
                schema_error(
                    &format!("{at}/default"),
                    "the default is not one of the symbols",
                )
            })
        };
        let default = json.get("default").map(position).transpose()?;
        Ok(Shape::Enum { symbols, default })
    }

    fn fields(
        &mut self,
        record: &'a Value,
        namespace: &str,
        at: &str,
    ) -> Result<Vec<Field>, SchemaError> {
        let list = member(record, "fields", at)?.as_array();
        let mut fields = Vec::new();
        let mut seen = HashSet::new();
        for (index, json) in list
            .ok_or_else(|| schema_error(at, "`fields` must be an array"))?
            .iter()
            .enumerate()
        {
            let at = format!("{at}/fields/{index}");
            let name = name(json, &at)?;
            if !is_identifier(name, self.tolerance) {
                return Err(invalid_name(&at, "field name", name));
            }
            if !seen.insert(name) {
                return Err(schema_error(
                    &at,
                    format!("the field `{name}` is defined twice"),
                ));
            }
            let of = self.schema(member(json, "type", &at)?, namespace, &format!("{at}/type"))?;
            let default = json.get("default");
            self.defaults
                .extend(default.map(|default| (of, default, format!("{at}/default"))));
            let aliases = self.strings(json, "aliases", &at)?;
            fields.push(Field {
                name: name.to_owned(),
                aliases,
                of,
                default: default.cloned(),
                tags: field_tags(json),
            });
        }
        Ok(fields)
    }

    fn strings(&mut self, json: &Value, key: &str, at: &str) -> Result<Vec<String>, SchemaError> {
        let Some(list) = json.get(key) else {
            return Ok(Vec::new());
        };
        let name = |item: &Value| {
            item.as_str()
                .filter(|name| name.len() <= MAX_NAME_BYTES)
                .map(str::to_owned)
        };
        let names: Option<Vec<_>> = list
            .as_array()
            .and_then(|list| list.iter().map(name).collect());
        let names =
            names.ok_or_else(|| schema_error(at, format!("`{key}` must be an array of names")))?;
        self.count(names.len(), at)?;
        Ok(names)
    }
}

/// A field's tags, with those written beside the name of its type, which has no place for them.
fn field_tags(field: &Value) -> Vec<String> {
    let wrappers = std::iter::successors(Some(field), |json| json.get("type"));
    wrappers.flat_map(tags::declared).collect()
}

fn member<'a>(json: &'a Value, key: &str, at: &str) -> Result<&'a Value, SchemaError> {
    json.get(key)
        .ok_or_else(|| schema_error(at, format!("`{key}` is missing")))
}

fn name<'a>(json: &'a Value, at: &str) -> Result<&'a str, SchemaError> {
    let name = member(json, "name", at)?
        .as_str()
        .filter(|name| name.len() <= MAX_NAME_BYTES);
    name.ok_or_else(|| {
        schema_error(
            at,
            format!("`name` must be a string of at most {MAX_NAME_BYTES} bytes"),
        )
    })
}

fn is_identifier(name: &str, tolerance: Tolerance) -> bool {
    let is_allowed = |c: char| match tolerance {
        Tolerance::Nothing => c.is_ascii_alphanumeric() || c == '_',
        Tolerance::Letters => c.is_alphanumeric() || c == '_',
        Tolerance::Legacy => c.is_alphanumeric() || "_-$".contains(c),
    };
    let may_start = |first: char| !first.is_ascii_digit() || tolerance == Tolerance::Legacy;
    name.starts_with(may_start) && name.chars().all(is_allowed)
}

fn invalid_name(at: &str, what: &str, name: &str) -> SchemaError {
    let name = name.escape_debug();
    schema_error(
        at,
        format!("the {what} `{name}` must match [A-Za-z_][A-Za-z0-9_]*"),
    )
}

pub(super) fn qualify(name: &str, namespace: &str) -> String {
    if name.contains('.') || namespace.is_empty() {
        name.trim_start_matches('.').to_owned()
    } else {
        format!("{namespace}.{name}")
    }
}

/// An invalid logical type is ignored, as the specification requires.
fn logical(shape: &Shape, json: &Value) -> Option<Logical> {
    let digits = |value: &Value| u32::try_from(value.as_u64()?).ok();
    match (json.get("logicalType")?.as_str()?, shape) {
        ("decimal", Shape::Bytes | Shape::Fixed(_)) => {
            let precision = digits(json.get("precision")?)?;
            let scale = json.get("scale").map_or(Some(0), digits)?;
            (precision > 0 && scale <= precision).then_some(Logical::Decimal { precision, scale })
        }
        ("uuid", Shape::String | Shape::Fixed(16)) => Some(Logical::Uuid),
        ("decimal" | "uuid", _) => None,
        (other, _) => (other.len() <= MAX_NAME_BYTES).then(|| Logical::Other(other.to_owned())),
    }
}
