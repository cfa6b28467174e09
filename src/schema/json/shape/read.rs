//! Makes a [`Shape`] of an emitted schema, if it knows every keyword in it.

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::format::StringFormat;
use super::{Member, Members, Name, Shape, Test};
use crate::event::json::Kind;
use crate::schema::json::Kinds;
use crate::schema::json::checks::Check;
use crate::schema::json::emit::CHECK_KEYWORD;

impl Shape {
    /// `checks` are what the operands of [`CHECK_KEYWORD`] stand for.
    pub(in crate::schema::json) fn of(schema: &Value, checks: &[Check]) -> Option<Self> {
        let (mut kinds, mut tests) = (Kinds::ALL, Vec::new());
        if schema.as_bool() == Some(false) {
            kinds = Kinds::NONE;
        } else if schema.as_bool().is_none() {
            let keywords = schema.as_object()?;
            let mut has_members = false;
            for (keyword, operand) in keywords {
                match keyword.as_str() {
                    "type" => kinds = named_kinds(operand)?,
                    "properties" | "additionalProperties" | "required" => has_members = true,
                    "allOf" => {
                        for part in operand.as_array()? {
                            tests.push(Test::Also(Self::of(part, checks)?.into()));
                        }
                    }
                    _ => tests.push(test(keyword, operand, checks)?),
                }
            }
            if has_members {
                tests.push(Test::Members(members(keywords, checks)?.into()));
            }
        }
        let test = if tests.len() > 1 {
            Test::All(tests.into())
        } else {
            tests.pop().unwrap_or(Test::None)
        };
        Some(Self { kinds, test })
    }
}

fn named_kinds(operand: &Value) -> Option<Kinds> {
    let names = operand
        .as_array()
        .map_or(std::slice::from_ref(operand), Vec::as_slice);
    names.iter().try_fold(Kinds::NONE, |kinds, name| {
        Some(kinds | Kinds::named(name.as_str()?))
    })
}

fn test(keyword: &str, operand: &Value, checks: &[Check]) -> Option<Test> {
    let number = || u32::try_from(operand.as_u64()?).ok();
    let text = |value: &Value| value.as_str().map(str::to_owned);
    Some(match keyword {
        "const" => Test::Is(text(operand)?.into()),
        "enum" => Test::Among(Box::new(
            (operand.as_array()?.iter().map(text)).collect::<Option<_>>()?,
        )),
        "format" => Test::Format(StringFormat::named(operand.as_str()?)?),
        "minLength" => Test::Size(Kind::String, number()?, u32::MAX),
        "maxLength" => Test::Size(Kind::String, 0, number()?),
        "minItems" => Test::Size(Kind::Array, number()?, u32::MAX),
        "maxItems" => Test::Size(Kind::Array, 0, number()?),
        "minProperties" => Test::Size(Kind::Object, number()?, u32::MAX),
        "maxProperties" => Test::Size(Kind::Object, 0, number()?),
        "items" => Test::Items(Shape::of(operand, checks)?.into()),
        CHECK_KEYWORD => Test::Check(checks.get(number()? as usize)?.clone().into()),
        _ => return None,
    })
}

fn members(keywords: &Map<String, Value>, checks: &[Check]) -> Option<Members> {
    let mut named = HashMap::default();
    if let Some(properties) = keywords.get("properties") {
        for (name, schema) in properties.as_object()? {
            let member = Member {
                is_required: false,
                shape: Some(Shape::of(schema, checks)?),
            };
            named.insert(Name::from_slice(name.as_bytes()), member);
        }
    }
    if let Some(required) = keywords.get("required") {
        for name in required.as_array()? {
            let undeclared = Member {
                is_required: true,
                shape: None,
            };
            let name = Name::from_slice(name.as_str()?.as_bytes());
            named.entry(name).or_insert(undeclared).is_required = true;
        }
    }
    let additional = keywords.get("additionalProperties");
    Some(Members {
        required: named.values().filter(|member| member.is_required).count(),
        additional: Shape::of(additional.unwrap_or(&Value::Bool(true)), checks)?,
        named,
    })
}
