//! The grammars of the types that JSON Structure writes as strings.

use gts_gateway_id::Id;

/// The rules of section 3.6 for property and type names.
pub(super) fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

pub(super) fn is_map_key(key: &str) -> bool {
    key.starts_with(|first| !matches!(first, '.' | '-'))
        && key
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `int` of RFC 8259: no sign and no leading zero.
pub(super) fn is_natural(text: &str) -> bool {
    is_digits(text) && (text == "0" || !text.starts_with('0'))
}

/// Three numbers of the given widths with `separator` between them.
fn triple(text: &str, separator: char, widths: [usize; 3]) -> Option<[u16; 3]> {
    let mut parts = text.split(separator);
    let [first, second, third] = widths.map(|width| number(parts.next()?, width));
    parts.next().is_none().then_some([first?, second?, third?])
}

fn number(text: &str, width: usize) -> Option<u16> {
    text.parse()
        .ok()
        .filter(|_| text.len() == width && is_digits(text))
}

/// `full-date` of RFC 3339, on a day that the calendar has.
pub(super) fn is_date(text: &str) -> bool {
    let date = triple(text, '-', [4, 2, 2]).and_then(|[year, month, day]| {
        let month = time::Month::try_from(u8::try_from(month).ok()?).ok()?;
        time::Date::from_calendar_date(year.into(), month, u8::try_from(day).ok()?).ok()
    });
    date.is_some()
}

pub(super) fn is_datetime(text: &str) -> bool {
    text.split_once(['T', 't'])
        .is_some_and(|(date, time)| is_date(date) && time_has_offset(time) == Some(true))
}

/// The one production of RFC 3339 that is called `time` leaves the offset optional.
pub(super) fn is_time(text: &str) -> bool {
    time_has_offset(text).is_some()
}

/// `None` if it is no time of day.
fn time_has_offset(text: &str) -> Option<bool> {
    let (clock, zone) = text.split_at(text.find(['Z', 'z', '+', '-']).unwrap_or(text.len()));
    let (clock, fraction) = clock.split_once('.').unwrap_or((clock, "0"));
    let [hour, minute, second] = triple(clock, ':', [2, 2, 2])?.map(i32::from);
    let offset = match zone.split_at_checked(1) {
        None => None,
        Some(("Z" | "z", "")) => Some(0),
        Some((sign @ ("+" | "-"), rest)) => {
            let (hours, minutes) = rest.split_once(':')?;
            let (hours, minutes) = (
                number(hours, 2).filter(|it| *it < 24)?,
                number(minutes, 2).filter(|it| *it < 60)?,
            );
            Some(i32::from(hours * 60 + minutes) * if sign == "-" { -1 } else { 1 })
        }
        Some(_) => return None,
    };
    // A leap second is the last of a day in UTC.
    let may_leap = (hour * 60 + minute - offset.unwrap_or(0)).rem_euclid(24 * 60) == 24 * 60 - 1;
    let is_valid = hour < 24
        && minute < 60
        && (second < 60 || (second == 60 && may_leap))
        && is_digits(fraction);
    is_valid.then_some(offset.is_some())
}

/// `duration` of RFC 3339, appendix A: whole numbers, and no unit skipped between two others.
pub(super) fn is_duration(text: &str) -> bool {
    let in_order = |part: &str, units: &str| {
        let mut found = String::new();
        let all_counted = part
            .split_inclusive(|next: char| !next.is_ascii_digit())
            .all(|item| {
                found.extend(item.chars().last());
                item.len() > 1
            });
        all_counted && !found.is_empty() && units.contains(&found)
    };
    match text
        .strip_prefix('P')
        .map(|rest| (rest, rest.split_once('T')))
    {
        Some((_, Some((date, time)))) => {
            (date.is_empty() || in_order(date, "YMD")) && in_order(time, "HMS")
        }
        Some((date, None)) => in_order(date, "YMD") || in_order(date, "W"),
        None => false,
    }
}

pub(super) fn is_uuid(text: &str) -> bool {
    text.len() == 36 && uuid::Uuid::try_parse(text).is_ok()
}

pub(super) fn is_uri_reference(text: &str) -> bool {
    referencing::UriRef::parse(text).is_ok()
}

pub(super) fn is_absolute_uri(text: &str) -> bool {
    referencing::Uri::parse(text).is_ok()
}

/// RFC 6901, in its plain form or as a URI fragment.
pub(super) fn is_json_pointer(text: &str) -> bool {
    let pointer = text.strip_prefix('#').unwrap_or(text);
    (pointer.is_empty() || pointer.starts_with('/'))
        && pointer
            .split('~')
            .skip(1)
            .all(|escaped| escaped.starts_with(['0', '1']))
}

/// `type/subtype` of RFC 6838, with any parameters.
pub(super) fn is_media_type(text: &str) -> bool {
    let is_name = |name: &str| {
        name.len() < 128
            && name.starts_with(|first: char| first.is_ascii_alphanumeric())
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"!#$&-^_.+".contains(&byte))
    };
    let essence = text.split(';').next().unwrap_or_default().trim_end();
    essence
        .split_once('/')
        .is_some_and(|(kind, subtype)| is_name(kind) && is_name(subtype))
}

/// An encoding of RFC 4648.
#[derive(Debug)]
pub(super) struct Encoding {
    pub(super) name: &'static str,
    bits: usize,
    has: fn(&u8) -> bool,
}

pub(super) static ENCODINGS: [Encoding; 5] = [
    Encoding {
        name: "base64",
        bits: 6,
        has: |byte| byte.is_ascii_alphanumeric() || b"+/".contains(byte),
    },
    Encoding {
        name: "base64url",
        bits: 6,
        has: |byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte),
    },
    Encoding {
        name: "base32",
        bits: 5,
        has: |byte| matches!(byte, b'A'..=b'Z' | b'2'..=b'7'),
    },
    Encoding {
        name: "base32hex",
        bits: 5,
        has: |byte| matches!(byte, b'0'..=b'9' | b'A'..=b'V'),
    },
    Encoding {
        name: "base16",
        bits: 4,
        has: u8::is_ascii_hexdigit,
    },
];

impl Encoding {
    /// Padding is required, except in base64url, which is mostly written without.
    pub(super) fn accepts(&self, text: &str) -> bool {
        let data = text.trim_end_matches('=');
        let group = 8 >> self.bits.trailing_zeros();
        let is_padded = text.len() == data.len().next_multiple_of(group);
        data.as_bytes().iter().all(self.has)
            && data.len() * self.bits % 8 < self.bits
            && (is_padded || (self.name == "base64url" && text.len() == data.len()))
    }
}

/// Whether an event's `$schema` stands for the schema whose `$id` is `own`. Under a GTS id, that
/// is any minor of the type or of one derived from it, or the URL that the schema is published at.
pub(super) fn names_schema(named: &str, own: &str) -> bool {
    let gts = |text| Id::parse(str::trim_start_matches(text, "gts://")).ok();
    match (gts(named), gts(own)) {
        (Some(named), Some(own)) => named.chain().any(|link| link.family() == own.family()),
        (None, Some(_)) => is_absolute_uri(named),
        (_, None) => named.trim_end_matches('#') == own.trim_end_matches('#'),
    }
}
