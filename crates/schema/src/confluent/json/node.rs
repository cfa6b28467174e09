//! A JSON Schema as Confluent's comparison sees it: a tree of [`Node`]s, each with one [`Facet`].

use std::collections::HashSet;

use serde_json::Value;

use super::Budget;
use crate::{Catalog, Definition};

/// A chain of `$ref`s that is longer than this is a cycle.
const MAX_HOPS: usize = 64;

/// The keywords that give a schema without `type` one.
const IMPLIED_TYPES: [(&str, &[&str]); 4] = [
    (
        "array",
        &[
            "items",
            "prefixItems",
            "additionalItems",
            "minItems",
            "maxItems",
            "uniqueItems",
            "contains",
            "unevaluatedItems",
        ],
    ),
    (
        "object",
        &[
            "properties",
            "required",
            "minProperties",
            "maxProperties",
            "dependencies",
            "dependentRequired",
            "dependentSchemas",
            "patternProperties",
            "additionalProperties",
            "unevaluatedProperties",
            "propertyNames",
        ],
    ),
    (
        "number",
        &[
            "minimum",
            "maximum",
            "exclusiveMinimum",
            "exclusiveMaximum",
            "multipleOf",
        ],
    ),
    ("string", &["minLength", "maxLength", "pattern", "format"]),
];

/// Some of the keywords of one schema object.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub(super) schema: &'a Value,
    pub(super) facet: Facet<'a>,
    /// The document that its `$ref`s start from.
    root: &'a Value,
    owner: &'a Definition,
    catalog: &'a Catalog,
    pub(super) budget: &'a Budget,
}

/// Which keywords a node stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Facet<'a> {
    Anything,
    Nothing,
    Enum,
    Const,
    Not,
    Conditional,
    /// One `type`, with the keywords of that type.
    Type(&'a str),
    /// A list of types.
    Types,
    /// `allOf`, `anyOf` or `oneOf`.
    Combinator(&'static str),
    /// An object with several facets, all of which must hold.
    Several,
    /// A `$ref` that leads nowhere known.
    Unresolved(&'a str),
}

impl<'a> Node<'a> {
    pub(super) fn root(owner: &'a Definition, catalog: &'a Catalog, budget: &'a Budget) -> Self {
        let root = owner.json.as_deref().unwrap_or(&Value::Null);
        let start = Self {
            schema: root,
            facet: Facet::Anything,
            root,
            owner,
            catalog,
            budget,
        };
        start.at(root)
    }

    /// The node of `schema`, which is in the same document, or of what it refers to.
    pub(super) fn at(self, schema: &'a Value) -> Self {
        let mut node = Self { schema, ..self };
        for _ in 0..MAX_HOPS {
            self.budget.spend(10);
            let Some(target) = node.get("$ref").and_then(Value::as_str) else {
                node.facet = match facets(node.schema)[..] {
                    [] if node.schema == false => Facet::Nothing,
                    [] => Facet::Anything,
                    [only] => only,
                    _ => Facet::Several,
                };
                break;
            };
            self.budget.spend(target.len());
            node.facet = Facet::Unresolved(target);
            match node.follow(target) {
                Some(found) => node = found,
                None => break,
            }
        }
        node
    }

    fn follow(self, target: &str) -> Option<Self> {
        let (document, fragment) = target.split_once('#').unwrap_or((target, ""));
        let mut node = match document {
            "" => self,
            _ => self.document(document)?,
        };
        let fragment = percent_encoding::percent_decode_str(fragment).decode_utf8_lossy();
        node.schema = node.root.pointer(&fragment).or_else(|| {
            find(node.root, self.budget, &|key, name| match key {
                "$anchor" => name == fragment,
                _ => name.strip_prefix('#') == Some(&fragment),
            })
        })?;
        Some(node)
    }

    /// A document by the name of an import, by a GTS identifier, or by an `$id` within this one.
    fn document(self, name: &str) -> Option<Self> {
        let is_named = |other: &str| {
            let ends = |long: &str, short: &str| {
                let rest = long.strip_suffix(short.trim_start_matches("./"));
                rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('/'))
            };
            let other = other.split('#').next().unwrap_or(other);
            !other.is_empty() && (ends(other, name) || ends(name, other))
        };
        self.budget.spend(self.owner.imports.len());
        let imports = || self.owner.imports.iter();
        let import = (imports().find(|it| it.name == name))
            .or_else(|| imports().find(|it| is_named(&it.name)));
        let by_id = || gts_gateway_id::Id::parse(name.trim_start_matches("gts://")).ok();
        let id = import.map(|it| it.id.as_id()).or_else(by_id);
        if let Some(found) = id.and_then(|id| self.catalog.resolve(id)) {
            let owner = &**found.definition();
            let root = owner.json.as_deref()?;
            return Some(Self {
                root,
                owner,
                ..self
            });
        }
        let whole = self.owner.json.as_deref()?;
        let root = find(whole, self.budget, &|key, id| {
            key != "$anchor" && is_named(id)
        })?;
        Some(Self { root, ..self })
    }

    /// What tells it from every other node.
    pub(super) fn identity(self) -> (*const Value, Facet<'a>) {
        (self.schema, self.facet)
    }

    pub(super) fn get(self, keyword: &str) -> Option<&'a Value> {
        self.schema.get(keyword)
    }

    /// [`Self::get`], for a value that is then hashed or compared whole.
    pub(super) fn whole(self, keyword: &str) -> Option<&'a Value> {
        self.get(keyword)
            .filter(|value| self.budget.spend_on(value))
    }

    /// The schema under `keyword`, unless there is none or it is `true` or `false`.
    pub(super) fn child(self, keyword: &str) -> Option<Self> {
        let schema = self.get(keyword).filter(|schema| schema.is_object())?;
        Some(self.at(schema))
    }

    /// The combinator that it amounts to, and the distinct schemas that it combines.
    pub(super) fn combined(self) -> Option<(&'static str, Vec<Self>)> {
        let with = |facet| Self { facet, ..self };
        let list = |keyword| self.whole(keyword).and_then(Value::as_array);
        Some(match self.facet {
            Facet::Several => ("allOf", facets(self.schema).into_iter().map(with).collect()),
            Facet::Types => {
                let names = list("type")?.iter().filter_map(Value::as_str);
                ("anyOf", names.map(Facet::Type).map(with).collect())
            }
            Facet::Combinator(keyword) => {
                let mut seen = HashSet::new();
                let distinct = list(keyword)?.iter().filter(|it| seen.insert(*it));
                (keyword, distinct.map(|it| self.at(it)).collect())
            }
            _ => return None,
        })
    }
}

