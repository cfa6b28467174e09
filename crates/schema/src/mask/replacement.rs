//! What a JSON value becomes under a mask, so that it keeps its type: [`Form`].

use gts_gateway_event::Mask;
use gts_gateway_event::json::{Kind, Node};

use super::{Masker, NIL_UUID};
use crate::json::{EffectiveSchema, Keyword, Kinds, Measure};

/// The types of JSON Structure that are written as strings, by the format of their projection, and
/// the empty value of each. One that is not listed is binary, whose empty value is the empty string.
const EMPTY_STRINGS: [(&str, &str); 10] = [
    ("uuid", NIL_UUID),
    ("date", "1970-01-01"),
    ("date-time", "1970-01-01T00:00:00Z"),
    ("time", "00:00:00"),
    ("duration", "PT0S"),
    ("decimal", "0"),
    ("int64", "0"),
    ("uint64", "0"),
    ("int128", "0"),
    ("uint128", "0"),
];

/// What the schema of a masked value allows in its place.
#[derive(Debug)]
pub(super) struct Form {
    pub(super) integer: Integer,
    text: Text,
    /// `null` or the default, as JSON.
    blank: Option<String>,
    empty_string: &'static str,
}

/// The integers that a schema allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Integer {
    /// The size of a hash. `None` for a number that is no plain integer.
    pub(super) bits: Option<u32>,
    /// Whether the value can be nothing but an integer.
    pub(super) is_declared: bool,
}

impl Integer {
    pub(super) const ANY: Self = Self {
        bits: Some(Masker::WIDE),
        is_declared: false,
    };

    /// The masked form of the integer that `text` spells, if it has one.
    pub(super) fn masked(self, masker: &Masker, with: Mask, text: &str) -> Option<i64> {
        masker.integer(with, text.parse().ok()?, self.bits?)
    }
}

/// The strings that a schema allows.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Text {
    Any,
    Uuid,
    Integer,
    /// An enum, a date or the like, which no mask can give.
    Fixed,
}

impl Default for Form {
    fn default() -> Self {
        Self {
            integer: Integer::ANY,
            text: Text::Any,
            blank: None,
            empty_string: "",
        }
    }
}

impl Form {
    /// The form of an integer in a binary format.
    pub(super) fn integer(bits: u32) -> Self {
        Self {
            integer: Integer {
                bits: Some(bits),
                is_declared: true,
            },
            ..Self::default()
        }
    }

    /// With `is_structure`, a format is a type. In JSON Schema it is a constraint, which a view need
    /// not meet.
    pub(super) fn of(schema: &EffectiveSchema<'_>, is_structure: bool) -> Self {
        let (kinds, any) = (schema.kinds(), schema.widened());
        let allows = |wanted| kinds != Kinds::ALL && kinds.contains(wanted);
        let is_listed = |it: &Keyword| matches!(it, Keyword::Const(_) | Keyword::Enum(_));
        let is_enum = any.keywords().any(is_listed);
        let most = any.limit(Measure::Value, true);
        let bits = [Masker::WIDE, Masker::NARROW]
            .into_iter()
            .find(|bits| most.is_none_or(|most| most.allows(&((1_u64 << bits) - 1).to_string())));
        let format = any.formats().first().copied().filter(|_| is_structure);
        let empty = EMPTY_STRINGS.iter().find(|(name, _)| Some(*name) == format);
        Self {
            integer: Integer {
                bits: bits.filter(|_| !is_enum && !allows(Kinds::NUMBER)),
                is_declared: allows(Kinds::INTEGER) && !allows(Kinds::STRING),
            },
            text: match format {
                _ if is_enum => Text::Fixed,
                None | Some("uri-reference") => Text::Any,
                Some("uuid") => Text::Uuid,
                Some("int64" | "uint64" | "int128" | "uint128") => Text::Integer,
                Some(_) => Text::Fixed,
            },
            blank: match allows(Kinds::NULL) {
                true => Some("null".to_owned()),
                false => schema.default().map(ToString::to_string),
            },
            empty_string: empty.map_or("", |(_, empty)| empty),
        }
    }

    /// Appends the masked form of `value`.
    #[inline]
    pub(super) fn write(&self, masker: &Masker, with: Mask, value: Node<'_>, out: &mut Vec<u8>) {
        match value.as_bytes() {
            Some(clear) if self.text == Text::Any && with != Mask::Drop => {
                out.push(b'"');
                let start = out.len();
                masker.text(with, &clear, out);
                if matches!(clear, std::borrow::Cow::Owned(_)) {
                    escape(out, start);
                }
                out.push(b'"');
            }
            _ => {
                let masked = self.typed(masker, with, value);
                out.extend(masked.unwrap_or_else(|| self.blank(value.kind())).bytes());
            }
        }
    }

    /// The masked form of an integer or a UUID, as JSON.
    fn typed(&self, masker: &Masker, with: Mask, value: Node<'_>) -> Option<String> {
        match (value.as_str(), self.text) {
            (None, _) => Some(self.integer.masked(masker, with, value.raw())?.to_string()),
            (Some(text), Text::Integer) => {
                Some(format!("\"{}\"", Integer::ANY.masked(masker, with, &text)?))
            }
            (Some(text), Text::Uuid) => {
                Some(format!("\"{}\"", masker.uuid(with, text.as_bytes())?))
            }
            _ => None,
        }
    }

    /// Null, the default, or the empty value of `kind`.
    fn blank(&self, kind: Kind) -> String {
        match (kind, &self.blank) {
            (Kind::Null, _) => "null".to_owned(),
            (_, Some(blank)) => blank.clone(),
            (Kind::Bool, _) => "false".to_owned(),
            (Kind::Number, _) => "0".to_owned(),
            (Kind::String, _) => format!("\"{}\"", self.empty_string),
            (Kind::Array, _) => "[]".to_owned(),
            (Kind::Object, _) => "{}".to_owned(),
        }
    }
}

/// Escapes the text from `start` on, for a JSON string.
#[cold]
fn escape(out: &mut Vec<u8>, start: usize) {
    let text = out.split_off(start);
    let quoted = serde_json::Value::from(String::from_utf8_lossy(&text)).to_string();
    if let [_, escaped @ .., _] = quoted.as_bytes() {
        out.extend_from_slice(escaped);
    }
}
