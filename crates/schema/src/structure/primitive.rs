//! The primitive types and their constraints: [`Primitive`].

use std::cmp::Ordering;
use std::sync::Arc;

use gts_gateway_event::json::{Kind, Node};
use gts_gateway_id::Decimal;
use serde_json::Value;

use super::lexical::{self, Encoding, is_digits, is_natural};

/// How the values of a primitive type are written.
#[derive(Debug, Clone, Copy)]
pub(super) enum Base {
    Null,
    Boolean,
    String,
    Number,
    /// A number of at most this magnitude.
    Float(f64),
    /// A number without a point or an exponent, within these bounds.
    Integer(i64, i64),
    /// The same in a string.
    Wide(i128, u128),
    Decimal,
    Binary(&'static Encoding),
    /// A string of some grammar, and an example.
    Text(fn(&str) -> bool, &'static str),
}

impl Base {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "null" => Self::Null,
            "boolean" => Self::Boolean,
            "string" => Self::String,
            "number" => Self::Number,
            "float8" => Self::Float(3.4e3),
            // The shortest decimal that reads as `f32::MAX`, which is a little above it.
            "float" => Self::Float(3.402_823_5e38),
            "double" => Self::Float(f64::MAX),
            "int8" => Self::Integer(i8::MIN.into(), i8::MAX.into()),
            "uint8" => Self::Integer(0, u8::MAX.into()),
            "int16" => Self::Integer(i16::MIN.into(), i16::MAX.into()),
            "uint16" => Self::Integer(0, u16::MAX.into()),
            "int32" | "integer" => Self::Integer(i32::MIN.into(), i32::MAX.into()),
            "uint32" => Self::Integer(0, u32::MAX.into()),
            "int64" => Self::Wide(i64::MIN.into(), i64::MAX.unsigned_abs().into()),
            "uint64" => Self::Wide(0, u64::MAX.into()),
            "int128" => Self::Wide(i128::MIN, i128::MAX.unsigned_abs()),
            "uint128" => Self::Wide(0, u128::MAX),
            "decimal" => Self::Decimal,
            "binary" => Self::Binary(lexical::ENCODINGS.first()?),
            "date" => Self::Text(lexical::is_date, "2025-02-28"),
            "datetime" => Self::Text(lexical::is_datetime, "2025-02-28T09:30:00Z"),
            "time" => Self::Text(lexical::is_time, "09:30:00"),
            "duration" => Self::Text(lexical::is_duration, "P1DT2H30M"),
            "uuid" => Self::Text(lexical::is_uuid, "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"),
            "uri" => Self::Text(lexical::is_uri_reference, "https://example.com/a%20b"),
            "jsonpointer" => Self::Text(lexical::is_json_pointer, "/items/0"),
            _ => return None,
        })
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::Null => Kind::Null,
            Self::Boolean => Kind::Bool,
            Self::Number | Self::Float(_) | Self::Integer(..) => Kind::Number,
            _ => Kind::String,
        }
    }

    fn accepts(self, text: &str) -> bool {
        let unsigned = text.strip_prefix('-');
        match self {
            Self::Null | Self::Boolean | Self::String | Self::Number => true,
            Self::Float(most) => text.parse().is_ok_and(|value: f64| value.abs() <= most),
            Self::Integer(least, most) => text
                .parse()
                .is_ok_and(|value| (least..=most).contains(&value)),
            Self::Wide(least, most) => match unsigned {
                Some(digits) => {
                    least < 0
                        && is_natural(digits)
                        && text.parse().is_ok_and(|value: i128| value >= least)
                }
                None => is_natural(text) && text.parse().is_ok_and(|value: u128| value <= most),
            },
            Self::Decimal => {
                let text = unsigned.unwrap_or(text);
                let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
                is_natural(whole) && is_digits(fraction)
            }
            Self::Binary(encoding) => encoding.accepts(text),
            Self::Text(grammar, _) => grammar(text),
        }
    }
}

/// A primitive type with its constraints.
#[derive(Debug, Clone)]
pub(super) struct Primitive {
    pub(super) name: String,
    pub(super) base: Base,
    pub(super) max_length: Option<u64>,
    pub(super) precision: Option<u64>,
    pub(super) scale: Option<u64>,
    /// Compression and media type. Values are not validated against them, but versions are compared.
    pub(super) content: Vec<(&'static str, Value)>,
    pub(super) allowed: Option<Arc<Allowed>>,
}

/// The values of an `enum`, or the one of a `const`.
#[derive(Debug)]
pub(super) struct Allowed {
    pub(super) is_const: bool,
    pub(super) values: Vec<Value>,
    /// In the order of [`order`].
    texts: Vec<String>,
}

impl Allowed {
    /// `None` if two of `values` are equal.
    pub(super) fn new(kind: Kind, values: Vec<Value>, is_const: bool) -> Option<Self> {
        let text = |value: &Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        let mut texts: Vec<_> = values.iter().map(text).collect();
        texts.sort_by(|one, other| order(kind, one, other));
        texts.dedup_by(|one, other| order(kind, one, other).is_eq());
        (texts.len() == values.len()).then_some(Self {
            is_const,
            values,
            texts,
        })
    }

