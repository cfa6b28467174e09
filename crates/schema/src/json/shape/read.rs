//! Makes a [`Shape`] of an emitted schema. There is none if the schema has a keyword that shapes do
//! not know, or outgrows their 16-bit numbers.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::fast::RandomState;
use gts_gateway_event::json::Kind;
use serde_json::{Map, Value};

use super::format::StringFormat;
use super::{Constraint, Entry, Rule, Shape, Span, hash};
use crate::json::Kinds;
use crate::json::custom::CustomKeyword;
use crate::json::emit::CUSTOM_KEYWORD;

const ANYTHING: Rule = Rule {
    kinds: Kinds::ALL,
    is_required: false,
    constraint: Constraint::None,
};

struct Reader<'a> {
    entries: Vec<Entry>,
    text: Vec<u8>,
    customs: &'a [CustomKeyword],
    hasher: RandomState,
}

impl Shape {
    /// `customs` are what the operands of [`CUSTOM_KEYWORD`] stand for.
    pub(in crate::json) fn of(schema: &Value, customs: &Arc<[CustomKeyword]>) -> Option<Self> {
        let mut reader = Reader {
            entries: Vec::new(),
            text: Vec::new(),
            customs,
            hasher: RandomState::default(),
        };
        Some(Self {
            root: reader.rule(schema)?,
            entries: reader.entries.into(),
            text: reader.text.into(),
            customs: Arc::clone(customs),
            hasher: reader.hasher,
        })
    }
}

impl Reader<'_> {
    fn rule(&mut self, schema: &Value) -> Option<Rule> {
        let keywords = match schema {
            Value::Bool(true) => return Some(ANYTHING),
            Value::Bool(false) => {
                return Some(Rule {
                    kinds: Kinds::NONE,
                    ..ANYTHING
                });
            }
            _ => schema.as_object()?,
        };
        let (mut kinds, mut parts, mut has_members) = (Kinds::ALL, Vec::new(), false);
        let part = |constraint| Rule {
            constraint,
            ..ANYTHING
        };
        for (keyword, operand) in keywords {
            match keyword.as_str() {
                "type" => kinds = named_kinds(operand)?,
                "properties" | "additionalProperties" | "required" => has_members = true,
                "allOf" => {
                    for schema in operand.as_array()? {
                        parts.push(self.rule(schema)?);
                    }
                }
                _ => parts.push(part(self.constraint(keyword, operand)?)),
            }
        }
        if has_members {
            parts.push(part(self.members(keywords)?));
        }
        let constraint = match parts.as_slice() {
            [] => Constraint::None,
            [only] if only.kinds == Kinds::ALL => only.constraint,
            _ => Constraint::All(self.unnamed(&parts)?),
        };
        Some(Rule {
            kinds,
            ..part(constraint)
        })
    }

    fn constraint(&mut self, keyword: &str, operand: &Value) -> Option<Constraint> {
        let number = || u16::try_from(operand.as_u64()?).ok();
        Some(match keyword {
            "const" => Constraint::Is(self.text(operand.as_str()?)?),
            "enum" => {
                let values = operand.as_array()?.iter();
                let names = values.map(|value| Some((value.as_str()?, ANYTHING)));
                Constraint::Among(self.named(names.collect::<Option<_>>()?)?)
            }
            "format" => Constraint::Format(StringFormat::named(operand.as_str()?)?),
            "minLength" => Constraint::AtLeast(Kind::String, number()?),
            "maxLength" => Constraint::AtMost(Kind::String, number()?),
            "minItems" => Constraint::AtLeast(Kind::Array, number()?),
            "maxItems" => Constraint::AtMost(Kind::Array, number()?),
            "minProperties" => Constraint::AtLeast(Kind::Object, number()?),
            "maxProperties" => Constraint::AtMost(Kind::Object, number()?),
            "items" => {
                let rule = self.rule(operand)?;
                Constraint::Items(self.unnamed(&[rule])?.start)
            }
            CUSTOM_KEYWORD => match self.customs.get(usize::from(number()?))? {
                CustomKeyword::Reference(reference)
                    if let Some(common) = reference.common_value() =>
                {
                    Constraint::WithCommonValue(self.text(common)?, number()?)
                }
                _ => Constraint::CustomKeyword(number()?),
            },
            _ => return None,
        })
    }

    fn members(&mut self, keywords: &Map<String, Value>) -> Option<Constraint> {
        let others =
            (keywords.get("additionalProperties")).map_or(Some(ANYTHING), |it| self.rule(it))?;
        let mut rules = BTreeMap::new();
        if let Some(properties) = keywords.get("properties") {
            for (name, schema) in properties.as_object()? {
                rules.insert(name.as_str(), self.rule(schema)?);
            }
        }
        if let Some(required) = keywords.get("required") {
            for name in required.as_array()? {
                rules.entry(name.as_str()?).or_insert(others).is_required = true;
            }
        }
        let required = rules.values().filter(|rule| rule.is_required).count();
        let named = self.named(rules)?;
        self.unnamed(&[others])?;
        Some(Constraint::Members(named, required.try_into().ok()?))
    }

    /// If two names have the same hash, which happens only by chance, the schema gets no shape.
    fn named(&mut self, rules: BTreeMap<&str, Rule>) -> Option<Span> {
        let mut entries = Vec::new();
        for (name, rule) in rules {
            let (hash, name) = (hash(&self.hasher, name.as_bytes()), self.text(name)?);
            entries.push(Entry { hash, name, rule });
        }
        entries.sort_unstable_by_key(|entry| entry.hash);
        let are_distinct = entries.is_sorted_by(|one, next| one.hash < next.hash);
        append(&mut self.entries, &entries).filter(|_| are_distinct)
    }

    fn unnamed(&mut self, rules: &[Rule]) -> Option<Span> {
        let entry = |rule: &Rule| Entry {
            hash: 0,
            name: Span::default(),
            rule: *rule,
        };
        append(&mut self.entries, &Vec::from_iter(rules.iter().map(entry)))
    }

    fn text(&mut self, text: &str) -> Option<Span> {
        append(&mut self.text, text.as_bytes())
    }
}

fn append<T: Copy>(table: &mut Vec<T>, span: &[T]) -> Option<Span> {
    let (start, length) = (table.len().try_into().ok()?, span.len().try_into().ok()?);
    table.extend_from_slice(span);
    Some(Span { start, length })
}

fn named_kinds(operand: &Value) -> Option<Kinds> {
    let names = operand
        .as_array()
        .map_or(std::slice::from_ref(operand), Vec::as_slice);
    names.iter().try_fold(Kinds::NONE, |kinds, name| {
        Some(kinds | Kinds::named(name.as_str()?))
    })
}
