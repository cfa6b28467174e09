//! Makes a [`Shape`] of an emitted schema. There is none if the schema has a keyword that shapes do
//! not know, or outgrows their 16-bit numbers.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::fast::RandomState;
use gts_gateway_event::json::Kind;
use serde_json::{Map, Value};

use super::format::StringFormat;
use super::{Entry, Rule, Run, Shape, Test, hash};
use crate::json::Kinds;
use crate::json::checks::Check;
use crate::json::emit::CHECK_KEYWORD;

const ANYTHING: Rule = Rule {
    kinds: Kinds::ALL,
    is_required: false,
    test: Test::None,
};

struct Reader<'a> {
    entries: Vec<Entry>,
    text: Vec<u8>,
    checks: &'a [Check],
    hasher: RandomState,
}

impl Shape {
    /// `checks` are what the operands of [`CHECK_KEYWORD`] stand for.
    pub(in crate::json) fn of(schema: &Value, checks: &Arc<[Check]>) -> Option<Self> {
        let mut reader = Reader {
            entries: Vec::new(),
            text: Vec::new(),
            checks,
            hasher: RandomState::default(),
        };
        Some(Self {
            root: reader.rule(schema)?,
            entries: reader.entries.into(),
            text: reader.text.into(),
            checks: Arc::clone(checks),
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
        let part = |test| Rule { test, ..ANYTHING };
        for (keyword, operand) in keywords {
            match keyword.as_str() {
                "type" => kinds = named_kinds(operand)?,
                "properties" | "additionalProperties" | "required" => has_members = true,
                "allOf" => {
                    for schema in operand.as_array()? {
                        parts.push(self.rule(schema)?);
                    }
                }
                _ => parts.push(part(self.test(keyword, operand)?)),
            }
        }
        if has_members {
            parts.push(part(self.members(keywords)?));
        }
        let test = match parts.as_slice() {
            [] => Test::None,
            [only] if only.kinds == Kinds::ALL => only.test,
            _ => Test::All(self.unnamed(&parts)?),
        };
        Some(Rule {
            kinds,
            ..part(test)
        })
    }

    fn test(&mut self, keyword: &str, operand: &Value) -> Option<Test> {
        let number = || u16::try_from(operand.as_u64()?).ok();
        Some(match keyword {
            "const" => Test::Is(self.text(operand.as_str()?)?),
            "enum" => {
                let values = operand.as_array()?.iter();
                let names = values.map(|value| Some((value.as_str()?, ANYTHING)));
                Test::Among(self.named(names.collect::<Option<_>>()?)?)
            }
            "format" => Test::Format(StringFormat::named(operand.as_str()?)?),
            "minLength" => Test::AtLeast(Kind::String, number()?),
            "maxLength" => Test::AtMost(Kind::String, number()?),
            "minItems" => Test::AtLeast(Kind::Array, number()?),
            "maxItems" => Test::AtMost(Kind::Array, number()?),
            "minProperties" => Test::AtLeast(Kind::Object, number()?),
            "maxProperties" => Test::AtMost(Kind::Object, number()?),
            "items" => {
                let rule = self.rule(operand)?;
                Test::Items(self.unnamed(&[rule])?.start)
            }
            CHECK_KEYWORD => match self.checks.get(usize::from(number()?))? {
                Check::Reference(reference) if let Some(usual) = reference.usual() => {
                    Test::Usually(self.text(usual)?, number()?)
                }
                _ => Test::Check(number()?),
            },
            _ => return None,
        })
    }

    fn members(&mut self, keywords: &Map<String, Value>) -> Option<Test> {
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
        Some(Test::Members(named, required.try_into().ok()?))
    }

    /// Two names with one hash, which chance alone can bring about, leave the schema without a shape.
    fn named(&mut self, rules: BTreeMap<&str, Rule>) -> Option<Run> {
        let mut entries = Vec::new();
        for (name, rule) in rules {
            let (hash, name) = (hash(&self.hasher, name.as_bytes()), self.text(name)?);
            entries.push(Entry { hash, name, rule });
        }
        entries.sort_unstable_by_key(|entry| entry.hash);
        let are_distinct = entries.is_sorted_by(|one, next| one.hash < next.hash);
        append(&mut self.entries, &entries).filter(|_| are_distinct)
    }

    fn unnamed(&mut self, rules: &[Rule]) -> Option<Run> {
        let entry = |rule: &Rule| Entry {
            hash: 0,
            name: Run::default(),
            rule: *rule,
        };
        append(&mut self.entries, &Vec::from_iter(rules.iter().map(entry)))
    }

    fn text(&mut self, text: &str) -> Option<Run> {
        append(&mut self.text, text.as_bytes())
    }
}

fn append<T: Copy>(row: &mut Vec<T>, run: &[T]) -> Option<Run> {
    let (start, length) = (row.len().try_into().ok()?, run.len().try_into().ok()?);
    row.extend_from_slice(run);
    Some(Run { start, length })
}

fn named_kinds(operand: &Value) -> Option<Kinds> {
    let names = operand
        .as_array()
        .map_or(std::slice::from_ref(operand), Vec::as_slice);
    names.iter().try_fold(Kinds::NONE, |kinds, name| {
        Some(kinds | Kinds::named(name.as_str()?))
    })
}