    fn has(&self, kind: Kind, text: &str) -> bool {
        self.texts
            .binary_search_by(|own| order(kind, own, text))
            .is_ok()
    }
}

fn order(kind: Kind, one: &str, other: &str) -> Ordering {
    match kind {
        Kind::Number => Decimal::parse(one).cmp(&Decimal::parse(other)),
        _ => one.cmp(other),
    }
}

/// The rule that a value breaks. Its message is built only if it is reported.
#[derive(Clone, Copy)]
pub(super) enum Failure {
    Type,
    Length(u64),
    Precision(u64),
    Scale(u64),
    Value,
}

impl Primitive {
    pub(super) fn named(name: &str) -> Option<Self> {
        let base = Base::named(name)?;
        let is_decimal = matches!(base, Base::Decimal);
        let (precision, scale) = (is_decimal.then_some(34), is_decimal.then_some(7));
        Some(Self {
            name: name.to_owned(),
            base,
            max_length: None,
            precision,
            scale,
            content: Vec::new(),
            allowed: None,
        })
    }

    pub(super) fn failure(&self, node: Node<'_>) -> Option<Failure> {
        let kind = self.base.kind();
        if node.kind() != kind {
            return Some(Failure::Type);
        }
        let text = node.as_str().unwrap_or_else(|| node.raw().into());
        // The draft's grammar has a fraction, which a scale of 0 leaves no room for.
        let lacks_fraction =
            matches!(self.base, Base::Decimal) && self.scale != Some(0) && !text.contains('.');
        if lacks_fraction || !self.base.accepts(&text) {
            return Some(Failure::Type);
        }
        let exceeded =
            |limit: Option<u64>, count: &dyn Fn() -> u64| limit.filter(|limit| count() > *limit);
        exceeded(self.max_length, &|| text.chars().count() as u64)
            .map(Failure::Length)
            .or_else(|| exceeded(self.scale, &|| digits(&text, kind).1).map(Failure::Scale))
            .or_else(|| exceeded(self.precision, &|| digits(&text, kind).0).map(Failure::Precision))
            .or_else(|| {
                self.allowed
                    .as_ref()
                    .filter(|allowed| !allowed.has(kind, &text))
                    .map(|_| Failure::Value)
            })
    }

    pub(super) fn explain(&self, failure: Failure) -> String {
        let name = &self.name;
        match (failure, self.base) {
            (Failure::Length(most), _) => format!("must be at most {most} characters long"),
            (Failure::Precision(most), _) => format!("must have at most {most} significant digits"),
            (Failure::Scale(most), _) => format!("must have at most {most} digits after the point"),
            (Failure::Value, _) => {
                let values = self
                    .allowed
                    .as_ref()
                    .map_or(&[][..], |allowed| &allowed.values);
                let shown: Vec<_> = values.iter().take(12).map(Value::to_string).collect();
                format!(
                    "must be {}{}",
                    shown.join(" or "),
                    if values.len() > shown.len() {
                        " or …"
                    } else {
                        ""
                    }
                )
            }
            (_, Base::Float(most)) => format!("must be of type {name}: a number within ±{most:e}"),
            (_, Base::Integer(least, most)) => {
                format!("must be of type {name}: a number from {least} to {most}, without a point")
            }
            (_, Base::Wide(least, most)) => format!(
                "must be of type {name}: a string that holds an integer from {least} to {most}"
            ),
            (_, Base::Decimal) => "must be of type decimal: a string such as \"12.50\"".to_owned(),
            (_, Base::Binary(encoding)) => {
                format!("must be of type binary: a string in {}", encoding.name)
            }
            (_, Base::Text(_, example)) => {
                format!("must be of type {name}: a string such as \"{example}\"")
            }
            _ => format!("must be of type {name}"),
        }
    }
}

/// How many significant digits a number has, and how many after the point. A decimal counts them
/// as written; in a JSON number, zeros at the end of the fraction say nothing.
fn digits(text: &str, kind: Kind) -> (u64, u64) {
    let (mantissa, exponent) = text
        .trim_start_matches('-')
        .split_once(['e', 'E'])
        .unwrap_or((text.trim_start_matches('-'), "0"));
    let (whole, mut fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if kind == Kind::Number {
        fraction = fraction.trim_end_matches('0');
    }
    let beyond = if exponent.starts_with('-') {
        i32::MIN
    } else {
        i32::MAX
    };
    let scale = fraction.len() as i64 - i64::from(exponent.parse().unwrap_or(beyond));
    let all = || whole.bytes().chain(fraction.bytes());
    let significant = all().skip_while(|digit| *digit == b'0').count() as i64;
    let spare = match kind {
        Kind::Number => (all().rev().take_while(|digit| *digit == b'0').count() as i64).min(scale),
        _ => 0,
    };
    match significant {
        0 if kind == Kind::Number => (0, 0),
        _ => (
            (significant - spare).unsigned_abs(),
            (scale - spare).unsigned_abs(),
        ),
    }
}
