//! `format`, by one validator of `jsonschema` that all types share. The main type is [`StringFormat`].

use std::sync::OnceLock;

use gts_gateway_event::json::{Node, Scanned};
use serde_json::json;

use crate::json::full;

/// The formats of 2020-12.
pub(super) const NAMES: [&str; 19] = [
    "date",
    "date-time",
    "duration",
    "email",
    "hostname",
    "idn-email",
    "idn-hostname",
    "ipv4",
    "ipv6",
    "iri",
    "iri-reference",
    "json-pointer",
    "regex",
    "relative-json-pointer",
    "time",
    "uri",
    "uri-reference",
    "uri-template",
    "uuid",
];

/// Each is built for the first string that needs it.
static VALIDATORS: [OnceLock<Option<jsonschema::Validator<Scanned>>>; NAMES.len()] =
    [const { OnceLock::new() }; NAMES.len()];

#[derive(Clone, Copy)]
pub(super) struct StringFormat {
    /// Its place in [`NAMES`].
    index: u8,
    fast_path: FastPath,
}

/// The common spellings, which are accepted without calling the validator.
#[derive(Clone, Copy)]
enum FastPath {
    None,
    Uuid,
    UtcTime,
}

impl StringFormat {
    pub(super) fn named(name: &str) -> Option<Self> {
        let index = NAMES.iter().position(|known| *known == name)?;
        Some(Self {
            index: index.try_into().ok()?,
            fast_path: match name {
                "uuid" => FastPath::Uuid,
                "date-time" => FastPath::UtcTime,
                _ => FastPath::None,
            },
        })
    }

    #[inline]
    pub(super) fn accepts(self, node: Node<'_>) -> bool {
        let is_common = match (self.fast_path, node.raw().as_bytes()) {
            (FastPath::Uuid, [b'"', text @ .., b'"']) => is_uuid(text),
            (FastPath::UtcTime, [b'"', text @ .., b'Z', b'"']) => is_time(text),
            _ => false,
        };
        is_common || self.validate(node)
    }

    #[inline(never)]
    fn validate(self, node: Node<'_>) -> bool {
        let index = usize::from(self.index);
        let build = || full::compile(&json!({ "format": NAMES.get(index)? }), [].into()).ok();
        (VALIDATORS.get(index))
            .and_then(|validator| validator.get_or_init(build).as_ref())
            .is_some_and(|validator| validator.is_valid(node))
    }
}

/// Whether `text` has a byte that `is_digit` wherever `mask` has a zero, and is otherwise the same.
#[inline(always)]
fn fits<const N: usize>(text: &[u8; N], mask: &[u8; N], is_digit: impl Fn(u8) -> bool) -> bool {
    // Without an early exit the compiler checks many bytes at a time.
    text.iter().zip(mask).fold(true, |fits, (&byte, &mask)| {
        fits & (((mask == b'0') & is_digit(byte)) | ((mask != b'0') & (byte == mask)))
    })
}

#[inline(never)]
fn is_uuid(text: &[u8]) -> bool {
    let is_hex = |byte: u8| (byte.wrapping_sub(b'0') < 10) | ((byte | 32).wrapping_sub(b'a') < 6);
    (text.first_chunk().zip(text.last_chunk())).is_some_and(|(start, end)| {
        (text.len() == 36)
            & fits(start, b"00000000-0000-0000-0000-00000000", is_hex)
            & fits(end, b"000-000000000000", is_hex)
    })
}

/// A date and a time without its offset. Leap days and leap seconds are left to the validator.
#[inline(never)]
fn is_time(text: &[u8]) -> bool {
    let Some((start, [b':', b'0'..=b'5', b'0'..=b'9', fraction @ ..])) =
        text.split_first_chunk::<16>()
    else {
        return false;
    };
    let [.., m, mm, _, d, dd, _, h, hh, _, minutes, _] = *start;
    let last_day = match [m, mm] {
        [b'0', b'2'] => *b"28",
        [b'0', b'4' | b'6' | b'9'] | [b'1', b'1'] => *b"30",
        [b'0', b'1'..=b'9'] | [b'1', b'0' | b'2'] => *b"31",
        _ => return false,
    };
    let number = u16::from_be_bytes;
    fits(start, b"0000-00-00T00:00", |byte| byte.is_ascii_digit())
        && (number(*b"01")..=number(last_day)).contains(&number([d, dd]))
        && number([h, hh]) < number(*b"24")
        && minutes < b'6'
        && match fraction {
            [] => true,
            [b'.', digits @ ..] => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
            _ => false,
        }
}
