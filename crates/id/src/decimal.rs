//! [`Decimal`]: a JSON number compared by its digits, never through a float.

use std::cmp::Ordering;

/// The value `0.DIGITS × 10^magnitude`, borrowed from the text of a JSON number.
#[derive(Debug, Clone, Copy)]
pub struct Decimal<'a> {
    negative: bool,
    /// The significant digits, which a decimal point may have split in two.
    digits: (&'a str, &'a str),
    magnitude: i128,
}

impl<'a> Decimal<'a> {
    /// Reads `-12`, `0.50` or `1e3`; anything else is `None`.
    pub fn parse(text: &'a str) -> Option<Self> {
        let all_digits =
            |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        let (negative, unsigned) = text
            .strip_prefix('-')
            .map_or((false, text), |rest| (true, rest));
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
        let exponent_digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if !(all_digits(whole) && all_digits(fraction) && all_digits(exponent_digits)) {
            return None;
        }
        let saturated = if exponent.starts_with('-') {
            i64::MIN
        } else {
            i64::MAX
        };
        let exponent = i128::from(exponent.parse().unwrap_or(saturated));
        let (whole, fraction) = (
            whole.trim_start_matches('0'),
            fraction.trim_end_matches('0'),
        );
        let (digits, places) = match (whole, fraction) {
            ("", _) => {
                let significant = fraction.trim_start_matches('0');
                (
                    ("", significant),
                    significant.len() as i128 - fraction.len() as i128,
                )
            }
            (_, "") => ((whole.trim_end_matches('0'), ""), whole.len() as i128),
            _ => ((whole, fraction), whole.len() as i128),
        };
        Some(Self {
            negative,
            digits,
            magnitude: exponent + places,
        })
    }

    /// Whether its value is a whole number, as `1.0` and `1.5e1` are.
    pub fn is_integer(self) -> bool {
        self.sign() == 0 || self.magnitude >= (self.digits.0.len() + self.digits.1.len()) as i128
    }

    fn sign(self) -> i8 {
        match (self.digits, self.negative) {
            (("", ""), _) => 0,
            (_, true) => -1,
            (_, false) => 1,
        }
    }

    fn digits(self) -> impl Iterator<Item = u8> {
        self.digits.0.bytes().chain(self.digits.1.bytes())
    }
}

impl Ord for Decimal<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_size = || {
            self.magnitude
                .cmp(&other.magnitude)
                .then_with(|| self.digits().cmp(other.digits()))
        };
        self.sign()
            .cmp(&other.sign())
            .then_with(|| match self.sign() {
                0 => Ordering::Equal,
                1 => by_size(),
                _ => by_size().reverse(),
            })
    }
}

impl PartialOrd for Decimal<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal<'_> {}
