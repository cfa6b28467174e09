//! A number from a schema. Numbers in events are compared with it exactly, at any size. The main
//! type is [`Number`].

use std::cmp::Ordering;
use std::fmt;

use gts_gateway_id::Decimal;

/// A JSON number, kept as text.
#[derive(Debug, Clone)]
pub(crate) struct Number {
    text: Box<str>,
    /// The same, if it is a small integer, as most are.
    small: Option<i64>,
}

impl Number {
    pub(crate) fn of(number: &serde_json::Number) -> Self {
        Self {
            text: number.to_string().into(),
            small: number.as_i64(),
        }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    /// How it compares with `other`, the text of a JSON number.
    #[inline]
    pub(crate) fn compare(&self, other: &str) -> Ordering {
        match (self.small, other.parse::<i64>()) {
            (Some(this), Ok(other)) => this.cmp(&other),
            _ => Decimal::parse(&self.text).cmp(&Decimal::parse(other)),
        }
    }

    pub(crate) fn is_integer(&self) -> bool {
        Decimal::parse(&self.text).is_some_and(Decimal::is_integer)
    }

    /// Whether `multiple`, the text of a JSON number, divided by this one gives an integer.
    pub(crate) fn divides(&self, multiple: &str) -> bool {
        let ((divisor, divisor_scale), (digits, scale)) =
            (significant(&self.text), significant(multiple));
        let Ok(zeros) = usize::try_from(scale.saturating_sub(divisor_scale).min(70)) else {
            return digits.clone().all(|digit| digit == b'0');
        };
        // A schema's number has at most 20 digits, so fewer than 70 factors of two or five.
        let append = |sum: u128, digit: u8| {
            sum.saturating_mul(10)
                .saturating_add(u128::from(digit - b'0'))
        };
        let modulus = divisor.fold(0, append);
        let digits = digits.chain(std::iter::repeat_n(b'0', zeros));
        modulus != 0 && digits.fold(0, |rest, digit| append(rest, digit) % modulus) == 0
    }

    /// The nearest float, for sizes and for choosing examples.
    pub(crate) fn approximate(&self) -> f64 {
        self.text.parse().unwrap_or_default()
    }
}

/// The digits of a JSON number less trailing zeros, and the power of ten of the last.
pub(super) fn significant(text: &str) -> (impl Iterator<Item = u8> + Clone, i128) {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let beyond = if exponent.starts_with('-') {
        i64::MIN
    } else {
        i64::MAX
    };
    let decimals = mantissa
        .split_once('.')
        .map_or(0, |(_, fraction)| fraction.len());
    let kept = mantissa.trim_end_matches(['0', '.']);
    let zeros = mantissa
        .bytes()
        .skip(kept.len())
        .filter(|byte| *byte == b'0')
        .count();
    let scale = i128::from(exponent.parse().unwrap_or(beyond)) - decimals as i128 + zeros as i128;
    (kept.bytes().filter(u8::is_ascii_digit), scale)
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.compare(&other.text).is_eq()
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
