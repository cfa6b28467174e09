//! Arithmetic. It never mixes int, uint and double, and an overflow is an error.

use super::time::{duration, timestamp};
use crate::evaluate::Evaluator;
use crate::value::Value;
use crate::{Error, Kind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rounding {
    /// A half goes away from zero.
    Nearest,
    Down,
    Up,
}

impl Arithmetic {
    pub(super) fn apply<'a>(
        self,
        evaluator: &mut Evaluator<'a>,
        left: &Value<'a>,
        right: &Value<'a>,
    ) -> Result<Value<'a>, Error> {
        use Value::{Bytes, Double, Duration, Int, String, Timestamp, Uint};
        let out_of_range = |_| Error::OutOfRange;
        match (self, left, right) {
            (Self::Remainder, Int(i64::MIN), Int(-1)) => Err(Error::OutOfRange),
            (_, Int(a), Int(b)) => (self.wide(*a, *b)?.try_into().map(Int)).map_err(out_of_range),
            (_, Uint(a), Uint(b)) => {
                (self.wide(*a, *b)?.try_into().map(Uint)).map_err(out_of_range)
            }
            (Self::Add, Double(a), Double(b)) => Ok(Double(a + b)),
            (Self::Subtract, Double(a), Double(b)) => Ok(Double(a - b)),
            (Self::Multiply, Double(a), Double(b)) => Ok(Double(a * b)),
            (Self::Divide, Double(a), Double(b)) => Ok(Double(a / b)),
            (Self::Add, String(a), String(b)) => Ok([&**a, &**b].concat().into()),
            (Self::Add, Bytes(a), Bytes(b)) => Ok([&**a, &**b].concat().into()),
            (Self::Add | Self::Subtract, Duration(a), Duration(b)) => duration(self.wide(*a, *b)?),
            (Self::Add | Self::Subtract, Timestamp(time), Duration(by))
            | (Self::Add, Duration(by), Timestamp(time)) => {
                timestamp(self.wide(time.unix_timestamp_nanos(), *by)?)
            }
            (Self::Subtract, Timestamp(a), Timestamp(b)) => duration((*a - *b).whole_nanoseconds()),
            (Self::Add, ..) if (left.kind(), right.kind()) == (Kind::List, Kind::List) => {
                evaluator.concatenate([left, right])
            }
            _ => Err(Error::WrongType),
        }
    }

    fn wide(self, left: impl Into<i128>, right: impl Into<i128>) -> Result<i128, Error> {
        let (left, right): (i128, i128) = (left.into(), right.into());
        match self {
            Self::Add => left.checked_add(right).ok_or(Error::OutOfRange),
            Self::Subtract => left.checked_sub(right).ok_or(Error::OutOfRange),
            Self::Multiply => left.checked_mul(right).ok_or(Error::OutOfRange),
            Self::Divide => left.checked_div(right).ok_or(Error::DivisionByZero),
            Self::Remainder => left.checked_rem(right).ok_or(Error::DivisionByZero),
        }
    }
}

impl Rounding {
    pub(super) fn apply(self, value: f64) -> Value<'static> {
        Value::Double(match self {
            Self::Nearest => value.round(),
            Self::Down => value.floor(),
            Self::Up => value.ceil(),
        })
    }
}

pub(super) fn negate(value: &Value<'_>) -> Result<Value<'static>, Error> {
    match *value {
        Value::Int(int) => int.checked_neg().map(Value::Int).ok_or(Error::OutOfRange),
        Value::Double(double) => Ok(Value::Double(-double)),
        _ => Err(Error::WrongType),
    }
}

pub(super) fn abs(value: &Value<'_>) -> Result<Value<'static>, Error> {
    match *value {
        Value::Int(int) => int.checked_abs().map(Value::Int).ok_or(Error::OutOfRange),
        Value::Uint(uint) => Ok(Value::Uint(uint)),
        Value::Double(double) => Ok(Value::Double(double.abs())),
        _ => Err(Error::WrongType),
    }
}