fn facets(schema: &Value) -> Vec<Facet<'_>> {
    let has = |keyword: &str| schema.get(keyword).is_some();
    let by_keyword = [
        ("enum", Facet::Enum),
        ("allOf", Facet::Combinator("allOf")),
        ("anyOf", Facet::Combinator("anyOf")),
        ("oneOf", Facet::Combinator("oneOf")),
        ("not", Facet::Not),
        ("const", Facet::Const),
        ("if", Facet::Conditional),
    ];
    let present = by_keyword.into_iter().filter(|(keyword, _)| has(keyword));
    let mut facets: Vec<_> = present.map(|(_, facet)| facet).collect();
    match schema.get("type") {
        Some(Value::String(name)) => facets.push(Facet::Type(name)),
        Some(_) => facets.push(Facet::Types),
        None => facets.extend(
            (IMPLIED_TYPES.iter())
                .filter(|(_, keywords)| keywords.iter().any(|keyword| has(keyword)))
                .map(|(name, _)| Facet::Type(name)),
        ),
    }
    facets
}

/// The first object within `value` whose `$id`, `id` or `$anchor` `is_wanted`.
fn find<'a>(
    value: &'a Value,
    budget: &Budget,
    is_wanted: &dyn Fn(&str, &str) -> bool,
) -> Option<&'a Value> {
    let is_named = |key: &&str| {
        let name = value.get(key).and_then(Value::as_str);
        name.is_some_and(|name| is_wanted(key, name))
    };
    match value {
        _ if !budget.spend(3) => None,
        _ if ["$id", "id", "$anchor"].iter().any(is_named) => Some(value),
        Value::Object(object) => object.values().find_map(|it| find(it, budget, is_wanted)),
        Value::Array(items) => items.iter().find_map(|it| find(it, budget, is_wanted)),
        _ => None,
    }
}
