//! Timestamps and durations: their ranges, their text and their parts.

use time::format_description::well_known::Rfc3339;
use time::{OffsetDateTime, UtcOffset};

use crate::Error;
use crate::value::Value;

const SECOND: i64 = 1_000_000_000;
/// Longer names come first.
const UNITS: [(&str, i64); 7] = [
    ("ns", 1),
    ("us", 1_000),
    ("µs", 1_000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("h", 3600 * SECOND),
];

/// The timestamp so many nanoseconds after 1970.
pub(crate) fn timestamp(nanoseconds: i128) -> Result<Value<'static>, Error> {
    in_range(OffsetDateTime::from_unix_timestamp_nanos(nanoseconds).ok())
}

fn in_range(time: Option<OffsetDateTime>) -> Result<Value<'static>, Error> {
    let time = time.filter(|time| (1..=9999).contains(&time.year()));
    time.map(Value::Timestamp).ok_or(Error::OutOfRange)
}

pub(crate) fn duration(nanoseconds: i128) -> Result<Value<'static>, Error> {
    (nanoseconds.try_into().map(Value::Duration)).map_err(|_| Error::OutOfRange)
}

pub(super) fn parse_timestamp(text: &str) -> Result<Value<'static>, Error> {
    let time = OffsetDateTime::parse(text, &Rfc3339).map_err(|_| Error::Invalid("timestamp"))?;
    in_range(time.checked_to_offset(UtcOffset::UTC))
}

pub(super) fn format_timestamp(time: OffsetDateTime) -> Result<String, Error> {
    time.format(&Rfc3339).map_err(|_| Error::OutOfRange)
}

/// Reads numbers with units, such as `-1h30m` or `1.5s`.
pub(super) fn parse_duration(text: &str) -> Result<Value<'static>, Error> {
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let mut rest = text.strip_prefix(['-', '+']).unwrap_or(text);
    if rest == "0" {
        return duration(0);
    }
    let mut total = 0_i128;
    loop {
        let (nanoseconds, after) = first_term(rest).ok_or(Error::Invalid("duration"))?;
        total = total.saturating_add(nanoseconds);
        if after.is_empty() {
            return duration(sign * total);
        }
        rest = after;
    }
}

/// The nanoseconds of the number and unit that `text` starts with, and the text after them.
fn first_term(text: &str) -> Option<(i128, &str)> {
    let (number, rest) =
        text.split_at_checked(text.find(|it: char| !it.is_ascii_digit() && it != '.')?)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = fraction.get(..18).unwrap_or(fraction);
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    UNITS.iter().find_map(|(name, unit)| {
        let scaled = digits.saturating_mul((*unit).into());
        Some((
            scaled / 10_i128.pow(fraction.len() as u32),
            rest.strip_prefix(name)?,
        ))
    })
}

pub(super) fn format_duration(nanoseconds: i64) -> String {
    let sign = if nanoseconds < 0 { "-" } else { "" };
    let (seconds, fraction) = ((nanoseconds / SECOND).abs(), (nanoseconds % SECOND).abs());
    let number = format!("{seconds}.{fraction:09}");
    format!(
        "{sign}{}s",
        number.trim_end_matches('0').trim_end_matches('.')
    )
}

/// `UTC`, or an offset such as `+02:00`. Named zones would need a database that changes.
pub(crate) fn parse_zone(zone: &str) -> Option<UtcOffset> {
    if zone == "UTC" {
        return Some(UtcOffset::UTC);
    }
    let sign = if zone.starts_with('-') { -1 } else { 1 };
    let (hours, minutes) = zone
        .strip_prefix(['-', '+'])
        .unwrap_or(zone)
        .split_once(':')?;
    let part = |text: &str| Some(sign * i8::try_from(text.parse::<u8>().ok()?).ok()?);
    UtcOffset::from_hms(part(hours)?, part(minutes)?, 0).ok()
}

/// What a method such as `getHours()` gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    FullYear,
    Month,
    Date,
    DayOfMonth,
    DayOfWeek,
    DayOfYear,
    Hours,
    Minutes,
    Seconds,
    Milliseconds,
}

impl Part {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "getFullYear" => Self::FullYear,
            "getMonth" => Self::Month,
            "getDate" => Self::Date,
            "getDayOfMonth" => Self::DayOfMonth,
            "getDayOfWeek" => Self::DayOfWeek,
            "getDayOfYear" => Self::DayOfYear,
            "getHours" => Self::Hours,
            "getMinutes" => Self::Minutes,
            "getSeconds" => Self::Seconds,
            "getMilliseconds" => Self::Milliseconds,
            _ => return None,
        })
    }

    pub(super) fn of(self, arguments: &[Value<'_>]) -> Result<i64, Error> {
        match (self, arguments) {
            (_, [Value::Timestamp(time)]) => Ok(self.of_time(*time)),
            (_, [Value::Timestamp(time), Value::String(zone)]) => {
                let offset = parse_zone(zone).ok_or(Error::Invalid("time zone"))?;
                let local = time.checked_to_offset(offset).ok_or(Error::OutOfRange)?;
                Ok(self.of_time(local))
            }
            (Self::Hours, [Value::Duration(it)]) => Ok(it / SECOND / 3600),
            (Self::Minutes, [Value::Duration(it)]) => Ok(it / SECOND / 60),
            (Self::Seconds, [Value::Duration(it)]) => Ok(it / SECOND),
            (Self::Milliseconds, [Value::Duration(it)]) => Ok(it % SECOND / 1_000_000),
            _ => Err(Error::WrongType),
        }
    }

    fn of_time(self, time: OffsetDateTime) -> i64 {
        match self {
            Self::FullYear => time.year().into(),
            Self::Month => i64::from(u8::from(time.month())) - 1,
            Self::Date => time.day().into(),
            Self::DayOfMonth => i64::from(time.day()) - 1,
            Self::DayOfWeek => time.weekday().number_days_from_sunday().into(),
            Self::DayOfYear => i64::from(time.ordinal()) - 1,
            Self::Hours => time.hour().into(),
            Self::Minutes => time.minute().into(),
            Self::Seconds => time.second().into(),
            Self::Milliseconds => time.millisecond().into(),
        }
    }
}
