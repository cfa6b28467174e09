//! The methods of strings. Positions count code points.

use std::ops::RangeInclusive;

use super::count;
use crate::evaluate::{Evaluator, ITEM_STEPS};
use crate::value::Value;
use crate::{Error, Kind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Text {
    Contains,
    StartsWith,
    EndsWith,
    CharAt,
    IndexOf,
    LastIndexOf,
    LowerAscii,
    UpperAscii,
    Trim,
    Substring,
    Replace,
    Split,
    Join,
}

impl Text {
    pub(super) fn named(name: &str) -> Option<(Self, RangeInclusive<usize>)> {
        Some(match name {
            "contains" => (Self::Contains, 2..=2),
            "startsWith" => (Self::StartsWith, 2..=2),
            "endsWith" => (Self::EndsWith, 2..=2),
            "charAt" => (Self::CharAt, 2..=2),
            "indexOf" => (Self::IndexOf, 2..=3),
            "lastIndexOf" => (Self::LastIndexOf, 2..=3),
            "lowerAscii" => (Self::LowerAscii, 1..=1),
            "upperAscii" => (Self::UpperAscii, 1..=1),
            "trim" => (Self::Trim, 1..=1),
            "substring" => (Self::Substring, 2..=3),
            "replace" => (Self::Replace, 3..=4),
            "split" => (Self::Split, 2..=3),
            "join" => (Self::Join, 1..=2),
            _ => return None,
        })
    }

    pub(super) fn result(self) -> Kind {
        match self {
            Self::Contains | Self::StartsWith | Self::EndsWith => Kind::Bool,
            Self::IndexOf | Self::LastIndexOf => Kind::Int,
            Self::Split => Kind::List,
            _ => Kind::String,
        }
    }

    pub(super) fn call<'a>(
        self,
        evaluator: &mut Evaluator<'a>,
        arguments: &[Value<'a>],
    ) -> Result<Value<'a>, Error> {
        use Value::{Bool, Int, String};
        let (text, rest): (&str, _) = match (self, arguments) {
            (Self::Join, [list]) => return join(evaluator, list, ""),
            (Self::Join, [list, String(separator)]) => return join(evaluator, list, separator),
            (_, [String(text), rest @ ..]) => (text, rest),
            _ => return Err(Error::WrongType),
        };
        Ok(match (self, rest) {
            (Self::Contains, [String(part)]) => Bool(text.contains(&**part)),
            (Self::StartsWith, [String(part)]) => Bool(text.starts_with(&**part)),
            (Self::EndsWith, [String(part)]) => Bool(text.ends_with(&**part)),
            (Self::LowerAscii, []) => text.to_ascii_lowercase().into(),
            (Self::UpperAscii, []) => text.to_ascii_uppercase().into(),
            (Self::Trim, []) => text.trim().to_owned().into(),
            (Self::CharAt, [Int(at)]) => {
                let first = split_at(text, *at)?.1.chars().take(1);
                first.collect::<std::string::String>().into()
            }
            (Self::Substring, [Int(start)]) => split_at(text, *start)?.1.to_owned().into(),
            (Self::Substring, [Int(start), Int(end)]) => {
                let (head, _) = split_at(text, *end)?;
                split_at(head, *start)?.1.to_owned().into()
            }
            (Self::IndexOf, [String(part), from @ ..]) => {
                let (head, tail) = split_at(text, optional(from)?.unwrap_or(0))?;
                position(text, tail.find(&**part).map(|at| head.len() + at))
            }
            (Self::LastIndexOf, [String(part), from @ ..]) => {
                let end = match optional(from)? {
                    Some(from) => split_at(text, from)?.0.len() + part.len(),
                    None => text.len(),
                };
                let head = text.get(..text.floor_char_boundary(end));
                position(text, head.and_then(|head| head.rfind(&**part)))
            }
            (Self::Replace, [String(old), String(new), most @ ..]) => {
                let found = text.matches(&**old).take(limit(most)?).count();
                evaluator.spend_bytes(found.saturating_mul(8 + new.len()))?;
                text.replacen(&**old, new, found).into()
            }
            (Self::Split, [String(separator), most @ ..]) => {
                split(evaluator, text, separator, limit(most)?)?
            }
            _ => return Err(Error::WrongType),
        })
    }
}

/// The int that a method's last argument may be.
fn optional(arguments: &[Value<'_>]) -> Result<Option<i64>, Error> {
    match arguments {
        [] => Ok(None),
        [Value::Int(int)] => Ok(Some(*int)),
        _ => Err(Error::WrongType),
    }
}

/// A negative limit is none.
fn limit(arguments: &[Value<'_>]) -> Result<usize, Error> {
    let given = optional(arguments)?.and_then(|most| usize::try_from(most).ok());
    Ok(given.unwrap_or(usize::MAX))
}

fn split_at(text: &str, position: i64) -> Result<(&str, &str), Error> {
    let mut offsets = text.char_indices().map(|(at, _)| at).chain([text.len()]);
    let offset = usize::try_from(position)
        .ok()
        .and_then(|it| offsets.nth(it));
    (offset.and_then(|offset| text.split_at_checked(offset))).ok_or(Error::OutOfRange)
}

/// The position of the byte at `offset`, or -1.
fn position(text: &str, offset: Option<usize>) -> Value<'static> {
    let head = offset.and_then(|offset| text.get(..offset));
    head.map_or(Value::Int(-1), |head| count(head.chars().count()))
}

fn split<'a>(
    evaluator: &mut Evaluator<'a>,
    text: &str,
    separator: &str,
    most: usize,
) -> Result<Value<'a>, Error> {
    let mut parts: Vec<Value<'a>> = Vec::new();
    let mut rest = Some(text).filter(|_| most > 0 && !(text.is_empty() && separator.is_empty()));
    while let Some(text) = rest {
        evaluator.spend(2 * ITEM_STEPS)?;
        let halves = match separator {
            _ if parts.len() + 1 == most => None,
            "" => split_at(text, 1).ok().filter(|(_, tail)| !tail.is_empty()),
            _ => text.split_once(separator),
        };
        parts.push(halves.map_or(text, |(head, _)| head).to_owned().into());
        rest = halves.map(|(_, tail)| tail);
    }
    Ok(parts.into())
}

fn join<'a>(
    evaluator: &mut Evaluator<'a>,
    list: &Value<'a>,
    separator: &str,
) -> Result<Value<'a>, Error> {
    if list.kind() != Kind::List {
        return Err(Error::WrongType);
    }
    let (mut items, mut joined, mut between) = (list.elements()?, String::new(), "");
    while let Some(item) = evaluator.next(&mut items)? {
        let Value::String(item) = item else {
            return Err(Error::WrongType);
        };
        evaluator.spend_bytes(between.len() + item.len())?;
        joined.extend([between, &item]);
        between = separator;
    }
    Ok(joined.into())
}
