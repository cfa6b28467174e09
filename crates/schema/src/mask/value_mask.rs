//! [`ValueMask`]: masks one value outside a body, for a key, a topic or a header.

use gts_gateway_event::Mask;
use gts_gateway_event::json::Node;

use super::replacement::Integer;
use super::{MaskKey, Masker};

/// A mask that gives the same text as the body has for the same string or integer.
#[derive(Debug, Clone)]
pub struct ValueMask {
    pub(super) with: Mask,
    pub(super) integer: Integer,
    pub(super) masker: Masker,
}

impl PartialEq for ValueMask {
    fn eq(&self, other: &Self) -> bool {
        (self.with, self.integer) == (other.with, other.integer)
    }
}

impl ValueMask {
    /// A mask that belongs to no field. Without a key, a hash is redacted.
    pub fn new(with: Mask, key: Option<&MaskKey>) -> Self {
        Self {
            with,
            integer: Integer::ANY,
            masker: Masker::new(key),
        }
    }

    /// How it masks.
    pub fn with(&self) -> Mask {
        self.with
    }

    /// What a reader gets for a string, a number or a boolean. `None` if it is dropped.
    pub fn value(&self, value: Node<'_>) -> Option<String> {
        match value.as_bytes() {
            Some(text) => self.text(&text),
            None => (self.integer(value.raw())).or_else(|| self.text(value.raw().as_bytes())),
        }
    }

    /// The same for a key, which does not say whether it is a string or an integer.
    pub fn key(&self, clear: &[u8]) -> Option<String> {
        let digits = std::str::from_utf8(clear).ok();
        let digits = digits.filter(|_| self.integer.is_declared);
        (digits.and_then(|digits| self.integer(digits))).or_else(|| self.text(clear))
    }

    fn integer(&self, digits: &str) -> Option<String> {
        Some((self.integer.masked(&self.masker, self.with, digits)?).to_string())
    }

    fn text(&self, clear: &[u8]) -> Option<String> {
        let mut text = Vec::new();
        (self.with != Mask::Drop).then(|| {
            self.masker.text(self.with, clear, &mut text);
            String::from_utf8_lossy(&text).into_owned()
        })
    }
}
