//! The types that a JSON Schema, or the projection of a JSON Structure, declares: [`declare`].

use std::collections::BTreeSet;

use gts_gateway_cel::{Field, Kind, Record, Type, TypeId, Types};

use crate::json::{EffectiveSchema, Ix, Kinds, budget};

/// Choices multiply. Past this many, the rest are taken together.
const MAX_ALTERNATIVES: usize = 64;
/// What describing one part costs.
const PART_COST: usize = 100;

/// A value fits at least one of these.
type Alternatives<'g> = Vec<EffectiveSchema<'g>>;
type Table<'g> = super::Table<BTreeSet<Vec<Ix>>, Alternatives<'g>>;

pub(super) fn declare(root: EffectiveSchema<'_>, is_structure: bool) -> Types {
    Table::build(keyed(vec![root]), |table, part| {
        match budget::spend(PART_COST) {
            true => describe(table, &branches(part), is_structure),
            false => Type::Any,
        }
    })
}

fn keyed(mut part: Alternatives<'_>) -> (BTreeSet<Vec<Ix>>, Alternatives<'_>) {
    let mut key = BTreeSet::new();
    part.retain(|alternative| key.insert(alternative.members.clone()));
    (key, part)
}

/// `part` with its choices made in each possible way, less those that allow only null.
fn branches(mut part: Alternatives<'_>) -> Alternatives<'_> {
    let mut chosen = Vec::new();
    while let Some(schema) = part.pop() {
        let room = MAX_ALTERNATIVES.saturating_sub(chosen.len() + part.len());
        match schema.choices().first() {
            Some(choice) if choice.branches.len() <= room && budget::spend(1) => {
                part.extend(choice.branches.iter().map(|branch| schema.and(*branch)));
            }
            _ if Kinds::NULL.contains(schema.kinds()) => {}
            _ => chosen.push(schema),
        }
    }
    chosen
}

fn describe<'g>(table: &mut Table<'g>, part: &[EffectiveSchema<'g>], is_structure: bool) -> Type {
    let kinds = part.iter().fold(Kinds::NONE, |all, it| all | it.kinds());
    let is = |only: Kinds| kinds.overlaps(only) && (only | Kinds::NULL).contains(kinds);
    let has_format = |name| part.iter().all(|it| it.formats().contains(&name));
    // A schema often lists properties and leaves out `type`.
    let has_names = || part.iter().all(|it| !it.widened().names().is_empty());
    match () {
        () if is(Kinds::BOOLEAN) => Type::Bool,
        () if is(Kinds::INTEGER) => Type::Int,
        () if is(Kinds::NUMBER) => Type::Double,
        () if is(Kinds::STRING) => match is_structure {
            _ if has_format("date-time") => Type::DateTime,
            true if has_format("int128") && (has_format("int64") || !has_format("uint64")) => {
                Type::Quoted(Kind::Int)
            }
            true if has_format("uint128") => Type::Quoted(Kind::Uint),
            true if has_format("decimal") => Type::Quoted(Kind::Double),
            _ => Type::String,
        },
        () if is(Kinds::ARRAY) => {
            let items = |it: &EffectiveSchema<'g>| -> Vec<_> {
                (0..=it.prefix_length())
                    .map(|index| it.item(index))
                    .collect()
            };
            Type::List(table.id(keyed(part.iter().flat_map(items).collect())))
        }
        () if is(Kinds::OBJECT) || kinds == Kinds::ALL && has_names() => object(table, part),
        () => Type::Any,
    }
}

fn object<'g>(table: &mut Table<'g>, part: &[EffectiveSchema<'g>]) -> Type {
    let widened: Vec<_> = part.iter().map(EffectiveSchema::widened).collect();
    let names: BTreeSet<&str> = widened.iter().flat_map(EffectiveSchema::names).collect();
    let undeclared = |it: &EffectiveSchema<'g>| -> Vec<_> {
        let patterns = it.name_patterns().into_iter().map(|it| Some(&**it));
        let schemas = patterns.chain([None]).map(|pattern| it.undeclared(pattern));
        schemas
            .filter(|it| !it.is_trivial() && !it.is_never())
            .collect()
    };
    let others: Vec<_> = part.iter().flat_map(undeclared).collect();
    let others = (!others.is_empty()).then(|| table.id(keyed(others)));
    if names.is_empty() {
        return Type::Map {
            keys: Kind::String,
            values: others.unwrap_or(TypeId::ANY),
        };
    }
    let field = |name: &str| {
        let declaring = part
            .iter()
            .zip(&widened)
            .filter(|(_, it)| it.has_name(name));
        let schemas = declaring.map(|(it, _)| it.property(name)).collect();
        let is_required = part.iter().all(|it| it.requires(name));
        let has_default = part
            .iter()
            .any(|it| it.declaration(name).default().is_some());
        Field {
            name: name.to_owned(),
            aliases: Vec::new(),
            of: table.id(keyed(schemas)),
            is_always_there: is_required,
            needs_value: is_required && !has_default,
            unset: None,
        }
    };
    let names = names.into_iter().take_while(|_| budget::spend(part.len()));
    Type::Record(Record::new(names.map(field).collect(), others))
}
