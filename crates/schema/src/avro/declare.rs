//! The types of an Avro schema's attributes, in the terms of CEL.

use std::collections::BTreeMap;

use gts_gateway_cel::{self as cel, Kind, Record, Unset};

use super::Avro;
use super::model::{Field, Logical, Shape, Type, TypeId};

/// A part is the types that a value may have.
type Table = crate::declared::Table<Vec<TypeId>, Vec<TypeId>>;

impl Avro {
    pub(crate) fn declare(&self) -> cel::Types {
        Table::build(self.part([self.root]), |table, part| {
            self.describe(table, &part)
        })
    }

    /// The types, or their branches, less null.
    fn part(&self, types: impl IntoIterator<Item = TypeId>) -> (Vec<TypeId>, Vec<TypeId>) {
        let branches = types
            .into_iter()
            .flat_map(|id| match &self.types.get(id).shape {
                Shape::Union(branches) => branches.clone(),
                _ => vec![id],
            });
        let is_value = |id: &TypeId| !matches!(self.types.get(*id).shape, Shape::Null);
        let part: Vec<TypeId> = branches.filter(is_value).collect();
        (part.clone(), part)
    }

    fn describe(&self, table: &mut Table, part: &[TypeId]) -> cel::Type {
        let fields = |id: &TypeId| match &self.types.get(*id).shape {
            Shape::Record(fields) => Some(fields.as_slice()),
            _ => None,
        };
        let records: Option<Vec<&[Field]>> = part.iter().map(fields).collect();
        let only = match (part, records) {
            ([_, ..], Some(records)) => return self.record(table, &records),
            ([only], None) => self.types.get(*only),
            _ => return cel::Type::Any,
        };
        match only.shape {
            Shape::Array(items) => cel::Type::List(table.id(self.part([items]))),
            Shape::Map(values) => cel::Type::Map {
                keys: Kind::String,
                values: table.id(self.part([values])),
            },
            _ => scalar(only),
        }
    }

    /// A union of records has the fields of all. One that several of them have is of any type.
    fn record(&self, table: &mut Table, records: &[&[Field]]) -> cel::Type {
        let mut by_name = BTreeMap::<&str, Vec<&Field>>::new();
        for field in records.iter().copied().flatten() {
            by_name.entry(&field.name).or_default().push(field);
        }
        let fields = by_name.into_iter().map(|(name, fields)| {
            let is_everywhere = fields.len() == records.len();
            cel::Field {
                name: name.to_owned(),
                aliases: fields.iter().flat_map(|it| it.aliases.clone()).collect(),
                of: match fields.as_slice() {
                    [only] => table.id(self.part([only.of])),
                    _ => cel::TypeId::ANY,
                },
                is_always_there: is_everywhere,
                needs_value: is_everywhere && fields.iter().all(|it| it.default.is_none()),
                unset: is_everywhere.then(|| Unset::written_as("null")),
            }
        });
        cel::Type::Record(Record::new(fields.collect(), None))
    }
}

fn scalar(ty: &Type) -> cel::Type {
    match (&ty.shape, &ty.logical) {
        (Shape::Boolean, _) => cel::Type::Bool,
        (Shape::Int | Shape::Long, Some(Logical::Other(name))) => match name.as_str() {
            "date" => cel::Type::Epoch(86_400_000_000_000),
            "timestamp-millis" => cel::Type::Epoch(1_000_000),
            "timestamp-micros" => cel::Type::Epoch(1_000),
            "timestamp-nanos" => cel::Type::Epoch(1),
            _ => cel::Type::Int,
        },
        (Shape::Int | Shape::Long, _) => cel::Type::Int,
        (Shape::Float | Shape::Double, _) | (_, Some(Logical::Decimal { .. })) => cel::Type::Double,
        (Shape::String | Shape::Enum { .. }, _) | (_, Some(Logical::Uuid)) => cel::Type::String,
        (Shape::Bytes | Shape::Fixed(_), _) => cel::Type::Bytes,
        _ => cel::Type::Any,
    }
}
