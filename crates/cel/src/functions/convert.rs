//! Conversions between kinds, such as `int(x)` and `string(x)`.

use std::borrow::Cow;

use super::time;
use crate::evaluate::parse_number;
use crate::value::Value;
use crate::{Error, Kind};

pub(super) fn convert<'a>(value: &Value<'a>, to: Kind) -> Result<Value<'a>, Error> {
    let out_of_range = |_| Error::OutOfRange;
    match (value, to) {
        _ if value.kind() == to => Ok(value.clone()),
        (_, Kind::String) => Ok(to_text(value)?.into_owned().into()),
        (Value::String(text), Kind::Int | Kind::Uint | Kind::Double) => parse_number(text, to),
        (Value::String(text), Kind::Bytes) => Ok(text.as_bytes().to_vec().into()),
        (Value::String(text), Kind::Bool) => match &**text {
            "1" | "t" | "true" | "TRUE" | "True" => Ok(Value::Bool(true)),
            "0" | "f" | "false" | "FALSE" | "False" => Ok(Value::Bool(false)),
            _ => Err(Error::Invalid("bool")),
        },
        (Value::String(text), Kind::Timestamp) => time::parse_timestamp(text),
        (Value::String(text), Kind::Duration) => time::parse_duration(text),
        (&Value::Int(int), Kind::Uint) => int.try_into().map(Value::Uint).map_err(out_of_range),
        (&Value::Int(int), Kind::Double) => Ok(Value::Double(int as f64)),
        (&Value::Int(seconds), Kind::Timestamp) => {
            time::timestamp(i128::from(seconds) * 1_000_000_000)
        }
        (&Value::Uint(uint), Kind::Int) => uint.try_into().map(Value::Int).map_err(out_of_range),
        (&Value::Uint(uint), Kind::Double) => Ok(Value::Double(uint as f64)),
        (&Value::Double(double), Kind::Int) if double.abs() < i64::MAX as f64 => {
            Ok(Value::Int(double as i64))
        }
        (&Value::Double(double), Kind::Uint) if (0.0..u64::MAX as f64).contains(&double) => {
            Ok(Value::Uint(double as u64))
        }
        (Value::Double(_), Kind::Int | Kind::Uint) => Err(Error::OutOfRange),
        (Value::Timestamp(time), Kind::Int) => Ok(Value::Int(time.unix_timestamp())),
        _ => Err(Error::WrongType),
    }
}

/// What `string(value)` gives.
pub(crate) fn to_text<'v>(value: &'v Value<'_>) -> Result<Cow<'v, str>, Error> {
    Ok(match value {
        Value::String(text) => Cow::Borrowed(text),
        Value::Bytes(bytes) => (str::from_utf8(bytes).map_err(|_| Error::Invalid("UTF-8")))?.into(),
        Value::Bool(it) => it.to_string().into(),
        Value::Int(it) => it.to_string().into(),
        Value::Uint(it) => it.to_string().into(),
        Value::Double(f64::INFINITY) => "Infinity".into(),
        Value::Double(f64::NEG_INFINITY) => "-Infinity".into(),
        Value::Double(it) if *it == 0.0 || (1e-7..1e21).contains(&it.abs()) => {
            it.to_string().into()
        }
        Value::Double(it) => format!("{it:e}").into(),
        Value::Timestamp(it) => time::format_timestamp(*it)?.into(),
        Value::Duration(it) => time::format_duration(*it).into(),
        _ => return Err(Error::WrongType),
    })
}
