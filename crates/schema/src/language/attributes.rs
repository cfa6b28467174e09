//! The decoded fields of a binary body, as the JSON text that predicates and `{@path}` read.
//! [`Attributes`] is bounded, because names and defaults come from the schema, so a small body can
//! expand to a huge text.

use std::fmt::Display;
use std::io::Write;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_event::json::Node;

use super::MAX_DEPTH;

/// A JSON writer that discards its text once that is too long, too deep or has too many values.
pub(crate) struct Attributes {
    text: Option<Vec<u8>>,
    /// The most bytes of text.
    limit: usize,
    /// How many more keys and values may be written. Scanning the text takes memory for each.
    items_left: usize,
    depth: usize,
}

impl Attributes {
    /// A writer with the limits of an event of `bytes`.
    pub(crate) fn for_event(bytes: usize) -> Self {
        Self::within_limits_of(bytes, bytes.min(4096) * 3)
    }

    /// The same, for a few of the event's values.
    pub(crate) fn for_selection(bytes: usize) -> Self {
        Self::within_limits_of(bytes, 64)
    }

    fn within_limits_of(bytes: usize, capacity: usize) -> Self {
        Self {
            text: Some(Vec::with_capacity(capacity)),
            limit: bytes.saturating_mul(8).saturating_add(4 << 20),
            items_left: bytes.saturating_add(1 << 19),
            depth: 0,
        }
    }

    /// Writes nothing, for a walk that only validates.
    pub(crate) fn disabled() -> Self {
        Self {
            text: None,
            limit: 0,
            items_left: 0,
            depth: 0,
        }
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.text.is_some()
    }

    /// Counts work that wrote nothing against the same limit.
    pub(crate) fn spend(&mut self, work: usize) {
        self.limit = self.limit.saturating_sub(work);
    }

    /// The text, unless it outgrew its bounds.
    pub(crate) fn finish(self) -> Option<String> {
        String::from_utf8(self.text?).ok()
    }

    /// Starts a member or value, after a comma if one is due.
    #[inline(always)]
    fn item(&mut self, write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) {
        if self.is_enabled() {
            self.write_item(write);
        }
    }

    #[inline(never)]
    fn write_item(&mut self, write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) {
        let Some(text) = &mut self.text else { return };
        if !matches!(text.last(), None | Some(b'{' | b'[' | b':')) {
            text.push(b',');
        }
        self.items_left = self.items_left.saturating_sub(1);
        if write(text).is_err()
            || self.items_left == 0
            || text.len() > self.limit
            || self.depth > MAX_DEPTH
        {
            self.text = None;
        }
    }

    pub(crate) fn open(&mut self, bracket: u8) {
        self.depth += 1;
        self.item(|text| text.write_all(&[bracket]));
    }

    pub(crate) fn close(&mut self, bracket: u8) {
        self.depth = self.depth.saturating_sub(1);
        if let Some(text) = &mut self.text {
            text.push(bracket);
        }
    }

    pub(crate) fn key(&mut self, name: &str) {
        self.item(|text| {
            serde_json::to_writer(&mut *text, name)?;
            text.write_all(b":")
        });
    }

    pub(crate) fn string(&mut self, value: &str) {
        self.item(|text| Ok(serde_json::to_writer(text, value)?));
    }

    pub(crate) fn bytes(&mut self, value: &[u8]) {
        self.item(|text| write!(text, "\"{}\"", STANDARD.encode(value)));
    }

    /// A value that displays as JSON: an integer, a boolean or `null`.
    pub(crate) fn literal(&mut self, value: impl Display) {
        self.item(|text| write!(text, "{value}"));
    }

    /// JSON has no NaN or infinity. As strings they cannot be ordered, so they cannot pass a
    /// numeric limit.
    pub(crate) fn float<F: Into<f64> + serde::Serialize + Copy>(&mut self, value: F) {
        match value.into() {
            wide if wide.is_finite() => self.item(|text| Ok(serde_json::to_writer(text, &value)?)),
            wide if wide.is_nan() => self.string("NaN"),
            wide if wide > 0.0 => self.string("Infinity"),
            _ => self.string("-Infinity"),
        }
    }
}

/// The integer that an attribute holds, if it fits `T`.
pub(crate) fn read_integer<T: FromStr>(value: Node<'_>) -> Option<T> {
    let text = value.raw();
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// The float that an attribute holds. A number that is too large for `F` is none.
pub(crate) fn read_float<F: FromStr + Into<f64> + Copy>(value: Node<'_>) -> Option<F> {
    match value.as_str().as_deref() {
        Some(word @ ("NaN" | "Infinity" | "-Infinity")) => word.parse().ok(),
        _ => (value.raw().parse().ok()).filter(|float: &F| (*float).into().is_finite()),
    }
}
