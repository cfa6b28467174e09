//! The operators and functions that take values and give one. The main type is [`Function`].

mod arithmetic;
pub(crate) mod convert;
mod format;
mod text;
pub(crate) mod time;

use std::ops::RangeInclusive;

use self::arithmetic::{Arithmetic, Rounding};
use self::format::Format;
use self::text::Text;
use self::time::Part;
use crate::evaluate::Evaluator;
use crate::value::Value;
use crate::{Error, Kind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Arithmetic(Arithmetic),
    Negate,
    Abs,
    Round(Rounding),
    In,
    Size,
    TypeOf,
    Convert(Kind),
    /// The timestamp of a count of units of so many nanoseconds.
    FromEpoch(i64),
    Text(Text),
    Is(Format),
    Get(Part),
}

/// How a function is called.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    /// `f(x)`
    Global,
    /// `x.f()`
    Method,
}

impl Function {
    /// The function that is called so, and how many arguments it takes, with a method's receiver.
    pub(crate) fn named(name: &str, style: Style) -> Option<(Self, RangeInclusive<usize>)> {
        let binary = |operator| (Self::Arithmetic(operator), 2..=2);
        let unary = |function| (function, 1..=1);
        Some(match (name, style) {
            ("size", _) => unary(Self::Size),
            (_, Style::Method) => {
                let text = Text::named(name).map(|(it, counts)| (Self::Text(it), counts));
                let format = || Format::named(name).map(Self::Is).map(unary);
                let part = || Part::named(name).map(|part| (Self::Get(part), 1..=2));
                return text.or_else(format).or_else(part);
            }
            ("_+_", _) => binary(Arithmetic::Add),
            ("_-_", _) => binary(Arithmetic::Subtract),
            ("_*_", _) => binary(Arithmetic::Multiply),
            ("_/_", _) => binary(Arithmetic::Divide),
            ("_%_", _) => binary(Arithmetic::Remainder),
            ("@in", _) => (Self::In, 2..=2),
            ("-_", _) => unary(Self::Negate),
            ("math.abs", _) => unary(Self::Abs),
            ("math.round", _) => unary(Self::Round(Rounding::Nearest)),
            ("math.floor", _) => unary(Self::Round(Rounding::Down)),
            ("math.ceil", _) => unary(Self::Round(Rounding::Up)),
            ("type", _) => unary(Self::TypeOf),
            ("timestamp", _) => unary(Self::Convert(Kind::Timestamp)),
            ("duration", _) => unary(Self::Convert(Kind::Duration)),
            ("bool" | "int" | "uint" | "double" | "string" | "bytes", _) => {
                unary(Self::Convert(Kind::named(name)?))
            }
            _ => return None,
        })
    }

    /// The kind of its result, unless that depends on its arguments.
    pub(crate) fn result(self) -> Option<Kind> {
        match self {
            Self::Arithmetic(_) | Self::Negate | Self::Abs => None,
            Self::Round(_) => Some(Kind::Double),
            Self::In | Self::Is(_) => Some(Kind::Bool),
            Self::Size | Self::Get(_) => Some(Kind::Int),
            Self::TypeOf => Some(Kind::Type),
            Self::Convert(kind) => Some(kind),
            Self::FromEpoch(_) => Some(Kind::Timestamp),
            Self::Text(function) => Some(function.result()),
        }
    }

    pub(crate) fn call<'a>(
        self,
        evaluator: &mut Evaluator<'a>,
        arguments: &[Value<'a>],
    ) -> Result<Value<'a>, Error> {
        for argument in arguments {
            if let Value::String(_) | Value::Bytes(_) = argument {
                evaluator.spend_bytes(argument.length())?;
            }
        }
        match (self, arguments) {
            (Self::Arithmetic(operator), [left, right]) => operator.apply(evaluator, left, right),
            (Self::Negate, [value]) => arithmetic::negate(value),
            (Self::Abs, [value]) => arithmetic::abs(value),
            (Self::Round(rounding), [Value::Double(value)]) => Ok(rounding.apply(*value)),
            (Self::In, [wanted, among]) => evaluator.contains(among, wanted).map(Value::Bool),
            (Self::Size, [Value::String(text)]) => Ok(count(text.chars().count())),
            (Self::Size, [value])
                if matches!(value.kind(), Kind::Bytes | Kind::List | Kind::Map) =>
            {
                Ok(count(value.length()))
            }
            (Self::TypeOf, [value]) => Ok(Value::Type(value.kind())),
            (Self::Convert(kind), [value]) => convert::convert(value, kind),
            (Self::FromEpoch(unit), [Value::Int(units)]) => {
                time::timestamp(i128::from(*units) * i128::from(unit))
            }
            (Self::FromEpoch(_), [Value::Null]) => Ok(Value::Null),
            (Self::Text(function), _) => function.call(evaluator, arguments),
            (Self::Is(format), [Value::String(text)]) => {
                evaluator.spend(text.len())?;
                format.holds_for(text).map(Value::Bool)
            }
            (Self::Get(part), _) => part.of(arguments).map(Value::Int),
            _ => Err(Error::WrongType),
        }
    }
}

fn count(count: usize) -> Value<'static> {
    Value::Int(i64::try_from(count).unwrap_or(i64::MAX))
}
